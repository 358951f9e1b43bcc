"""Whether half of a movie's frames or of its field gives a better PSF than the whole does."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model.variation import blur_of
from ..preprocess.view import View
from .anchor import Anchor
from .evidence import FEWEST_MOLECULES, Evidence
from .fitted_sample import FittedSample
from .noise import with_haze
from .verdicts.psf import psf_error_of

SETTINGS = "frames", "rows", "columns"  # that choose a part along each axis
CLEARLY = 0.75  # of the whole's error, under which a half is worth another run


@dataclass(frozen=True)
class Half:
    """A half of the movie, as the setting that chooses it, and the error that its PSF would have."""

    setting: str
    start: int
    stop: int
    error: float


def better_half(evidence: Evidence, fitted: FittedSample, anchor: Anchor, view: View, axes: range) -> Half | None:
    """Return the half whose own molecules and differences promise the least error, if that is clearly less."""
    parts = []
    for axis in axes:
        places, origin = anchor.autocorrelations.places[:, axis], view.origin[axis]
        length, middle = view.recorded.shape[axis], round((places.min() + places.max()) / 2)
        for start, stop in ((0, middle), (middle, length)):
            pieces = (start <= places) & (places < stop)
            if (
                pieces.any()
                and not pieces.all()
                and (own := _within(fitted, axis, start, stop)).count >= FEWEST_MOLECULES
            ):
                error = psf_error_of(_of_part(evidence, own, anchor, anchor.of_part(pieces)))
                parts.append(Half(SETTINGS[axis], origin + start, origin + stop, error or 1.0))
    best = min(parts, key=lambda part: part.error, default=None)
    return best if best and best.error < CLEARLY * (psf_error_of(evidence) or 0) else None


def _within(fitted: FittedSample, axis: int, start: int, stop: int) -> FittedSample:
    """Return the frames of a fitted sample whose time, or whose tile's middle, lies in that range."""
    clips, fits = [], []
    for clip, fit in zip(fitted.clips, fitted.fits, strict=True):
        middles = [clip.times, *(np.full(len(clip.times), (span.start + span.stop - 1) / 2) for span in clip.window)]
        if len(chosen := np.flatnonzero((start <= middles[axis]) & (middles[axis] < stop))):
            clips.append(clip.part(chosen))
            fits.append(fit.part(chosen))
    return replace(fitted, clips=clips, fits=fits)


def _of_part(whole: Evidence, fitted: FittedSample, anchor: Anchor, own_anchor: Anchor) -> Evidence:
    """Return the evidence with all that a part can show for itself. The rest stays as in the whole."""
    noisier = own_anchor.noise_error / anchor.noise_error
    return replace(
        whole,
        refit_noise=(whole.refit_noise or 0) * noisier,
        modulus_noise=own_anchor.noise_error,
        wings=own_anchor.modulus.wings,
        molecules=fitted.count,
        crowding=fitted.pairs.crowding(),
        saturated=fitted.saturated_share(),
        haze=with_haze(fitted).haze.share(fitted.fitter.plain.sigma),
        blur=blur_of(fitted.psf.populated(fitted.coordinates, fitted.typical)),
    )

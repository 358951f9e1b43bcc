"""Alternating between fitting the molecules and updating the PSF on them, until it stops changing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..model.psf import Psf
from ..preprocess.sample import Clip
from ..progress import Progress
from .anchor import Anchor
from .fitted_sample import FittedSample
from .noise import MOST_MISMATCH, with_haze
from .pupil_fit import PupilFit
from .regression import Regression

MOST_ITERATIONS = 6
SETTLED = 0.005  # the relative change of the images that is still to come, under which a PSF has settled
SLOWEST = 0.75  # the most that a change is taken to be of the one before


@dataclass(frozen=True)
class PsfUpdate:
    """An update holds a fitted sample, and the better PSF that its molecules give."""

    fitted: FittedSample
    psf: Psf
    change: float  # RMS over the molecules of the relative change in their images
    noise_error: float  # the part of that which noise alone would cause
    pupil_fit: PupilFit | None = None  # where the PSF is a pupil's
    disagreement: float = 0.0  # with the anchor, where it was held to one

    @classmethod
    def of_images(cls, fitted: FittedSample, powers: np.ndarray | None = None, base: Psf | None = None) -> PsfUpdate:
        """Return the update by regression of the PSF's images, on the sample's own `powers` unless others are given."""
        regression = Regression.of(fitted, fitted.psf.powers if powers is None else powers, base)
        psf = regression.psf()
        return cls(fitted, psf, _change(fitted.psf, psf), regression.noise_error)

    @classmethod
    def of_pupil(cls, fitted: FittedSample, fit: PupilFit) -> PsfUpdate:
        return cls(fitted, fit.psf(fitted), fit.change, fit.noise_error, fit)

    def held_to(self, anchor: Anchor) -> PsfUpdate:
        """Return the update with its PSF drawn towards the anchor's modulus."""
        held = anchor.held(self.psf, self.noise_error, self.fitted.faintness)
        return replace(self, psf=held.psf, change=_change(self.fitted.psf, held.psf), disagreement=held.disagreement)

    def fit_again(
        self, progress: Progress, clips: list[Clip] | None = None, mismatch: float | None = None
    ) -> FittedSample:
        """Return the same clips, or the given ones, fitted with the updated PSF.

        By default the PSF is taken to be as wrong as its last change shows, which keeps whole the molecules that it
        has yet to learn from.
        """
        mismatch = min(2 * self.change, MOST_MISMATCH) if mismatch is None else mismatch
        likelihood = replace(with_haze(self.fitted), mismatch=mismatch)
        fitted = self.fitted
        is_alike = clips is None and self.psf.axes == fitted.psf.axes and not fitted.splits_molecules()
        clips = fitted.with_own_stills(clips) if clips else fitted.clips
        return FittedSample.of(clips, self.psf, likelihood, progress, fitted if is_alike else None)

    def own_sample(self, progress: Progress) -> FittedSample:
        """Return the clips fitted with the updated PSF and no mismatch. They are fitted again only if need be."""
        if _are_equal(self.fitted.psf, self.psf) and not self.fitted.likelihood.mismatch:
            return self.fitted
        return self.fit_again(progress, mismatch=0.0)


def _change(earlier: Psf, later: Psf) -> float:
    """Return the RMS, over the later PSF's molecules, of the relative change in their images."""
    some = later.population[::2] if later.powers.any() or earlier.powers.any() else later.population[:1]
    old, new = (each.images(some) for each in (earlier, later))
    old, new = (images / (np.linalg.norm(images, axis=(1, 2), keepdims=True) + 1e-30) for images in (old, new))
    return float(np.linalg.norm(new - old)) / len(new) ** 0.5


def _are_equal(first: Psf, second: Psf) -> bool:
    """Return whether two PSFs have the same images for the same molecules."""
    return (
        first.axes == second.axes
        and np.array_equal(first.powers, second.powers)
        and np.array_equal(first.terms, second.terms)
        and np.array_equal(first.population, second.population)
    )


def settle(
    latest: PsfUpdate,
    improve: Callable[[FittedSample, PsfUpdate], PsfUpdate],
    progress: Progress,
    iterations: int = MOST_ITERATIONS,
    clips: list[Clip] | None = None,
) -> PsfUpdate:
    """Return the update at which the PSF stops changing.

    The `latest` one counts as the first of at most so many `iterations`, and `improve` makes each next one.
    Where it came from a glance at a few frames, the next one is always made, on these `clips`.
    """
    rate = 0.5  # of each change, that the next one will be
    for _ in range(iterations - 1):
        # Split detections show an error that this kind of PSF can't mend, so refining it much further is no use.
        enough = max(latest.noise_error, latest.fitted.pairs.doubling() / 3)
        rate = max(rate, min(latest.fitted.pairs.neighbours() / 2, SLOWEST))  # neighbours hide each other's wings
        to_come = latest.change * rate / (1 - rate)
        if clips is None and (latest.change < enough or to_come < max(SETTLED, enough / 2)):
            break
        earlier, latest = latest, improve(latest.fit_again(progress, clips), latest)
        clips, rate = None, min(latest.change / (earlier.change + 1e-9), SLOWEST)
    return latest

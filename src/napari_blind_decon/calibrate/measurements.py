"""Filling in the evidence on a PSF."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model.psf import Psf
from ..model.variation import blur_of, field_variation, shape_variation
from ..preprocess.blinking import abruptness, unison
from ..preprocess.frames import filled
from ..preprocess.sample import Sample, scattered
from ..report import Variation
from ..stack import LazyStack
from .anchor import Anchor
from .evidence import Evidence
from .field import local_mean
from .refit import Refit

WATCHED_FRAMES = 40  # consecutive ones, that show how abruptly the light changes
SPOT_SIGMA, COARSE_SIGMA = 1.2, 3.0  # px, of the features in which that is measured


def variation_of(psf: Psf, for_molecules: Psf) -> Variation:
    """Return how far the PSF changes over the field, and from one molecule to the next."""
    shape = shape_variation(for_molecules, local_mean(for_molecules))
    return Variation(field=round(field_variation(psf), 4), shape=round(shape, 4))


def with_blinking(evidence: Evidence, sample: Sample, movie: LazyStack) -> Evidence:
    """Return the evidence with how the light changes in time, in the liveliest part of the field."""
    liveliest = max(scattered(sample.clips, 16), key=lambda clip: clip.frames[:, ::2, ::2].var(axis=0).sum())
    frames = liveliest.frames
    # The sample may skip frames, which would make any change abrupt.
    own = sample.own_frames
    middle = int(np.searchsorted(own, np.median(liveliest.times)))
    first = max(min(middle - WATCHED_FRAMES // 2, len(own) - WATCHED_FRAMES), 0)
    times = own[first : first + WATCHED_FRAMES].tolist()
    run = filled(np.concatenate([movie.read([time])[:, *liveliest.window] for time in times]))
    return replace(
        evidence,
        unison=unison(frames[:: -(-len(frames) // 48)]),
        abruptness=abruptness(run, SPOT_SIGMA),
        switching=abruptness(run, SPOT_SIGMA, if_faint=0),
        coarse_abruptness=abruptness(run, COARSE_SIGMA),
    )


def with_refit(evidence: Evidence, refit: Refit, anchor: Anchor) -> Evidence:
    """Return the evidence with what the fitted molecules show, and how they compare with the anchor."""
    if refit.update is None:
        return replace(evidence, molecules=0)
    fitted = refit.update.fitted
    evidence = replace(evidence, refit_noise=refit.update.noise_error)
    if held := refit.average:
        evidence = replace(
            evidence,
            refit_noise=held.noise_error,
            disagreement=held.disagreement,
            modulus_noise=anchor.noise_error,
            wings=anchor.modulus.wings,
        )
    return replace(
        evidence,
        molecules=fitted.count,
        residual=fitted.chi_square(),
        saturated=fitted.saturated_share(),
        tolerance=refit.likelihood.mismatch,
        doubling=fitted.pairs.doubling(),
        companions=fitted.pairs.companions(),
        crowding=fitted.pairs.crowding(),
        haze=refit.likelihood.haze.share(fitted.fitter.plain.sigma),
        blur=blur_of(refit.update.psf),
        lobed=refit.update.psf.has_lobes or None,
    )

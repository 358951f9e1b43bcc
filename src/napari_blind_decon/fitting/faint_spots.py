"""Telling haze from spots that are too faint to be listed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model.haze import HAZE_PIXELS
from ..preprocess.frames import spread
from ..preprocess.sample import Clip
from .fit import Fitter, haze_of

FAINTEST_SPOT = 3.5  # times the noise; in bare noise, such spots cover about a hundredth of the frame
NEGLIGIBLE_RISE = 0.25  # of the least SNR, by the haze
MOST_PASSES = 4  # that may lower that rise
LEAST_FALL = 1 / 3  # of that rise, for the haze to be put down to faint spots


def under_remaining_haze(fitter: Fitter, clip: Clip) -> Fitter:
    """Return the fitter under the haze that is left once every spot is fitted, however faint.

    Molecules that aren't fitted look like fine haze, which raises the threshold, so that fewer still are fitted.
    Faint spots would also take up true haze. That comes in all sizes, so a mostly coarse haze is left alone.
    """
    if not fitter.likelihood.haze.is_fine(fitter.plain.sharpest):
        return fitter
    count = int(np.clip(HAZE_PIXELS // 2 // clip.frames[0].size, 2, len(clip.times)))
    some = clip.part(spread(count, len(clip.times)))
    cleared = fitter
    spots = None
    for _ in range(MOST_PASSES):
        if (rise := _rise(cleared)) < NEGLIGIBLE_RISE:
            break
        fit = replace(cleared, threshold=FAINTEST_SPOT - rise).fit_clip(some, spots)
        cleared = fitter.under(haze_of([fit]))
        spots = fit.molecules
        if _rise(cleared) > rise - NEGLIGIBLE_RISE:
            break
    return cleared if _rise(cleared) < (1 - LEAST_FALL) * _rise(fitter) else fitter


def _rise(fitter: Fitter) -> float:
    """Return how far the haze raises the threshold."""
    return fitter.likelihood.least_snr(0, fitter.spot.extent)

"""A first mask, from single spots."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...model.microscope import Microscope
from ...model.pupil import Pupil
from ...parallel import thread_map
from ..pupil_fit import first_values
from .fit import Images, MaskFit, fit_mask, recentred
from .library import MaskMatcher, usual_phases

SAMPLES = 48  # across the pupil
STARTS = 4  # the best rough masks, which are refined
SCREENED = 60  # spots on which the rough masks are compared
KEPT = 0.7  # of the spots; the rest may be pairs


def first_mask(
    spots: Images, microscopes: Sequence[Microscope], check: Callable[[], None], given: Sequence[np.ndarray] = ()
) -> MaskFit:
    """Return the mask that best explains the spots, with whichever of the `microscopes` suits them.

    Any `given` masks are always tried.
    """
    few = spots[:SCREENED]
    match = MaskMatcher(few)
    starts = []
    for microscope in microscopes:
        bare = Pupil(microscope, first_values(microscope), samples=SAMPLES)
        starts += [bare.with_plate(np.exp(1j * phase)) for phase in usual_phases(bare.points, few)]
    check()
    best = sorted(thread_map(match, starts), key=_misfit)[:STARTS]
    best += sorted((match(replace(best[0].pupil, mask=mask)) for mask in given), key=_misfit)[:2]

    def improved(fit: MaskFit, some: Images, steps: int) -> MaskFit:
        kept = np.argsort(fit.misfits)[: round(KEPT * len(fit.misfits))]
        return recentred(fit_mask(fit.pupil, some[kept], fit.states[kept], steps, check))

    def tried(fit: MaskFit) -> MaskFit:
        return match(improved(match(improved(fit, few, 15).pupil), few, 15).pupil)

    fit = min(thread_map(tried, best), key=_misfit)
    match = MaskMatcher(spots)
    for _ in range(3):
        fit = improved(match(fit.pupil), spots, 30)
    return fit


def _misfit(fit: MaskFit) -> float:
    return float(np.sort(fit.misfits)[: round(KEPT * len(fit.misfits))].mean())

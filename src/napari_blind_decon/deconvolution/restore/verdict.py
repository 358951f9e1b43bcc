"""Whether to believe a restored picture."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...findings import Finding, doubt
from .levels import Levels
from .trial import Plan

# In simulations, a right PSF leaves at most 0.03 of the detail, and 0.13 of the coarse changes along z. A wrong z step
# leaves up to 0.45 of those, and a confocal stack 0.6 or more. A Gaussian blur of 0.6 px gives a whiteness of 0.75.
MOST_MISFIT, MOST_ALONG_Z, SECTIONED = 0.06, 0.18, 0.5
LEAST_WHITENESS, MOST_CLIPPED, MOST_SATURATED = 0.82, 0.05, 0.02
FEWEST_PLANES = 7
COARSE = 0.35  # of the PSF's peak; less in the next planes, and the step is about twice the coarsest that is right


def doubts_of(
    plan: Plan, levels: Sequence[Levels], psf: np.ndarray, planes: int, z_step: float | None
) -> list[Finding]:
    """Return one channel's doubts, from each time point's `levels`."""
    doubts = _misfit(plan, levels, planes)
    if planes > 1 and np.delete(psf, len(psf) // 2, axis=0).max(initial=0) < COARSE * psf.max():
        doubts.append(doubt("psf", "coarse", step=z_step))
    if 1 < planes < FEWEST_PLANES:
        doubts.append(doubt("psf", "few planes", planes=planes))
    if (saturated := max(each.saturated for each in levels)) > MOST_SATURATED:
        doubts.append(doubt("psf", "saturated", share=saturated))
    return doubts


def _misfit(plan: Plan, levels: Sequence[Levels], planes: int) -> list[Finding]:
    """Return why the PSF doesn't explain the picture. A plain misfit is named only where nothing else does."""
    if max(each.clipped for each in levels) > MOST_CLIPPED:
        return [doubt("psf", "processed: clipped")]
    if np.median([each.whiteness for each in levels]) < LEAST_WHITENESS:  # one time point's alone may be noisy
        return [doubt("psf", "processed: smoothed")]
    if plan.sectioning > SECTIONED:
        return [doubt("psf", "sectioned")]
    if not plan.misfit <= MOST_MISFIT:
        return [doubt("psf", "misfit: stack" if planes > 1 else "misfit: picture", share=plan.misfit)]
    if not plan.sectioning <= MOST_ALONG_Z:
        return [doubt("psf", "misfit: along z", share=plan.sectioning)]
    return []

"""Whether to believe a restored picture."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..deconvolution.restore.levels import Levels
from ..deconvolution.restore.trial import Plan

# In simulations, a right PSF leaves at most 0.03 of the detail, and 0.13 of the coarse changes along z. A wrong z step
# leaves up to 0.45 of those, and a confocal stack 0.6 or more. A Gaussian blur of 0.6 px gives a whiteness of 0.75.
MOST_MISFIT, MOST_ALONG_Z, SECTIONED = 0.06, 0.18, 0.5
LEAST_WHITENESS, MOST_CLIPPED, MOST_SATURATED = 0.82, 0.05, 0.02
FEWEST_PLANES = 7
COARSE = 0.35  # of the PSF's peak; less in the next planes, and the step is about twice the coarsest that is right


def doubts_of(
    plan: Plan, levels: Sequence[Levels], psf: np.ndarray, planes: int, z_step: float | None
) -> dict[str, str]:
    """By their codes, from each time point's `levels`. A misfit is named only where nothing else explains it."""
    clipped, saturated = max(each.clipped for each in levels), max(each.saturated for each in levels)
    whiteness = np.median([each.whiteness for each in levels])  # in a small picture, one time point's is noisy
    doubts, middle = {}, len(psf) // 2
    if whiteness < LEAST_WHITENESS or clipped > MOST_CLIPPED:
        sign = "Its noise was smoothed" if clipped <= MOST_CLIPPED else "Its dark parts are cut off at one value"
        doubts["processed"] = (
            f"This picture seems to be processed already. {sign}, as by deconvolving, denoising, resampling or "
            "subtracting a background. Use the camera's own file."
        )
    elif plan.sectioning > SECTIONED:
        doubts["sectioned"] = (
            "This stack has far less light from out of focus than the PSF makes. If it is confocal, from a light "
            "sheet or processed, a widefield PSF is wrong for it: give beads that were recorded the same way."
        )
    elif not (plan.misfit <= MOST_MISFIT and plan.sectioning <= MOST_ALONG_Z):
        left = f"{plan.misfit:.0%} of its detail"
        if plan.misfit <= MOST_MISFIT:
            left = f"{plan.sectioning:.0%} of how it changes along z"
        doubts["misfit"] = (
            f"The PSF doesn't explain this picture: {left} is left over. Check the pixel size, the wavelength"
            f"{', the z step' * (planes > 1)} and that both are of the same objective."
        )
    if planes > 1 and np.delete(psf, middle, axis=0).max(initial=0) < COARSE * psf.max():
        doubts["coarse"] = (
            f"The z step of {z_step:g} nm is too coarse: dye between two planes is sharp in neither, and will look "
            "dimmer or wider than it is. Record with half that step, or less."
        )
    if 1 < planes < FEWEST_PLANES:
        doubts["few planes"] = (
            f"With only {planes} planes, most of the light comes from outside the stack. Record some more on each side."
        )
    if saturated > MOST_SATURATED:
        doubts["saturated"] = (
            f"{saturated:.0%} of the pixels are saturated, and their dye is a guess. Record with less light."
        )
    return doubts

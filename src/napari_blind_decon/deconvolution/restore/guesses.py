"""What had to be guessed of a picture's optics. The fit can't check it: too narrow a PSF explains any picture."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...findings import Finding, doubt
from ...model.microscope import Microscope
from .psfs import Computed

AIR, WATER, OIL = 1.0, 1.33, 1.518
HIGHEST_NA = {AIR: 0.95, WATER: 1.27, OIL: 1.7}  # by the immersion's index
# A guess matters if another usual value moves the PSF by more. Oil for water moves it by 0.2 or more.
MOST_CHANGE = 0.1
REACH, RADIUS = 4, 2.0  # of the PSFs that are compared: planes on each side of the focus, and in units of λ / NA


def usual_immersions(na: float) -> list[float]:
    """Return the indices that an objective of this NA may be made for. The first is the likeliest."""
    return [index for index, highest in HIGHEST_NA.items() if na <= highest]


def index_doubts(psf: Computed, guessed: list[str]) -> list[Finding]:
    """Return a doubt for each of the `guessed` indices whose other usual values would give another PSF."""
    used, doubts = psf.pupil.microscope, []
    usual = {"immersion_index": usual_immersions(used.na), "sample_index": [WATER, OIL]}
    for name in guessed:
        others = [index for index in usual[name] if index != getattr(used, name)]
        changing = (index for index in others if _change(psf, replace(used, **{name: index})) > MOST_CHANGE)
        if index := next(changing, None):
            doubts.append(doubt("psf", name, used=getattr(used, name), other=index))
    return doubts


def _change(psf: Computed, microscope: Microscope) -> float:
    """Return the relative distance of the PSF from that of another microscope, near the focus."""
    step_nm, reach = psf.pupil.microscope.axial_nm / REACH, REACH if psf.planes > 1 else 0
    single = replace(psf, planes=1, step_nm=step_nm)
    other = replace(single, pupil=replace(psf.pupil, microscope=microscope))
    first, second = (each.stack(0, reach, RADIUS, np.zeros(2)) for each in (single, other))
    return float(np.linalg.norm(first / np.linalg.norm(first) - second / np.linalg.norm(second)))

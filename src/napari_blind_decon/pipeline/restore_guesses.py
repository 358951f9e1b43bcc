"""What had to be guessed of a picture's optics. The fit can't check it: too narrow a PSF explains any picture."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..deconvolution.restore.psfs import Computed
from ..model.pupil import Microscope

AIR, WATER, OIL = 1.0, 1.33, 1.518
HIGHEST_NA = {AIR: 0.95, WATER: 1.27, OIL: 1.7}  # by the immersion's index
# A guess matters if another usual value moves the PSF by more. Oil for water moves it by 0.2 or more.
MOST_CHANGE = 0.1
REACH, RADIUS = 4, 2.0  # of the PSFs that are compared: planes on each side of the focus, and in units of λ / NA

PIXEL_SIZE = (
    "The picture's pixel size is unknown, and was taken to be the PSF's, {:g} nm. "
    "Give it (--pixel-size, or pixel_size=)."
)
MOVIE_PIXEL_SIZE = (
    "The movie's pixel size is unknown, and was taken to be the picture's. Run the movie again with it (--pixel-size)."
)
BEAD_VOXELS = (
    "The beads' {} is unknown, and was taken to be the picture's. Save it in their file (in Fiji, Image ▸ Properties)."
)
WAVELENGTH = (
    "The picture's wavelength is unknown, and was taken to be the movie's{}. Give it (--wavelength, or wavelength=)."
)
MOVIE_WAVELENGTH = (
    "The movie's wavelength is unknown, so its PSF may be of another colour than the picture. "
    "Run the movie again with it (--wavelength)."
)
ONE_WAVELENGTH = (
    "All channels got the PSF of one wavelength. Give each one's (--wavelengths 460,520, or wavelengths='460, 520')."
)
ONE_PSF = (
    "All channels got one PSF, which can't be computed for their colours. Restore each with its own (--channel, or "
    "channel=), or give a movie's result as the PSF."
)


def usual_immersions(na: float) -> list[float]:
    """Return the indices that an objective of this NA may be made for. The first is the likeliest."""
    return [index for index, highest in HIGHEST_NA.items() if na <= highest]


def index_doubts(psf: Computed, guessed: list[str]) -> dict[str, str]:
    """Return a doubt for each of the `guessed` indices whose other usual values would give another PSF."""
    used = psf.pupil.microscope
    usual = {"immersion_index": usual_immersions(used.na), "sample_index": [WATER, OIL]}
    whose = {"immersion_index": "immersion's", "sample_index": "specimen's"}
    doubts = {}
    for name in guessed:
        others = [index for index in usual[name] if index != getattr(used, name)]
        changing = (index for index in others if _change(psf, replace(used, **{name: index})) > MOST_CHANGE)
        if index := next(changing, None):
            doubts[name] = (
                f"The {whose[name]} refractive index was taken to be {getattr(used, name):g}, and {index:g} would "
                f"give another picture. Give it (--{name.replace('_', '-')}, or {name}=)."
            )
    return doubts


def _change(psf: Computed, microscope: Microscope) -> float:
    """Return the relative distance of the PSF from that of another microscope, near the focus."""
    step_nm, reach = psf.pupil.microscope.axial_nm / REACH, REACH if psf.planes > 1 else 0
    single = replace(psf, planes=1, step_nm=step_nm)
    other = replace(single, pupil=replace(psf.pupil, microscope=microscope))
    first, second = (each.stack(0, reach, RADIUS, np.zeros(2)) for each in (single, other))
    return float(np.linalg.norm(first / np.linalg.norm(first) - second / np.linalg.norm(second)))

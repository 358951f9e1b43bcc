"""The size and the voxels of a 3D PSF that is exported for other programs."""

from __future__ import annotations

import math

import numpy as np

from ..deconvolution.restore.psfs import HALF_DEPTH, RADIUS, Computed
from ..errors import InputError
from ..io.reading.picture import Picture
from ..progress import Progress
from ..settings import Settings
from .restore_psf import MOST_PSF_PLANES

USUAL_STEP_NM = 100.0
MOST_PSF_VOXELS = 10**9


def settings_for(picture: Picture, settings: Settings) -> tuple[Settings, tuple[int, int, int]]:
    """Return the settings with their gaps filled from a z-stack, and the shape of one of its volumes."""
    picture.check_square()
    # A lone axis is z whatever the file calls it, since nothing else could be meant.
    longer = [length for length in picture.shape[:-2] if length > 1]
    planes = longer[0] if len(longer) == 1 and picture.length("C") == 1 else picture.length("Z")
    if planes == 1:
        raise InputError("That picture has no z axis. Choose a z-stack, or one (z, y, x) volume of it.")
    z_step = settings.z_step or picture.facts_of(0).get("z_step")
    if z_step is None:
        raise InputError("That stack doesn't state its z step. Give it (--z-step NM, or z_step=).")
    shape = planes, picture.length("Y"), picture.length("X")
    if math.prod(shape) > MOST_PSF_VOXELS:
        raise InputError(f"That stack has {math.prod(shape):,} voxels, and the limit is {MOST_PSF_VOXELS:,}. Crop it.")
    wavelengths = {facts.get("wavelength") for facts in picture.facts}
    if settings.wavelength is None and len(wavelengths) > 1:
        raise InputError(
            "That stack's channels differ in colour. Give one's wavelength (--wavelength, or wavelength=)."
        )
    size, wavelength = settings.pixel_size or picture.pixel_size_nm, settings.wavelength or wavelengths.pop()
    return settings.changed(z_step=z_step, pixel_size=size, wavelength=wavelength), shape


def planes_about_focus(psf: Computed, depth_nm: float | None, progress: Progress) -> np.ndarray:
    """Return an odd number of planes about the focus. The deeper they go, the wider they are."""
    usual = 2 * HALF_DEPTH * psf.pupil.microscope.axial_nm
    extent = depth_nm or usual
    if not 1 <= (reach := round(extent / psf.step_nm / 2)) <= MOST_PSF_PLANES // 2:
        raise InputError(f"That makes {2 * reach + 1} planes. Choose a depth and a step for 3 to {MOST_PSF_PLANES}.")
    radius = 1.5 * RADIUS * min(max(extent / usual, 1), 3)
    return psf.stack(0, reach, radius, np.zeros(2), progress.check).astype(np.float32)


def with_shape(images: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
    """Return the images cropped, or padded with zeros, so that their centre is at n // 2 along each axis."""
    volume, taken, placed = np.zeros(shape, np.float32), [], []
    for own, wanted in zip(images.shape, shape, strict=True):
        before, length = min(own, wanted) // 2, min(own, wanted)
        taken.append(slice(own // 2 - before, own // 2 - before + length))
        placed.append(slice(wanted // 2 - before, wanted // 2 - before + length))
    volume[*placed] = images[*taken]
    return volume

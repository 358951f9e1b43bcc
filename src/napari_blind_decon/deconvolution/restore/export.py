"""The size and the voxels of a 3D PSF that is exported for other programs."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...progress import Progress
from .psfs import HALF_DEPTH, RADIUS, Computed
from .suiting import MOST_PSF_PLANES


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

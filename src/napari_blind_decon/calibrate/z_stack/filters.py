"""The filter that undoes the phase of a PSF's 3D transfer function, and how that phase changes with the pupil's."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.pupil import Pupil
from .tiles import Tiles

REACH = 3.0  # of the PSF, in the optics' own lengths; light from further away has no detail
FAINT = 0.1  # of the strongest transfer at a lateral frequency, under which the phase means nothing


def pupil_filter(pupil: Pupil, patterns: np.ndarray, tiles: Tiles) -> tuple[np.ndarray, np.ndarray]:
    """Return the filter, and the slopes of the transfer function's phase by each of these `patterns` in the pupil."""
    reach, radius, _ = np.rint(REACH * tiles.unit_nm / tiles.voxel_nm).astype(int)
    planes = np.arange(-reach, reach + 1)
    pupil = replace(pupil, microscope=replace(pupil.microscope, pixel_nm=tiles.voxel_nm[2]))
    images = pupil.focus_slopes(pupil.best_focus_nm() + planes * tiles.voxel_nm[0], 2 * radius + 1, patterns)
    return image_filter(images, tiles.voxel_nm[[0, 2, 2]], tiles)


def image_filter(images: np.ndarray, voxel_nm: np.ndarray, tiles: Tiles) -> tuple[np.ndarray, np.ndarray]:
    """Return the same for a PSF and its slopes, which are `images` on such voxels as (1 + slope, z, y, x).

    What only moves the image is taken out of the slopes, since a blind PSF has no origin.
    """
    planes, rows, columns = ((np.arange(n) - n // 2) * size for n, size in zip(images.shape[1:], voxel_nm, strict=True))
    # A stack shows only a part of each PSF. The skewness multiplies three such parts, so the taper counts twice.
    rim = np.clip(2 - 2 * np.hypot(rows[:, None], columns) / (REACH * tiles.unit_nm[2] + voxel_nm[2]), 0, 1)
    images = images * (tiles.seen_along_z(planes)[:, None, None] ** 2 * rim).astype(np.float32)

    along_z, down, across = (line.ravel() / unit for line, unit in zip(tiles.frequencies, tiles.unit_nm, strict=True))
    lateral = _waves(down, rows) @ (images @ _waves(across, columns).T)
    transforms = _waves(along_z, planes) @ lateral.reshape(*lateral.shape[:2], -1)
    transforms = transforms.reshape(-1, *tiles.spectra.shape[1:])
    transfer, slopes = transforms[0], transforms[1:]
    power = transfer.real**2 + transfer.imag**2
    power += np.float32(FAINT**2) * power.max(axis=0) + np.float32(1e-12) * power.max()
    phases = (slopes * (transfer.conj() / power)).imag.reshape(len(slopes), power.size)
    undoing = transfer.conj() / np.sqrt(power)

    shifts = np.reshape(np.broadcast_arrays(*tiles.frequencies), (3, -1)).astype(np.float32)
    weighted = shifts * (np.abs(undoing * tiles.objective.spectra[0]) ** 2).ravel()
    phases -= (phases @ weighted.T) @ np.linalg.pinv(shifts @ weighted.T) @ shifts
    return undoing, phases.reshape(slopes.shape)


def _waves(frequencies: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(frequencies, places)).astype(np.complex64)

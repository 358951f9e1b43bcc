"""A phase mask that the user gives, as starts for the fit."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..io.reading.calibration import read_calibration
from ..io.reading.recording import Recording
from .calibration import is_calibration, psf_file

SAMPLES, TURNS = 64, 24
SMALLEST_SIDE = 8
HAS_LOBES = (
    "This PSF has lobes that turn or part with depth, as a double helix or a tetrapod does. Each molecule is fitted "
    "with all its lobes. The 2D PSF is only their average, so the deconvolved frames mean little."
)
NEEDS_OPTICS = "For z, give the NA and the wavelength (--fit-z --na NA --wavelength NM)."


def masks_of(name: str | None) -> list[np.ndarray]:
    """A picture of a mask doesn't say how it lay, so it is turned and mirrored."""
    if name is None:
        return []
    if is_calibration(path := psf_file(name, whole=True)):
        optics = read_calibration(Path(path)).channels[0].optics
        if optics is None or optics.pupil.mask is None:
            raise InputError(f"{name} holds no phase mask. Choose results whose z was fitted with one.")
        return [optics.pupil.mask]
    phase = _phase_in(path)
    zoom = SAMPLES / len(phase)
    parts = ndimage.gaussian_filter([f(np.nan_to_num(phase)) for f in (np.cos, np.sin)], 0.3 / zoom, axes=(1, 2))
    parts = ndimage.zoom(parts, (1, zoom, zoom), order=1, mode="nearest", grid_mode=True)
    return [
        ndimage.rotate(side, 360 * turn / TURNS, (1, 2), reshape=False, order=1, mode="nearest")
        for side in (parts, parts[:, ::-1])
        for turn in range(TURNS)
    ]


def _phase_in(path: str | Path) -> np.ndarray:
    """Return the one image of a file, whose size and type are checked before it is read."""
    try:
        recording = Recording(path)
        images = recording.first_movie()
        count = recording.claimed_frames * len(recording.present())
        _, height, width = images.shape
        if count == 1 and SMALLEST_SIDE <= height == width and images.dtype.kind == "f":
            return images[0]
    except InputError as error:
        raise type(error)(f"The mask can't be read: {error}") from None
    raise InputError(
        f"A mask is one square image of the pupil from rim to rim, in radians as floating-point numbers, but {path} "
        f"has {count} of {height} × {width} px, of {images.dtype}. Crop it, and convert grey levels to radians."
    )

"""A picture of a phase mask that the user gives, as starts for the fit."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

SAMPLES, TURNS = 64, 24


def turned_masks(phase: np.ndarray) -> list[np.ndarray]:
    """Return the mask at every turn and from both sides, since its picture doesn't say how it lay."""
    zoom, phase = SAMPLES / len(phase), np.nan_to_num(phase)
    parts = ndimage.gaussian_filter([np.cos(phase), np.sin(phase)], 0.3 / zoom, axes=(1, 2))
    parts = ndimage.zoom(parts, (1, zoom, zoom), order=1, mode="nearest", grid_mode=True)
    return [
        ndimage.rotate(side, 360 * turn / TURNS, (1, 2), reshape=False, order=1, mode="nearest")
        for side in (parts, parts[:, ::-1])
        for turn in range(TURNS)
    ]

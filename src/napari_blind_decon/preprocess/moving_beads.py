"""Keeping bright beads that drift out of the sample. They don't blink, but they change more than any molecule.

This runs before there is a PSF, so it can't fit beads as `fitting` does. It only marks the pixels that they pass.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

PROBES = 16  # frames that are looked at
WANDER = 9  # px within which a bead stays over them
STEADY = 0.55  # a bead's dim frames keep this share of the light of its bright ones
BRIGHTER = 2.0  # times the brightest molecules
LARGEST_SHARE = 0.35  # of the clip that may be shaded
INNER = 4.0  # px from a bead's path, at which the frames begin to fade back in
OUTER = 8.0  # px from it, at which they are whole


def bead_shade(frames: np.ndarray, sigma: float) -> np.ndarray | None:
    """Return an image that is 0 along the path of a moving bead and rises to 1 away from it, or None if none moves."""
    if len(frames) < 2 * PROBES:
        return None
    some = frames[np.linspace(0, len(frames) - 1, PROBES).astype(int)]
    if np.sort(some.max(axis=(1, 2)))[1] < 50 * sigma:
        return None
    nearby = np.sort(ndimage.maximum_filter(some, WANDER, axes=(1, 2)), axis=0)
    steady = (nearby[2] > 50 * sigma) & (nearby[2] > STEADY * nearby[-3])
    around = ndimage.maximum_filter(steady, 2 * WANDER + 1)
    if not steady.any() or around.all():
        return None
    least = nearby[2] * (steady & (nearby[2] > BRIGHTER * np.quantile(some[:, ~around], 0.999)))
    height = ndimage.maximum_filter(least, WANDER)
    path = (height > 0) & (some.max(axis=0) > 0.7 * height)
    if not np.any(path & (np.sort(some, axis=0)[1] < 0.25 * height)):  # a still one is simply subtracted later
        return None
    shade = np.clip((ndimage.distance_transform_edt(~path) - INNER) / (OUTER - INNER), 0, 1).astype(np.float32)
    return shade if 1 - shade.mean() < LARGEST_SHARE else None

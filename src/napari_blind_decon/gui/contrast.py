"""The range of values that a layer first shows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..preprocess.frames import spread

Limits = tuple[float, float]


def contrast_limits(frames: Any, *, from_zero: bool = False) -> Limits:
    """Return a range that shows the spots of an image, or of a few frames of a stack."""
    if frames.ndim == 3:
        frames = frames[spread(int(np.clip(2**18 // (frames.shape[1] * frames.shape[2]), 2, 8)), len(frames))]
    values = frames.ravel()[:: max(1, frames.size // 2**20)].astype(float)
    values = values[np.isfinite(values)]
    if not values.any():
        return 0.0, 1.0
    low, high = np.quantile(values, [0.005, 0.999]).tolist()
    low = 0.0 if from_zero else low
    return low, high if high > low else max(float(values.max()), low + abs(low) / 1000 + 1e-12)


def light_limits(image: np.ndarray) -> Limits:
    """Return a range that holds most of a reconstruction's light, though it may be nearly all dark."""
    lit = image[image > 0]
    lit = lit[:: len(lit) // 2**20 + 1]
    return 0.0, float(np.quantile(lit, 0.9, weights=lit, method="inverted_cdf")) if len(lit) else 1.0

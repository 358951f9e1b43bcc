"""Runs in the environment that has NanoPyx, and knows nothing of this package."""

import numpy as np
from nanopyx.methods import eSRRF


def sharpen(movie: str, factor: int, radius: float, sensitivity: float, statistic: str) -> np.ndarray:
    frames = np.load(movie).astype(np.float32) - 100  # the camera's offset
    return np.squeeze(eSRRF(frames, factor, radius, sensitivity, 0, statistic, _force_run_type="threaded"))

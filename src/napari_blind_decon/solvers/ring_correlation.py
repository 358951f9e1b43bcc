"""Fourier ring correlation (FRC) between two independent images of one specimen."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from scipy import fft, ndimage

from .fourier import edge_taper

THRESHOLD = 1 / 7
CLEAR = 0.5  # a correlation that chance doesn't reach beyond the first few rings


def resolved_period(pairs: Iterable[Iterable[np.ndarray]], size: int) -> float:
    """The period, in pixels, at which pairs of square tiles stop agreeing: 0 if never, and infinite if at once."""
    line = edge_taper(size, size / 8).astype(np.float32)
    rings = np.rint(np.hypot(fft.fftfreq(size)[:, None], fft.rfftfreq(size)) * size).astype(np.intp).ravel()
    sums = np.zeros((3, size // 2))
    for pair in pairs:
        a, b = (fft.rfft2((image - image.mean()) * line * line[:, None]).ravel() for image in pair)
        sums += [np.bincount(rings, part)[: size // 2] for part in ((a * b.conj()).real, abs(a) ** 2, abs(b) ** 2)]
    curve = ndimage.gaussian_filter1d((sums[0] / np.sqrt(sums[1] * sums[2] + 1e-30))[1:], 2.0, mode="nearest")
    # An even or regular specimen has nothing in some rings, so the halves may agree again after those.
    start = int(np.flatnonzero(curve > CLEAR).max(initial=0))
    # From there on, a dip ends their agreement only if the rings after it don't make up for it.
    below = start + int(np.argmax(np.r_[0, np.cumsum(curve[start:] - THRESHOLD)]))
    if below == len(curve):
        return 0.0
    if below < 3:
        return math.inf
    return float(size / (below + (curve[below - 1] - THRESHOLD) / (curve[below - 1] - curve[below])))

"""Averaging the residual around every molecule, which shows what the PSF lacks.

Molecules blink independently, so their overlaps cancel, and this average is the least-squares correction.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..compiled import compiled
from ..molecules.fit import Molecules
from ..molecules.spot import COUNTS, X, Y

OVERSAMPLING = 2  # PSF samples across a pixel: enough for optics that the camera undersamples
BINS = 2 * OVERSAMPLING


def stack_residual(residual: np.ndarray, weight: np.ndarray, molecules: Molecules, size: int) -> np.ndarray:
    """Σ a·w·r and Σ a²·w by offset from the molecule, on the oversampled grid of a PSF `size` px wide."""
    sums = np.zeros((2, BINS, BINS, size, size), np.float32)
    _accumulate(residual, weight, molecules.frame, molecules.parameters, sums[0], sums[1])
    # Pixel r of a molecule in bin i lies at r − i / BINS.
    grids = sums[:, ::-1, ::-1].transpose(0, 3, 1, 4, 2).reshape(2, size * BINS, size * BINS)
    smooth = ndimage.gaussian_filter(grids[:, BINS - 1 :, BINS - 1 :], 0.8, mode="constant", axes=(1, 2), truncate=3)
    return smooth[:, ::2, ::2].astype(float)


@compiled
def _accumulate(
    residual: np.ndarray,
    weight: np.ndarray,
    frame: np.ndarray,
    molecules: np.ndarray,
    total: np.ndarray,
    weights: np.ndarray,
) -> None:
    size = total.shape[2]
    for m in range(len(molecules)):
        t, counts = frame[m], np.float32(molecules[m, COUNTS])
        row, i = divmod(math.floor(molecules[m, Y] * BINS + 0.5), BINS)
        column, j = divmod(math.floor(molecules[m, X] * BINS + 0.5), BINS)
        top, left = row - size // 2, column - size // 2
        first, last = max(0, -left), min(size, residual.shape[2] - left)
        for r in range(max(0, -top), min(size, residual.shape[1] - top)):
            for n in range(last - first):
                k, x = np.uintp(first + n), np.uintp(left + first + n)
                share = counts * weight[t, top + r, x]
                total[i, j, r, k] += share * residual[t, top + r, x]
                weights[i, j, r, k] += share * counts

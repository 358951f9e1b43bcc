"""Averaging the residual around every molecule, which shows what the PSF lacks.

Molecules blink independently, so their overlaps cancel, and this average is the least-squares correction.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..compiled import compiled
from ..molecules.spot import COUNTS, X, Y
from ..parallel import thread_map
from .rounds import Round

OVERSAMPLING = 2  # PSF samples across a pixel: enough for optics that the camera undersamples
BINS = 2 * OVERSAMPLING


def stack_residual(fitted: Round, amounts: np.ndarray, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sums over the molecules by offset from each, on the PSF's oversampled grid, for each half of the clips' frames.

    With a the counts, w the weight and r the residual, they are Σ a·w·r times each column of `amounts`, as
    (half, column, y, x), and Σ a²·w, as (half, y, x). Each molecule is also weighted by its `trust`.
    Last comes how much each weighs in all.
    """
    pattern, parts = fitted.fitter.spot.pattern, fitted.by_clip(amounts.astype(np.float32))
    size, importance = len(pattern), np.empty(len(amounts))
    shares, trusts = fitted.by_clip(importance), fitted.by_clip(trust)

    def stack(indices: np.ndarray) -> np.ndarray:
        sums = np.zeros((2, BINS, BINS, 1 + amounts.shape[1], size * size), np.float32)
        for i in indices:
            clip, molecules = fitted.clips[i], fitted.clips[i].fit.molecules
            frames = (clip.residual, clip.weight)
            _accumulate(*frames, molecules.frame, molecules.parameters, parts[i], trusts[i], pattern, sums, shares[i])
        return sums

    sums = np.sum(list(thread_map(stack, np.array_split(np.arange(len(parts)), min(4, len(parts))))), axis=0)
    # Pixel r of a molecule in bin i lies at r − i / BINS.
    grids = sums.reshape(*sums.shape[:-1], size, size)[:, ::-1, ::-1].transpose(0, 3, 4, 1, 5, 2)
    grids = grids.reshape(2, -1, size * BINS, size * BINS)[..., BINS - 1 :, BINS - 1 :]
    for axis in (2, 3):
        grids = ndimage.gaussian_filter1d(grids, 0.8, axis, mode="constant", truncate=3)
        grids = grids.take(range(0, grids.shape[axis], 2), axis)
    return grids[:, 1:].astype(float), grids[:, 0].astype(float), importance


@compiled
def _accumulate(
    residual: np.ndarray,
    weight: np.ndarray,
    frame: np.ndarray,
    molecules: np.ndarray,
    amounts: np.ndarray,
    trust: np.ndarray,
    pattern: np.ndarray,
    sums: np.ndarray,
    importance: np.ndarray,
) -> None:
    size = len(pattern)
    weights, errors = np.empty(size * size, np.float32), np.empty(size * size, np.float32)
    for m in range(len(molecules)):
        t, counts, total = frame[m], np.float32(molecules[m, COUNTS]), np.float32(0)
        row, i = divmod(math.floor(molecules[m, Y] * BINS + 0.5), BINS)
        column, j = divmod(math.floor(molecules[m, X] * BINS + 0.5), BINS)
        top, left = row - size // 2, column - size // 2
        first, last = max(0, -left), min(size, residual.shape[2] - left)
        weights[:], errors[:] = 0, 0
        for r in range(max(0, -top), min(size, residual.shape[1] - top)):
            for n in range(last - first):
                k, x = np.uintp(first + n), np.uintp(left + first + n)
                p, share = np.uintp(r * size + first + n), np.float32(trust[m]) * counts * weight[t, top + r, x]
                weights[p], errors[p] = share * counts, share * residual[t, top + r, x]
                total += share * counts * abs(pattern[r, k])
        importance[m] = total
        out = sums[int(2 * m >= len(molecules)), i, j]
        for q in range(size * size):
            out[0, q] += weights[q]
        for term in range(amounts.shape[1]):
            amount = amounts[m, term]
            for q in range(size * size):
                out[1 + term, q] += amount * errors[q]

"""Smoothing a noisy path by as much as cross-validation favours."""

from __future__ import annotations

import numpy as np
from scipy import linalg

CAUTION = 1.3  # each degree of freedom counts so many times, since plain cross-validation follows noise at times


def smoothed(values: np.ndarray, breaks: np.ndarray) -> tuple[np.ndarray, float]:
    """Equally noisy values as a random walk or as a smooth curve, whichever predicts them better, and its variance.

    `breaks` marks each step to the next value that may be of any size.
    """
    count, best = len(values), (np.inf, values, 0.0)
    waves = (2 * np.sin(np.pi * np.arange(count) / (2 * count))) ** 2
    for stencil in ([-1, 1], [1, -2, 1])[: count - 2]:
        order = len(stencil) - 1
        joined, bands = np.convolve(breaks, np.ones(order), "valid") == 0, np.zeros((order + 1, count))
        for i in range(order + 1):
            for j in range(i, order + 1):
                bands[j - i, i : i + len(joined)] += stencil[i] * stencil[j] * joined
        for stiffness in np.geomspace(0.03, count / 2, 24) ** (2 * order):
            curve = linalg.solveh_banded(stiffness * bands + np.eye(order + 1, 1), values, lower=True)
            freedom = np.sum(1 / (1 + stiffness * waves**order)) + order * np.count_nonzero(breaks) + (order - 1) / 2
            squares = float(np.sum((values - curve) ** 2))
            if count > CAUTION * freedom and (score := squares / (count - CAUTION * freedom) ** 2) < best[0]:
                best = score, curve, squares / (count - freedom) * freedom / count
    return best[1:]

"""The inner loops of following a drift. An image is square, and wraps round at its edges."""

from __future__ import annotations

import math

import numpy as np

from ...compiled import compiled


@compiled
def add_spots(image: np.ndarray, points: np.ndarray, weights: np.ndarray, sigma: float) -> None:
    """Add a Gaussian for each point, with its weight as its sum. Places and `sigma` are in the image's pixels."""
    size, reach = len(image), int(2.5 * sigma + 1)
    across = np.empty(2 * reach + 1)
    for i in range(len(points)):
        y, x = points[i, 0], points[i, 1]
        top, left = math.floor(y + 0.5) - reach, math.floor(x + 0.5) - reach
        for u in range(len(across)):
            across[u] = math.exp(-0.5 * ((left + u - x) / sigma) ** 2)
        first = left % size
        for v in range(len(across)):
            height = weights[i] * math.exp(-0.5 * ((top + v - y) / sigma) ** 2) / (2 * math.pi * sigma**2)
            row = (top + v) % size
            for u in range(len(across)):
                image[row, first + u if first + u < size else first + u - size] += height * across[u]


@compiled
def sampled(image: np.ndarray, points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the image's value at each offset from each point, interpolated linearly."""
    size, values = len(image), np.empty((len(points), len(offsets)), np.float32)
    for i in range(len(points)):
        for k in range(len(offsets)):
            y, x = points[i, 0] + offsets[k, 0], points[i, 1] + offsets[k, 1]
            top, left = math.floor(y), math.floor(x)
            down, right = y - top, x - left
            if not (0 <= top < size and 0 <= left < size):
                top, left = top % size, left % size
            below, beside = top + 1 if top + 1 < size else 0, left + 1 if left + 1 < size else 0
            upper = (1 - right) * image[top, left] + right * image[top, beside]
            lower = (1 - right) * image[below, left] + right * image[below, beside]
            values[i, k] = (1 - down) * upper + down * lower
    return values


@compiled
def viterbi_step(score: np.ndarray, cost: np.ndarray, evidence: np.ndarray, choices: np.ndarray) -> np.ndarray:
    """Return each state's best score after one more segment, and note in `choices` the state that it came from."""
    after = np.empty(len(evidence))
    for state in range(len(evidence)):
        best = -np.inf
        for before in range(len(score)):
            if score[before] - cost[state, before] > best:
                best, choices[state] = score[before] - cost[state, before], before
        after[state] = best + evidence[state]
    return after


@compiled
def stiffened(values: np.ndarray, bands: np.ndarray, stiffnesses: np.ndarray) -> np.ndarray:
    """Solve (1 + stiffness × B) curve = values for each stiffness. `bands` are B's diagonal and the two below it."""
    count, curves = len(values), np.empty((len(stiffnesses), len(values)))
    pivots, first, second, forward = np.zeros(count + 2), np.zeros(count + 2), np.zeros(count + 2), np.zeros(count + 2)
    for k in range(len(stiffnesses)):  # by the factors L D Lᵀ, which are stored after two zeros
        for n in range(2, count + 2):
            taken = first[n - 1] ** 2 * pivots[n - 1] + second[n - 2] ** 2 * pivots[n - 2]
            pivots[n] = 1 + stiffnesses[k] * bands[0, n - 2] - taken
            first[n] = (stiffnesses[k] * bands[1, n - 2] - second[n - 1] * first[n - 1] * pivots[n - 1]) / pivots[n]
            second[n] = stiffnesses[k] * bands[2, n - 2] / pivots[n]
            forward[n] = values[n - 2] - first[n - 1] * forward[n - 1] - second[n - 2] * forward[n - 2]
        following, after_that = 0.0, 0.0
        for n in range(count + 1, 1, -1):
            curves[k, n - 2] = forward[n] / pivots[n] - first[n] * following - second[n] * after_that
            following, after_that = curves[k, n - 2], following
    return curves

"""Two halves of a specimen that share no molecule, and whether a path from one of them sharpens the other."""

from __future__ import annotations

import numpy as np

PATCH = 8.0  # px
FULLEST = 0.6  # of the points; a specimen with more in one patch is too small to divide


def patches_of(points: np.ndarray) -> np.ndarray:
    """Return the index of each point's patch, the fullest first. The even ones are one half, and the odd the other.

    Drift moves all patches alike, while a molecule that returns or creeps, or a part that moves, stays in its own.
    The points of a specimen that is too small to divide are each a patch.
    """
    _, patch, counts = np.unique(np.floor(points / PATCH) @ [1, 1j], return_inverse=True, return_counts=True)
    if counts.max() > FULLEST * len(points):
        return np.arange(len(points))
    return np.argsort(np.argsort(-counts, kind="stable"))[patch]


def significance(gains: np.ndarray, patch: np.ndarray | None = None) -> float:
    """Return the points' summed gain over its standard error. The points of a patch may all err together."""
    if not len(gains):
        return 0.0
    scatter = gains - gains.mean()
    variance = np.sum(scatter**2)
    if patch is not None:
        variance = max(variance, np.sum(np.bincount(patch, scatter) ** 2))
    return float(gains.sum() / np.sqrt(variance + 1e-12))

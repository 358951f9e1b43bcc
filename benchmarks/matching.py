"""Scoring a table of molecules against the truth."""

from __future__ import annotations

import numpy as np
from scipy import spatial

REACH = 2.5  # px


def score(found: np.ndarray, truth: np.ndarray, shape: tuple[int, ...]) -> tuple[float, float]:
    """Jaccard index and RMS distance in px, for rows of (frame, y, x) away from the edge, less a common offset."""
    edge = min(4, min(shape) // 8)  # 4 px would leave next to nothing of a small field
    a, b = (
        rows[np.all((rows[:, 1:3] > edge) & (rows[:, 1:3] < np.subtract(shape, edge + 1)), axis=1), :3] * [100, 1, 1]
        for rows in (found, truth)
    )
    if not len(a) or not len(b):
        return 0.0, np.inf
    distance, nearest = spatial.KDTree(b).query(a)
    if not np.any(distance < 3):
        return 0.0, np.inf
    a = a - np.median((a - b[nearest])[distance < 3], axis=0)
    pairs = np.sort(
        spatial.KDTree(a).sparse_distance_matrix(spatial.KDTree(b), REACH, output_type="ndarray"), order="v"
    )
    used_a, used_b, errors = set(), set(), []
    for i, j, gap in pairs.tolist():
        if i not in used_a and j not in used_b:
            used_a.add(i)
            used_b.add(j)
            errors.append(gap)
    return len(errors) / (len(a) + len(b) - len(errors)), float(np.sqrt(np.mean(np.square(errors or np.inf))))


def rows_of(table: np.ndarray) -> np.ndarray:
    return np.column_stack([table["frame"], table["y"], table["x"]])

"""Scoring a table of molecules against the truth."""

from __future__ import annotations

import numpy as np
from scipy import spatial

from napari_blind_decon.simulate import Simulation

REACH = 2.5  # px


def score(found: np.ndarray, truth: np.ndarray, shape: tuple[int, ...]) -> tuple[float, float, float]:
    """Jaccard index, RMS distance in px and RMS error of z, for rows of (frame, y, x, z) away from the edge.

    A common offset is forgiven, and so is the sign of z.
    """
    edge = min(4, min(shape) // 8)  # 4 px would leave next to nothing of a small field
    found, truth = (
        rows[np.all((rows[:, 1:3] > edge) & (rows[:, 1:3] < np.subtract(shape, edge + 1)), axis=1)]
        for rows in (found, truth)
    )
    a, b = (rows[:, :3] * [100, 1, 1] for rows in (found, truth))
    if not len(a) or not len(b):
        return 0.0, np.inf, np.inf
    distance, nearest = spatial.KDTree(b).query(a)
    if not np.any(distance < 3):
        return 0.0, np.inf, np.inf
    a = a - np.median((a - b[nearest])[distance < 3], axis=0)
    pairs = np.sort(
        spatial.KDTree(a).sparse_distance_matrix(spatial.KDTree(b), REACH, output_type="ndarray"), order="v"
    )
    used_a, used_b, errors = set(), set(), []
    for i, j, gap in pairs.tolist():
        if i not in used_a and j not in used_b:
            used_a.add(i)
            used_b.add(j)
            errors.append((gap, found[i, 3] - truth[j, 3], found[i, 3] + truth[j, 3]))
    lateral, *axial = np.transpose(errors or [(np.inf, 0, 0)])
    return len(errors) / (len(a) + len(b) - len(errors)), np.sqrt(np.mean(lateral**2)), np.std(axial, axis=1).min()


def rows_of(table: np.ndarray) -> np.ndarray:
    return np.column_stack([table["frame"], table["y"], table["x"], table["z" if "z" in table.dtype.names else "x"]])


def frames_of(blinks: np.ndarray) -> np.ndarray:
    """A linked table's rows, once for each frame that they last."""
    rows = np.repeat(rows_of(blinks), blinks["detections"], axis=0)
    rows[:, 0] += np.concatenate([np.arange(length) for length in blinks["detections"]])
    return rows


def true_rows(truth: Simulation) -> np.ndarray:
    return np.column_stack([truth.molecules[:, :3], truth.z_nm])

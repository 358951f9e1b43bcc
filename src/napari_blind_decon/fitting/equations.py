"""Compiled parts of one view's likelihood about given molecules, for a fit that adds up several views."""

from __future__ import annotations

import numpy as np

from ..compiled import outer
from .imaging import profile
from .moves import pick
from .patch import bounding_box, copy_plane, deviance, misfit, normal_equations
from .spot import COUNTS, FIRST_SHAPE, Spot
from .workspace import BASIS, ERROR, TARGET, Workspace, gather, put


@outer
def fill_equations(
    work: Workspace,
    spot: Spot,
    residual: np.ndarray,
    variance: np.ndarray,
    molecules: np.ndarray,
    bounds: np.ndarray,
    groups: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with each group's Gram matrix for one count each, followed by the slopes.

    A row of `groups` lists molecules, and ends in −1s.
    """
    for t in range(len(residual)):
        put(work, residual[t], work.residual)
        put(work, variance[t], work.variance)
        for m in range(bounds[t], bounds[t + 1]):
            size = 0
            while size < groups.shape[1] and groups[m, size] >= 0:
                size += 1
            pick(molecules, groups[m, :size], rows)
            box = bounding_box(work, rows[:size], spot.core)
            gather(work, box)
            for n in range(size):
                profile(work, spot, rows[n], n, box)
            copy_plane(work.planes, TARGET, ERROR, box)
            deviance(work, ERROR, box)
            normal_equations(work, spot.parameters, size, box)
            for i in range(size * spot.parameters):
                out[m, -1, i] = work.gram[ERROR, i]
                for j in range(i + 1):
                    out[m, i, j] = out[m, j, i] = work.gram[BASIS + i, j]


@outer
def fill_scan(
    work: Workspace,
    spot: Spot,
    residual: np.ndarray,
    variance: np.ndarray,
    molecules: np.ndarray,
    bounds: np.ndarray,
    shapes: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with each molecule's χ² at each of the `shapes`, with the brightness that suits that shape."""
    for t in range(len(residual)):
        put(work, residual[t], work.residual)
        put(work, variance[t], work.variance)
        for m in range(bounds[t], bounds[t + 1]):
            for k in range(spot.parameters):
                rows[0, k] = molecules[m, k]
            box = bounding_box(work, rows[:1], spot.core)
            gather(work, box)
            rows[0, COUNTS] *= -1
            misfit(work, spot, rows[:1], box)
            copy_plane(work.planes, ERROR, TARGET, box)
            rows[0, COUNTS] *= -1
            for k in range(len(shapes)):
                rows[0, FIRST_SHAPE] = shapes[k]
                out[m, k] = misfit(work, spot, rows[:1], box)
                normal_equations(work, spot.parameters, 1, box)
                out[m, k] -= work.gram[ERROR, COUNTS] ** 2 / (work.gram[BASIS + COUNTS, COUNTS] + 1e-30)

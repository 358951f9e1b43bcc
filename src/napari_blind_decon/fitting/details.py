"""Compiled measures of molecules that have been fitted."""

from __future__ import annotations

import math

import numpy as np

from ..compiled import inner, outer
from . import patch
from .curvature import along, curvature
from .imaging import profile
from .moves import neighbours, pick
from .spot import COUNTS, FIRST_SHAPE, Spot, X, Y
from .workspace import ERROR, GROUP, TARGET, Workspace, gather, put

DETAILS = np.dtype(
    [
        ("variance", float, 3),  # of y and x, in px², and of the first shape coordinate if there is one
        ("snr", float),
        ("sigma", float, 2),  # along y and x, of a Gaussian as wide as the fitted shape, in px
        ("widening", float, 2),  # the variance that the residual adds to that, in px²
        ("widening_snr", float),  # of both axes together
    ]
)


def describe(
    work: Workspace, spot: Spot, residual: np.ndarray, variance: np.ndarray, molecules: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """Return the DETAILS of each molecule. Frame t has those from bounds[t] to bounds[t + 1]."""
    out = np.empty((len(molecules), DETAILS.itemsize // 8))
    room = np.empty(GROUP + 1, np.int64), np.empty((GROUP, spot.parameters))
    residual, variance = np.ascontiguousarray(residual), np.ascontiguousarray(variance)  # or it would compile again
    _describe_all(work, spot, residual, variance, molecules, bounds, room, out)
    return out.view(DETAILS)[:, 0]


@outer
def _describe_all(
    work: Workspace,
    spot: Spot,
    residual: np.ndarray,
    variance: np.ndarray,
    molecules: np.ndarray,
    bounds: np.ndarray,
    room: tuple[np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    members, rows = room
    for t in range(len(residual)):
        put(work, residual[t], work.residual)
        put(work, variance[t], work.variance)
        for m in range(bounds[t], bounds[t + 1]):
            molecule, row = molecules[m], out[m]
            row[0], row[1], row[2], row[3] = _errors(
                work, spot, molecules[bounds[t] : bounds[t + 1]], molecule, members, rows
            )
            curvature(work, spot, molecule)  # which also leaves the amounts of its modes
            for axis in range(2):
                row[4 + axis] = width_along(spot.widths, work.amounts, axis)
                row[6 + axis] = along(work.gram, 1.0 - axis, float(axis), 0.0)[1] / molecule[COUNTS]
            row[8] = along(work.gram, 1.0, 1.0, 0.0)[0]


@inner
def _errors(
    work: Workspace, spot: Spot, molecules: np.ndarray, molecule: np.ndarray, members: np.ndarray, rows: np.ndarray
) -> tuple[float, float, float, float]:
    """Return one molecule's three variances and its SNR, among its frame's."""
    size = neighbours(molecules, spot, molecule[Y], molecule[X], members, work.vectors[patch.STEP])
    group, each, counts = rows[:size], spot.parameters, molecule[COUNTS]
    unit, stiffness = work.vectors[patch.STEP, : size * each], work.vectors[patch.STIFFNESS, : size * each]
    pick(molecules, members[:size], group)
    box = patch.bounding_box(work, group, spot.core)
    gather(work, box)
    for m in range(size):
        profile(work, spot, group[m], m, box)
    patch.copy_plane(work.planes, TARGET, ERROR, box)  # the residual was without these molecules already
    patch.deviance(work, ERROR, box)
    patch.normal_equations(work, each, size, box)
    patch.prior_stiffness(group, spot, stiffness)
    patch.factorise(work.gram, stiffness, 1e-6, work.factor)
    y, x = _variance(work.factor, unit, Y), _variance(work.factor, unit, X)
    shape = _variance(work.factor, unit, FIRST_SHAPE) if each > FIRST_SHAPE else 0.0
    return y / counts**2, x / counts**2, shape / counts**2, patch.snr(work, each, group, 0, box)


@inner
def _variance(factor: np.ndarray, unit: np.ndarray, parameter: int) -> float:
    for i in range(len(unit)):
        unit[i] = i == parameter
    return patch.forward_substitute(factor, unit)


@inner
def width_along(widths: np.ndarray, amounts: np.ndarray, axis: int) -> float:
    """Return the σ of a molecule that has these `amounts` of the modes, by its spot's `widths`."""
    return math.sqrt(_form(widths[0], amounts) / _form(widths[1 + axis], amounts))


@inner
def _form(matrix: np.ndarray, amounts: np.ndarray) -> float:
    total = 1e-30
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            total += amounts[0, i] * matrix[i, j] * amounts[0, j]
    return total

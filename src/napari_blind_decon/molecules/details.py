"""Compiled measures of molecules that have been fitted."""

from __future__ import annotations

import math

import numpy as np

from ..compiled import inner, outer
from .curvature import curvature
from .imaging import plain_profile
from .lanes import LANES, load, same, total
from .moves import neighbours, pick
from .patch import (
    STEP,
    STIFFNESS,
    bounding_box,
    factorise,
    forward_substitute,
    misfit,
    normal_equations,
    prior_stiffness,
    snr,
)
from .spot import COUNTS, FIRST_SHAPE, Spot, X, Y
from .workspace import BASIS, GROUP, Workspace, gather, padded, put_frame

DETAILS = np.dtype(
    [
        ("uncertainty", float),  # the standard error of each coordinate, in px
        ("sigma", float),  # of a Gaussian as wide as the fitted shape, in px
        ("widening", float),  # the variance that the residual adds to that, in px²
        ("widening_snr", float),
        ("snr", float),  # of the molecule itself
        ("shape_variance", float),  # of the first shape parameter; 0 if there is none
    ]
)


def describe(
    spot: Spot, residual: np.ndarray, root_weight: np.ndarray, molecules: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The DETAILS of each molecule. Frame t has those from bounds[t] to bounds[t + 1]."""
    out, work = np.empty((len(molecules), len(DETAILS.descr))), Workspace.of(spot, residual.shape[1:])
    room = np.empty(GROUP + 1, np.int64), np.empty((GROUP, spot.parameters))
    _describe_all(work, spot, residual, root_weight, molecules, bounds, room, out)
    usual_area = _area(*(float(np.sum(spot.pattern**power)) for power in (2, 3)))
    out[:, 1] = spot.sigma * (np.sqrt(out[:, 1] / usual_area) if spot.table.shape[3] > 1 else 1)
    return out.view(DETAILS)[:, 0]


@outer
def _describe_all(
    work: Workspace,
    spot: Spot,
    residual: np.ndarray,
    root_weight: np.ndarray,
    molecules: np.ndarray,
    bounds: np.ndarray,
    room: tuple[np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    """With each molecule's area in place of its sigma."""
    members, rows = room
    for t in range(len(residual)):
        put_frame(work, residual[t], root_weight[t])
        for m in range(bounds[t], bounds[t + 1]):
            molecule, row = molecules[m], out[m]
            row[0], row[4], row[5] = _errors(work, spot, molecules[bounds[t] : bounds[t + 1]], molecule, members, rows)
            row[2], row[3] = _widening(work, spot, molecule)
            row[1] = _own_area(work, spot, rows[0]) if work.amounts.shape[1] > 1 else 0.0


@inner
def _errors(
    work: Workspace, spot: Spot, molecules: np.ndarray, molecule: np.ndarray, members: np.ndarray, rows: np.ndarray
) -> tuple[float, float, float]:
    """One molecule's uncertainty, SNR and shape's variance, among its frame's. It is copied to the first row."""
    size = neighbours(molecules, spot, molecule[Y], molecule[X], members, work.vectors[STEP])
    group, each, counts = rows[:size], spot.parameters, molecule[COUNTS]
    unit, stiffness = work.vectors[STEP, : size * each], work.vectors[STIFFNESS, : size * each]
    pick(molecules, members[:size], group)
    box = bounding_box(work, group, spot.core)
    gather(work, box)
    misfit(work, spot, group, box)
    normal_equations(work, each, size, box)
    prior_stiffness(group, spot, stiffness)
    factorise(work.gram, stiffness, 1e-6, work.factor)
    lateral = (_variance(work.factor, unit, Y) + _variance(work.factor, unit, X)) / 2
    shape = _variance(work.factor, unit, FIRST_SHAPE) if each > FIRST_SHAPE else 0.0
    return math.sqrt(lateral) / counts, snr(work.gram, each, group, 0), shape / counts**2


@inner
def _widening(work: Workspace, spot: Spot, molecule: np.ndarray) -> tuple[float, float]:
    _, _, _, moment, significance = curvature(work, spot, molecule)
    return moment / molecule[COUNTS], significance


@inner
def _variance(factor: np.ndarray, unit: np.ndarray, parameter: int) -> float:
    for i in range(len(unit)):
        unit[i] = i == parameter
    return forward_substitute(factor, unit)


@inner
def _own_area(work: Workspace, spot: Spot, molecule: np.ndarray) -> float:
    """The molecule is moved to its pixel's centre, where the typical one is too."""
    row, column, size = math.floor(molecule[Y] + 0.5), math.floor(molecule[X] + 0.5), 2 * spot.reach + 1
    molecule[Y], molecule[X] = row, column
    plain_profile(work, spot, molecule, (row - spot.reach, column - spot.reach, size, size))
    area, squares, cubes = size * padded(size), same(0), same(0)
    for p in range((BASIS + COUNTS) * area, (BASIS + COUNTS + 1) * area, LANES):
        values = load(work.planes, p)
        squares, cubes = squares + values * values, cubes + values * values * values
    return _area(float(total(squares)), float(total(cubes)))


@inner
def _area(squares: float, cubes: float) -> float:
    """From an image's sums. In proportion to σ² for a Gaussian of any height, and nearly blind to faint wings."""
    return np.float64(squares) ** 3 / (np.float64(cubes) ** 2 + 1e-60)

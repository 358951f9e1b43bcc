"""Compiled measures of molecules that have been fitted."""

from __future__ import annotations

import math

import numpy as np

from ..compiled import compiled, inner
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


@compiled
def describe(
    work: Workspace,
    spot: Spot,
    residual: np.ndarray,
    root_weight: np.ndarray,
    molecules: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """A row of DETAILS for each molecule. Frame t has those from bounds[t] to bounds[t + 1]."""
    out, members = np.empty((len(molecules), 6)), np.empty(GROUP + 1, np.int64)
    rows, each = np.empty((GROUP, spot.parameters)), spot.parameters
    squares = cubes = 0.0
    for value in spot.pattern.flat:
        squares, cubes = squares + value**2, cubes + value**3
    for t in range(len(residual)):
        put_frame(work.residual, work.border, residual[t])
        put_frame(work.root_weight, work.border, root_weight[t])
        own = molecules[bounds[t] : bounds[t + 1]]
        for m in range(len(own)):
            molecule, counts, row = own[m], own[m, COUNTS], out[bounds[t] + m]
            size = neighbours(own, spot, molecule[Y], molecule[X], members, work.vectors[STEP])
            group, unit, stiffness = (
                rows[:size],
                work.vectors[STEP, : size * each],
                work.vectors[STIFFNESS, : size * each],
            )
            pick(own, members[:size], group)
            box = bounding_box(work, group, spot.core)
            gather(work, box)
            misfit(work, spot, group, box)
            normal_equations(work, each, size, box)
            prior_stiffness(group, spot, stiffness)
            factorise(work.gram, stiffness, 1e-6, work.factor)
            row[0] = math.sqrt((_variance(work.factor, unit, Y) + _variance(work.factor, unit, X)) / 2) / counts
            row[4] = snr(work.gram, each, group, 0)
            row[5] = _variance(work.factor, unit, FIRST_SHAPE) / counts**2 if each > FIRST_SHAPE else 0.0
            _, _, _, moment, row[3] = curvature(work, spot, molecule)
            row[1], row[2] = spot.sigma, moment / counts
            if work.amounts.shape[1] > 1:
                row[1] *= math.sqrt(_own_area(work, spot, group[0]) / _area(squares, cubes))
    return out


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

"""Compiled measures of molecules that have been fitted."""

from __future__ import annotations

import math

import numpy as np

from ..compiled import compiled
from .imaging import new_scratch, profile
from .moves import neighbours, pick
from .patch import bounding_box, curvature, dot, factorise, forward_substitute, gather, misfit, prior_stiffness
from .spot import COUNTS, FIRST_SHAPE, Spot, X, Y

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
def describe(residual: np.ndarray, root_weight: np.ndarray, spot: Spot, molecules: np.ndarray) -> np.ndarray:
    """A row of DETAILS for each of a frame's molecules."""
    out, scratch = np.empty((len(molecules), 6)), new_scratch(spot)
    usual_area = _area(spot.pattern.ravel())
    for m in range(len(molecules)):
        molecule = molecules[m]
        group = pick(molecules, spot, neighbours(molecules, len(molecules), spot, molecule[Y], molecule[X]), 0)
        box = bounding_box(group, spot.core, residual.shape[0], residual.shape[1])
        weights, size = gather(root_weight, box), spot.parameters * len(group)
        basis, factor, stiffness = np.empty((size, len(weights)), np.float32), np.empty((size, size)), np.empty(size)
        misfit(weights, weights, group, spot, box, basis, np.empty(len(weights), np.float32), scratch)
        prior_stiffness(group, spot, stiffness)
        factorise(basis, stiffness, 1e-6, factor)
        variance = 0.0
        for axis in (Y, X):
            unit = np.zeros(size)
            unit[axis] = 1
            variance += forward_substitute(factor, unit) / 2
        out[m, 5] = 0
        if spot.parameters > FIRST_SHAPE:
            unit = np.zeros(size)
            unit[FIRST_SHAPE] = 1
            out[m, 5] = forward_substitute(factor, unit) / molecule[COUNTS] ** 2
        _, _, _, moment, significance = curvature(residual, root_weight, spot, molecule, scratch)
        out[m, 0] = math.sqrt(variance) / molecule[COUNTS]
        out[m, 1] = spot.sigma * math.sqrt(_own_area(spot, group[0], scratch) / usual_area)
        out[m, 2], out[m, 3] = moment / molecule[COUNTS], significance
        out[m, 4] = molecule[COUNTS] * math.sqrt(dot(basis[COUNTS], basis[COUNTS]))
    return out


@compiled
def _own_area(spot: Spot, molecule: np.ndarray, scratch: np.ndarray) -> float:
    """The molecule is moved to its pixel's centre, where the typical one is too."""
    size = spot.near_size
    if len(spot.table) == 1:
        return _area(spot.pattern.ravel())
    row, column = math.floor(molecule[Y] + 0.5), math.floor(molecule[X] + 0.5)
    molecule[Y], molecule[X] = row, column
    rows = np.empty((spot.parameters, size * size), np.float32)
    profile(rows, spot, molecule, (row - size // 2, column - size // 2, size, size), scratch)
    return _area(rows[COUNTS])


@compiled
def _area(image: np.ndarray) -> float:
    """In proportion to σ² for a Gaussian, whatever its height, and nearly blind to faint wings."""
    squares, cubes = np.float32(0), np.float32(0)
    for value in image:
        squares += value * value
        cubes += value * value * value
    return float(squares) ** 3 / (float(cubes) ** 2 + 1e-60)

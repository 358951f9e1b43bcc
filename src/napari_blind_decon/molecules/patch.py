"""Compiled steps on one patch of a frame: fitting a few molecules jointly, and measuring what they leave.

`residual` is a frame minus its molecules, and `root_weight` is each pixel's inverse standard deviation.
"""

from __future__ import annotations

import math

import numpy as np

from ..compiled import compiled
from .imaging import Box, profile
from .spot import COUNTS, FIRST_SHAPE, Spot, X, Y

MOST_STEPS = 12
SMALL_GAIN = 0.05  # of χ²; a step that promises less would move a molecule by a fraction of its uncertainty
OUTSIDE = 2.0  # px beyond the frame at which a molecule may still lie
LONGEST_SHAPE_STEP = 0.6
# A faint spot that is nearly as wide as any molecule can be is mostly haze, so up to this share of its SNR is ignored.
HAZE_SHAPE, HAZE_DISCOUNT = 0.75, 0.6


@compiled
def bounding_box(molecules: np.ndarray, core: np.ndarray, height: int, width: int) -> Box:
    """Top, left, height and width of the pixels that hold the molecules' cores."""
    top, bottom, left, right = height - 1, 0, width - 1, 0
    for m in range(len(molecules)):
        row, column = math.floor(molecules[m, Y] + 0.5), math.floor(molecules[m, X] + 0.5)
        top, bottom = min(top, row + core[0]), max(bottom, row + core[1])
        left, right = min(left, column + core[2]), max(right, column + core[3])
    top, left = max(top, 0), max(left, 0)
    return top, left, min(bottom, height - 1) - top + 1, min(right, width - 1) - left + 1


@compiled
def gather(image: np.ndarray, box: Box) -> np.ndarray:
    top, left, height, width = box
    out = np.empty(height * width, np.float32)
    for v in range(height):
        for u in range(width):
            out[np.uintp(v * width + u)] = image[top + v, np.uintp(left + u)]
    return out


@compiled
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = np.float32(0)
    for p in range(len(a)):
        total += a[p] * b[p]
    return float(total)


@compiled
def oddness(molecules: np.ndarray, spot: Spot) -> float:
    """What the molecules' shapes add to χ² for being unlike the usual one."""
    total = 0.0
    for m in range(len(molecules)):
        for n in range(spot.parameters - FIRST_SHAPE):
            total += spot.prior[1, n] * (molecules[m, FIRST_SHAPE + n] - spot.prior[0, n]) ** 2
    return total


@compiled
def misfit(
    target: np.ndarray,
    weights: np.ndarray,
    molecules: np.ndarray,
    spot: Spot,
    box: Box,
    basis: np.ndarray,
    error: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """χ² of the molecules against the weighted `target`. Fills `error`, and `basis` with their weighted profiles."""
    for p in range(len(target)):
        error[p] = target[p]
    for m in range(len(molecules)):
        rows = basis[spot.parameters * m : spot.parameters * (m + 1)]
        profile(rows, spot, molecules[m], box, scratch)
        counts = np.float32(molecules[m, COUNTS])
        for k in range(spot.parameters):
            for p in range(len(target)):
                rows[k, p] *= weights[p]
        for p in range(len(target)):
            error[p] -= counts * rows[COUNTS, p]
    return dot(error, error) + oddness(molecules, spot)


@compiled
def prior_stiffness(molecules: np.ndarray, spot: Spot, out: np.ndarray) -> None:
    """The prior's part of the Gram matrix's diagonal. Like the profiles, it is for molecules of one count."""
    for m in range(len(molecules)):
        for k in range(spot.parameters):
            precision = spot.prior[1, k - FIRST_SHAPE] if k >= FIRST_SHAPE else 0.0
            out[spot.parameters * m + k] = precision / molecules[m, COUNTS] ** 2


@compiled
def factorise(basis: np.ndarray, stiffness: np.ndarray, damping: float, factor: np.ndarray) -> None:
    """Cholesky factor of the damped Gram matrix of the rows of `basis`, with `stiffness` added to its diagonal."""
    for i in range(len(stiffness)):
        for j in range(i + 1):
            value = float(dot(basis[i], basis[j]))
            whole = value
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if i == j:
                factor[i, i] = math.sqrt(max(value, 0.0) + stiffness[i] + damping * whole + 1e-30)
            else:
                factor[i, j] = value / factor[j, j]


@compiled
def forward_substitute(factor: np.ndarray, vector: np.ndarray) -> float:
    """Solve with the lower factor in place, and return the solution's squared norm."""
    norm = 0.0
    for i in range(len(vector)):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
        norm += vector[i] ** 2
    return norm


@compiled
def fit_jointly(
    target: np.ndarray,
    weights: np.ndarray,
    molecules: np.ndarray,
    spot: Spot,
    box: Box,
    strength: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Levenberg–Marquardt on the molecules, in place. Returns χ², and fills `strength` with each one's SNR."""
    count, each = len(molecules), spot.parameters
    size = count * each
    basis, error = np.empty((size, len(target)), np.float32), np.empty(len(target), np.float32)
    factor, step, trial = np.empty((size, size)), np.empty(size), np.empty((count, each))
    stiffness = np.empty(size)
    best, damping = misfit(target, weights, molecules, spot, box, basis, error, scratch), 1e-3
    for _ in range(MOST_STEPS):
        prior_stiffness(molecules, spot, stiffness)
        for i in range(size):
            step[i] = dot(basis[i], error)
        for m in range(count):
            for k in range(FIRST_SHAPE, each):
                i, shape = each * m + k, molecules[m, k]
                step[i] -= stiffness[i] * molecules[m, COUNTS] * (shape - spot.prior[0, k - FIRST_SHAPE])
                if abs(shape) >= 1 and shape * step[i] > 0:  # held at the end of its range
                    stiffness[i] *= 1e12
        factorise(basis, stiffness, damping, factor)
        promised = forward_substitute(factor, step)
        if not promised < np.inf:  # positions index the table, so NaN must never reach them
            break
        for i in range(size - 1, -1, -1):
            for k in range(i + 1, size):
                step[i] -= factor[k, i] * step[k]
            step[i] /= factor[i, i]
        for m in range(count):
            counts = molecules[m, COUNTS]
            for axis in (Y, X):
                move = min(max(step[each * m + axis] / counts, -0.7 * spot.sigma), 0.7 * spot.sigma)
                low, high = box[axis] - OUTSIDE, box[axis] + box[axis + 2] - 1 + OUTSIDE
                trial[m, axis] = min(max(molecules[m, axis] + move, low), high)
            trial[m, COUNTS] = max(counts + step[each * m + COUNTS], 0.3 * counts)
            for k in range(FIRST_SHAPE, each):
                move = min(max(step[each * m + k] / counts, -LONGEST_SHAPE_STEP), LONGEST_SHAPE_STEP)
                trial[m, k] = min(max(molecules[m, k] + move, -1.0), 1.0)
        # A small last step is safe to take unseen.
        value = (
            best - promised
            if promised < SMALL_GAIN
            else misfit(target, weights, trial, spot, box, basis, error, scratch)
        )
        if value <= best:
            for m in range(count):
                for k in range(each):
                    molecules[m, k] = trial[m, k]
            gain, best, damping = best - value, value, max(damping / 4, 1e-4)
            if gain < SMALL_GAIN:
                break
        else:
            damping = max(10 * damping, 0.03)
            misfit(target, weights, molecules, spot, box, basis, error, scratch)
    for m in range(count):
        strength[m] = molecules[m, COUNTS] * math.sqrt(dot(basis[each * m + COUNTS], basis[each * m + COUNTS]))
        if each > FIRST_SHAPE:
            strength[m] *= min(
                1.0, 1 - HAZE_DISCOUNT * (abs(molecules[m, FIRST_SHAPE]) - HAZE_SHAPE) / (1 - HAZE_SHAPE)
            )
    return best


@compiled
def curvature(
    residual: np.ndarray, root_weight: np.ndarray, spot: Spot, molecule: np.ndarray, scratch: np.ndarray
) -> tuple[float, float, float, float, float]:
    """How the light at a molecule differs in width from the PSF, as seen in the residual.

    Returns the SNR of the excess along the direction where it is greatest, that direction's angle, and the
    excess second moment along it, in counts·px². Then the excess for both axes together, and its SNR.
    """
    top, bottom, left, right = spot.core
    row, column = math.floor(molecule[Y] + 0.5), math.floor(molecule[X] + 0.5)
    height, width = bottom - top + 3, right - left + 3
    rows = np.empty((spot.parameters, height * width), np.float32)
    profile(rows, spot, molecule, (row + top - 1, column + left - 1, height, width), scratch)
    terms = np.zeros((5, height * width), np.float32)  # f, its second derivatives yy, xx and xy, and the residual
    for v in range(max(top, -row), min(bottom + 1, residual.shape[0] - row)):
        for u in range(max(left, -column), min(right + 1, residual.shape[1] - column)):
            p, w = (v - top + 1) * width + u - left + 1, root_weight[row + v, column + u]
            terms[0, p] = w * rows[COUNTS, p]
            terms[1, p] = w * (rows[COUNTS, p - width] + rows[COUNTS, p + width] - 2 * rows[COUNTS, p])
            terms[2, p] = w * (rows[COUNTS, p - 1] + rows[COUNTS, p + 1] - 2 * rows[COUNTS, p])
            terms[3, p] = w * (rows[Y, p - 1] - rows[Y, p + 1]) / 2
            terms[4, p] = w * residual[row + v, column + u]
    norm = dot(terms[0], terms[0]) + 1e-30
    for k in range(1, 4):  # what a change of brightness can mimic is no evidence
        share = np.float32(dot(terms[k], terms[0]) / norm)
        for p in range(height * width):
            terms[k, p] -= share * terms[0, p]
    yy, xx, xy = dot(terms[1], terms[4]), dot(terms[2], terms[4]), dot(terms[3], terms[4])
    angle = 0.5 * math.atan2(2 * xy, yy - xx)
    cos, sin = np.float32(math.cos(angle)), np.float32(math.sin(angle))
    for p in range(height * width):
        terms[3, p] = cos * cos * terms[1, p] + sin * sin * terms[2, p] + 2 * cos * sin * terms[3, p]
        terms[1, p] += terms[2, p]
    along, along_norm = dot(terms[3], terms[4]), dot(terms[3], terms[3]) + 1e-30
    round_norm = dot(terms[1], terms[1]) + 1e-30
    return (
        along / math.sqrt(along_norm),
        angle,
        2 * along / along_norm,
        2 * (yy + xx) / round_norm,
        (yy + xx) / math.sqrt(round_norm),
    )

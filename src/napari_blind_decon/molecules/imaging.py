"""Compiled images of one molecule. A molecule is a row of the parameters that spot.py names."""

from __future__ import annotations

import math

import numpy as np

from ..compiled import compiled
from .spot import COUNTS, FIRST_SHAPE, PHASES, Spot, X, Y

Box = tuple[int, int, int, int]  # top, left, height and width


@compiled
def _locate(position: float) -> tuple[int, int, np.float32]:
    """The nearest pixel, the table's phase below the position, and the share of the next phase."""
    pixel = math.floor(position + 0.5)
    phase = (position - pixel + 0.5) * PHASES
    below = min(int(phase), PHASES - 1)
    return pixel, below, np.float32(phase - below)


@compiled
def new_scratch(spot: Spot) -> np.ndarray:
    """Room for `profile` and `draw` to work in, so that they allocate nothing."""
    return np.empty((2 * spot.parameters, max(spot.table.shape[3], len(spot.table))), np.float32)


@compiled
def _mix(spot: Spot, molecule: np.ndarray, scratch: np.ndarray) -> None:
    """Put each mode's amount in row parameters + COUNTS of `scratch`, and its slope by each shape in those after."""
    each, modes, powers = spot.parameters, len(spot.table), spot.powers
    if len(powers) == 1 and each == FIRST_SHAPE:
        scratch[each + COUNTS, 0] = spot.mixing[0, 0]
        return
    low, high = spot.bounds[0], spot.bounds[1]
    down = min(max(2 * (molecule[Y] - low[0]) / (high[0] - low[0]) - 1, -1.0), 1.0)
    right = min(max(2 * (molecule[X] - low[1]) / (high[1] - low[1]) - 1, -1.0), 1.0)
    for row in range(COUNTS, each):
        for k in range(modes):
            scratch[each + row, k] = 0
        for t in range(len(powers)):
            value = 1.0
            for n in range(FIRST_SHAPE, each):
                power = powers[t, n - 1]
                if n == row:
                    value, power = value * power, power - 1
                for _ in range(power):
                    value *= molecule[n]
            if value != 0:
                for _ in range(powers[t, 0]):
                    value *= down
                for _ in range(powers[t, 1]):
                    value *= right
                for k in range(modes):
                    scratch[each + row, k] += value * spot.mixing[t, k]


@compiled
def draw(image: np.ndarray, spot: Spot, molecule: np.ndarray, sign: float, scratch: np.ndarray) -> None:
    """Add one molecule, times `sign`, to `image`, faint outskirts included."""
    size, table = len(spot.pattern), spot.table
    row, i, down = _locate(molecule[Y])
    column, j, right = _locate(molecule[X])
    _mix(spot, molecule, scratch)
    patch = scratch[0]
    patch[: size * size] = 0
    for k in range(len(table)):
        counts = sign * molecule[COUNTS] * scratch[spot.parameters + COUNTS, k]
        upper, lower = counts * (1 - down), counts * down
        a, b = np.float32(upper * (1 - right)), np.float32(upper * right)
        c, d = np.float32(lower * (1 - right)), np.float32(lower * right)
        for p in range(size * size):
            patch[p] += (a * table[k, i, j, p] + b * table[k, i, j + 1, p] + c * table[k, i + 1, j, p]) + d * table[
                k, i + 1, j + 1, p
            ]
    top, left = row - size // 2, column - size // 2
    first, last = max(0, -left), min(size, image.shape[1] - left)
    for r in range(max(0, -top), min(size, image.shape[0] - top)):
        for n in range(last - first):  # unsigned indices spare the wrap-around test, which blocks vectorising
            image[top + r, np.uintp(left + first + n)] += patch[np.uintp(r * size + first + n)]


@compiled
def profile(out: np.ndarray, spot: Spot, molecule: np.ndarray, box: Box, scratch: np.ndarray) -> None:
    """Fill row COUNTS of `out` with a unit molecule over the flattened `box`, and each other row with its slope."""
    top, left, height, width = box
    size, table, each = spot.near_size, spot.near, spot.parameters
    row, i, down = _locate(molecule[Y])
    column, j, right = _locate(molecule[X])
    row_offset, column_offset = top - row + size // 2, left - column + size // 2
    first_row, last_row = max(0, -row_offset), min(height, size - row_offset)
    first, last = max(0, -column_offset), min(width, size - column_offset)
    if last - first < width or last_row - first_row < height:
        out[:] = 0
    # Whole rows of the table are mixed, since one long loop vectorises and many short ones don't.
    start, length = (first_row + row_offset) * size, max(last_row - first_row, 0) * size
    _mix(spot, molecule, scratch)
    for n in range(each):
        for p in range(length):
            scratch[n, p] = 0
    by_y, by_x, value, mode = scratch[Y], scratch[X], scratch[COUNTS], scratch[each]
    for k in range(len(table)):
        amount = scratch[each + COUNTS, k]
        steep = np.float32(PHASES) * amount
        a, b, c, d = table[k, i, j], table[k, i, j + 1], table[k, i + 1, j], table[k, i + 1, j + 1]
        for p in range(length):
            q = np.uintp(start + p)
            upper_slope, lower_slope = b[q] - a[q], d[q] - c[q]
            upper = a[q] + right * upper_slope
            change = c[q] + right * lower_slope - upper
            mode[p] = upper + down * change
            by_y[p] += steep * change
            by_x[p] += steep * (upper_slope + down * (lower_slope - upper_slope))
        for n in range(COUNTS, each):
            amount, value = scratch[each + n, k], scratch[n]
            for p in range(length):
                value[p] += amount * mode[p]
    for n in range(each):
        for v in range(first_row, last_row):
            source, target = (v - first_row) * size + column_offset + first, v * width + first
            for u in range(last - first):
                out[n, np.uintp(target + u)] = scratch[n, np.uintp(source + u)]

"""Compiled images of one molecule. A molecule is a row of the parameters that spot.py names."""

from __future__ import annotations

import math

import numpy as np

from ..compiled import inner, shared
from .lanes import LANES, load, same, store
from .spot import COUNTS, FIRST_SHAPE, PHASES, Spot, X, Y
from .workspace import BASIS, ERROR, Box, Workspace, padded


@inner
def _locate(position: float) -> tuple[int, int, float]:
    """Return the nearest pixel, the table's phase below the position, and the share of the next phase."""
    pixel = math.floor(position + 0.5)
    phase = (position - pixel + 0.5) * PHASES
    below = min(int(phase), PHASES - 1)
    return pixel, below, phase - below


@inner
def mix(spot: Spot, molecule: np.ndarray, amounts: np.ndarray) -> None:
    """Put each mode's amount in the first row, and its slope by each shape in those after."""
    each, modes, powers = spot.parameters, amounts.shape[1], spot.powers
    if len(powers) == 1 and each == FIRST_SHAPE:
        amounts[0, 0] = spot.mixing[0, 0]
        return
    bounds = spot.bounds
    down = min(max(2 * (molecule[Y] - bounds[0, 0]) / (bounds[1, 0] - bounds[0, 0]) - 1, -1.0), 1.0)
    right = min(max(2 * (molecule[X] - bounds[0, 1]) / (bounds[1, 1] - bounds[0, 1]) - 1, -1.0), 1.0)
    for row in range(COUNTS, each):
        for k in range(modes):
            amounts[row - COUNTS, k] = 0
        for t in range(len(powers)):
            value = 1.0
            for n in range(FIRST_SHAPE, each):
                power = powers[t, n - 1]
                if n == row:
                    value, power = value * power, max(power - 1, 0)
                value *= molecule[n] ** np.uint8(power)
            if value != 0:
                value *= down ** np.uint8(powers[t, 0]) * right ** np.uint8(powers[t, 1])
                for k in range(modes):
                    amounts[row - COUNTS, k] += value * spot.mixing[t, k]


@shared
def draw(work: Workspace, spot: Spot, molecule: np.ndarray, sign: float) -> None:
    """Add one molecule, times `sign`, to the residual, faint outskirts included."""
    table, image, amounts = spot.table, work.residual, work.amounts
    size, modes, length = table.shape[2:]
    row, i, down = _locate(molecule[Y])
    column, j, right = _locate(molecule[X])
    mix(spot, molecule, amounts)
    next_x, next_y = size * modes * length, (PHASES + 1) * size * modes * length
    counts, nearest, up = same(sign * molecule[COUNTS]), (down > 0.5) * next_y + (right > 0.5) * next_x, 1 - down
    a, b, c, d = same(up * (1 - right)), same(up * right), same(down * (1 - right)), same(down * right)
    corner = (work.border + row - size // 2) * image.shape[1] + work.border + column - size // 2
    for v in range(size):
        for u in range(0, size, LANES):
            p, q = corner + v * image.shape[1] + u, i * next_y + j * next_x + v * modes * length + LANES + u
            light = same(0)
            if abs(v - size // 2) <= spot.reach and -LANES - spot.reach < u - size // 2 <= spot.reach:
                for k in range(modes):
                    above = a * load(table, q) + b * load(table, q + next_x)
                    below = c * load(table, q + next_y) + d * load(table, q + next_y + next_x)
                    light += same(amounts[0, k]) * (above + below)
                    q += length
            else:  # so far out, the nearest phase will do
                for k in range(modes):
                    light += same(amounts[0, k]) * load(table, q + nearest + k * length)
            store(image, p, load(image, p) + counts * light)


@inner
def profile(work: Workspace, spot: Spot, molecule: np.ndarray, m: int, box: Box) -> None:
    """Fill the `m`th molecule's planes with its image for one count, and that image's slopes.

    Its light is also taken from the plane ERROR.
    """
    top, left, height, width = box
    table, planes, amounts, each, stride = spot.table, work.planes, work.amounts, spot.parameters, padded(width)
    size, modes, length = table.shape[2:]
    row, i, part_y = _locate(molecule[Y])
    column, j, part_x = _locate(molecule[X])
    row, column = row - top, column - left
    first_row, end_row = max(row - spot.reach, 0), min(row + spot.reach + 1, height)
    first, end = max(column - spot.reach, 0) & -LANES, min(column + spot.reach + 1, width)
    work.spans[m, 0], work.spans[m, 1], work.spans[m, 2], work.spans[m, 3] = first_row, end_row, first, end
    mix(spot, molecule, amounts)
    area, next_x, next_y = height * stride, size * modes * length, (PHASES + 1) * size * modes * length
    own, start = (BASIS + m * each) * area, i * next_y + j * next_x + LANES + size // 2 - column
    down, right, steep, counts, zero = same(part_y), same(part_x), same(PHASES), same(molecule[COUNTS]), same(0)
    for v in range(first_row, end_row):
        for u in range(first, end, LANES):
            p, q = v * stride + u, start + (v - row + size // 2) * modes * length + u
            value = by_y = by_x = by_first = by_second = by_third = zero
            for k in range(modes):
                upper, lower = load(table, q), load(table, q + next_y)
                upper_slope, lower_slope = load(table, q + next_x) - upper, load(table, q + next_y + next_x) - lower
                twist, amount = lower_slope - upper_slope, same(amounts[0, k])
                change = lower - upper + right * twist
                mode = upper + right * upper_slope + down * change
                value += amount * mode
                by_y += amount * change
                by_x += amount * (upper_slope + down * twist)
                by_first += same(amounts[1, k]) * mode
                if each > FIRST_SHAPE + 1:
                    by_second += same(amounts[2, k]) * mode
                    by_third += same(amounts[3, k]) * mode
                q += length
            store(planes, ERROR * area + p, load(planes, ERROR * area + p) - counts * value)
            p += own
            store(planes, p + Y * area, steep * by_y)
            store(planes, p + X * area, steep * by_x)
            store(planes, p + COUNTS * area, value)
            if each > FIRST_SHAPE:
                store(planes, p + FIRST_SHAPE * area, by_first)
            if each > FIRST_SHAPE + 1:
                store(planes, p + (FIRST_SHAPE + 1) * area, by_second)
            if each > FIRST_SHAPE + 2:
                store(planes, p + (FIRST_SHAPE + 2) * area, by_third)

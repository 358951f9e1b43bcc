"""Compiled Gauss–Newton steps on a group of blinks, and the trimming of their first and last frames."""

from __future__ import annotations

import math

import numpy as np

from ...compiled import inner
from ..patch import forward_substitute
from .blink import HIGHEST, LEVEL, LONGEST_STEP, LOWEST, Prior
from .group import END, FIRST, SIZE, Group

DAMPING = 1e-4  # share of the diagonal that is added to it


@inner
def solve(group: Group, prior: Prior) -> float:
    """Turn the normal equations into their Cholesky factor and the step. Returns the fall in cost that it promises."""
    factor, columns = group.hessian, group.parameters.shape[1]
    step = group.step[: group.layout[SIZE] * columns]
    for i in range(len(step)):
        m, k = divmod(i, columns)
        value, whole = group.parameters[m, k], factor[i, i]
        is_held = value >= prior.columns[HIGHEST, k] if step[i] > 0 else value <= prior.columns[LOWEST, k]
        if not whole > 0:
            step[i] = 0
            for j in range(i + 1):
                factor[i, j] = 0
            continue
        for j in range(i + 1):
            rest = factor[i, j]
            for n in range(j):
                rest -= factor[i, n] * factor[j, n]
            if j < i:
                factor[i, j] = rest * factor[j, j]
            else:  # it is left inverted
                factor[i, i] = 0.0 if is_held else 1 / math.sqrt(max(rest, 0.0) + DAMPING * whole)
    promised = forward_substitute(factor, step)
    for i in range(len(step) - 1, -1, -1):
        step[i] *= factor[i, i]
        for n in range(i):
            step[n] -= factor[i, n] * step[i]
    return promised


@inner
def advance(group: Group, prior: Prior, taken: np.ndarray) -> None:
    """Take the step, as far as each parameter may go at once, and note in `taken` how far that was."""
    columns, limits = group.parameters.shape[1], prior.columns
    for m in range(group.layout[SIZE]):
        for k in range(columns):
            value, move = group.parameters[m, k], group.step[m * columns + k]
            if k == LEVEL:
                move = min(max(move, -0.7 * value), 3 * value)
            else:
                move = min(max(move, -limits[LONGEST_STEP, k]), limits[LONGEST_STEP, k])
                move = min(max(value + move, limits[LOWEST, k]), limits[HIGHEST, k]) - value
            group.parameters[m, k], taken[m, k] = value + move, move


@inner
def variance_of(group: Group, unknown: int) -> float:
    """Return the variance of one unknown, from the factor. The step is overwritten."""
    factor, unit = group.hessian, group.step[: group.layout[SIZE] * group.parameters.shape[1]]
    variance = 0.0
    for i in range(unknown, len(unit)):
        value = 1.0 if i == unknown else 0.0
        for n in range(unknown, i):
            value -= factor[i, n] * unit[n]
        unit[i] = value * factor[i, i]
        variance += unit[i] ** 2
    return variance


@inner
def best_trim(group: Group, prior: Prior) -> tuple[float, int, int, int]:
    """Return what dropping first and last frames could save in all, and the member and extent that save most.

    A member may lose all of its frames, but none beyond the window.
    """
    in_all, most, trimmed, best_first, best_end = 0.0, 0.0, -1, 0, 0
    for m in range(group.layout[SIZE]):
        first, end = group.extents[m, FIRST], group.extents[m, END]
        low, high = max(first, group.window[FIRST]), min(end, group.window[END])
        if high <= low:
            continue
        early = late = before = after = 0.0
        new_first, new_end = first, end
        for n in range(high - low):
            before, after = before - group.worth[m, low + n], after - group.worth[m, high - 1 - n]
            if low == first and before > early and low + n + 1 < end:
                early, new_first = before, low + n + 1
            if high == end and after > late and high - 1 - n > first:
                late, new_end = after, high - 1 - n
        saving = early + late
        if new_end <= new_first:
            saving, new_first, new_end = (early, new_first, end) if early > late else (late, first, new_end)
        if low == first and high == end and before + prior.birth > saving:
            saving, new_first, new_end = before + prior.birth, first, first
        in_all += saving
        if saving > most:
            most, trimmed, best_first, best_end = saving, m, new_first, new_end
    return in_all, trimmed, best_first, best_end

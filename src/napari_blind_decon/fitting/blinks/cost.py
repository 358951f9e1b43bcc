"""Compiled cost of a group of blinks: χ² over its frames and views, and how unlikely the blinks were beforehand.

Given the places, each frame's counts follow from a small linear system. They are eliminated from the normal equations,
which leaves a few unknowns for each blink however long it lasts.
"""

from __future__ import annotations

import math

import numpy as np

from ...compiled import inner, shared
from ..spot import COUNTS
from .blink import LEVEL, PRECISION, USUAL, Prior
from .group import END, FIRST, SIZE, Group
from .planes import multiply, target_of

TAILS = 4.0  # the degrees of freedom of Student's t, by which counts scatter about their blink's level
END_FLICKER = 0.55  # the same scatter in a blink's first and last frame
LIT = 1.0  # the cost of each frame that a blink lasts
OCCAM = 0.7  # share of Occam's factor for a frame's counts that is charged. In full, it merges more neighbours
PINNED = 1e6  # times its own stiffness, holds at 0 a sighting whose counts would be negative
OVERLAPPING = 0.1  # the correlation from which a neighbour's mismatch counts in full
MOST_SOLVES = 4


@inner
def _scatter(prior: Prior, extents: np.ndarray, level: float, m: int, t: int) -> float:
    """Return the variance of a member's counts in a frame. It was lit for only a part of its first and its last."""
    is_end = t == extents[m, FIRST] or t == extents[m, END] - 1
    return ((END_FLICKER if is_end else prior.flicker) * level) ** 2


@inner
def _invert(matrix: np.ndarray, size: int) -> None:
    for k in range(size):
        pivot, matrix[k, k] = 1 / max(matrix[k, k], 1e-30), 1.0
        for j in range(size):
            matrix[k, j] *= pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]


@inner
def _solve_counts(group: Group, prior: Prior, t: int, size: int) -> None:
    """Fit the counts of the `size` members that are lit in a frame, and leave their stiffness and its inverse."""
    gram, lit, counts, inverse, columns = group.gram, group.lit, group.counts, group.inverse, group.parameters.shape[1]
    stiffness, pull, pinned = group.stiffness[0], group.stiffness[1], 0
    for attempt in range(MOST_SOLVES + size):
        is_settled = attempt > 0
        for i in range(size):
            m = lit[i]
            level, own = group.parameters[m, LEVEL], gram[m, m, COUNTS, COUNTS]
            if attempt and counts[m, t] < 0 and not pinned >> i & 1:
                pinned, is_settled = pinned | 1 << i, False
            if not pinned >> i & 1 and attempt < MOST_SOLVES:
                spread = TAILS * _scatter(prior, group.extents, level, m, t) + (counts[m, t] - level) ** 2
                is_settled &= abs((TAILS + 1) / spread - stiffness[i]) < 0.1 * (own + stiffness[i])
        if is_settled:
            break
        for i in range(size):
            m = lit[i]
            level, own = group.parameters[m, LEVEL], gram[m, m, COUNTS, COUNTS]
            spread = TAILS * _scatter(prior, group.extents, level, m, t) + (counts[m, t] - level) ** 2
            stiffness[i] = (TAILS + 1) / spread
            pull[i] = gram[m, m, columns, COUNTS] + stiffness[i] * level
            for j in range(i):
                inverse[i, j] = inverse[j, i] = gram[m, lit[j], COUNTS, COUNTS]
            inverse[i, i] = (own + stiffness[i]) * (PINNED if pinned >> i & 1 else 1.0)
        _invert(inverse, size)
        for i in range(size):
            value = 0.0
            for j in range(size):
                value += inverse[i, j] * pull[j]
            counts[lit[i], t] = value
    for i in range(size):
        counts[lit[i], t] = max(counts[lit[i], t], 0.0)


@inner
def _frame_cost(group: Group, prior: Prior, t: int, size: int) -> float:
    """Return a frame's cost, less the χ² of its target, and note the worth of each sighting."""
    gram, lit, counts, columns, cost = group.gram, group.lit, group.counts, group.parameters.shape[1], 0.0
    for i in range(size):
        m = lit[i]
        own, level, light = gram[m, m, COUNTS, COUNTS], group.parameters[m, LEVEL], counts[m, t]
        cost += light * (light * own - 2 * gram[m, m, columns, COUNTS])
        outshone = 0.0
        for j in range(size):
            n = lit[j]
            common, other = gram[max(m, n), min(m, n), COUNTS, COUNTS], gram[n, n, COUNTS, COUNTS]
            if j < i:
                cost += 2 * light * counts[n, t] * common
            if counts[n, t] ** 2 * other > light**2 * own and j != i:
                overlap = min(abs(common) / (OVERLAPPING * math.sqrt(own * other) + 1e-30), 1.0)
                outshone = max(outshone, overlap * counts[n, t] ** 2 * other)
        scatter = _scatter(prior, group.extents, level, m, t)
        price = LIT + OCCAM * math.log(1 + scatter * own) + prior.mismatch**2 * outshone
        unusual = (TAILS + 1) * math.log(1 + (light - level) ** 2 / (TAILS * scatter))
        cost += price + unusual
        alone = 1 / group.inverse[i, i] - group.stiffness[0, i]  # what the frame itself says, beside the neighbours
        group.worth[m, t] = light * (light * alone + 2 * group.stiffness[0, i] * (light - level)) - price - unusual
    return cost


@inner
def _add_equations(group: Group, t: int, size: int) -> None:
    """Add a frame to the lower triangle of the normal equations, with its counts eliminated."""
    gram, lit, counts, hessian, slope = group.gram, group.lit, group.counts, group.hessian, group.step
    coupling, solved, columns = group.coupling[0], group.coupling[1], group.parameters.shape[1]
    for i in range(size):
        m = lit[i]
        if not group.is_free[m]:
            continue
        light, stiffness = counts[m, t], group.stiffness[0, i]
        for k in range(columns):
            p = m * columns + k
            if k == LEVEL:
                slope[p] += stiffness * (light - group.parameters[m, LEVEL])
                hessian[p, p] += stiffness
                for j in range(size):
                    coupling[p, j] = -stiffness if j == i else 0.0
            else:
                slope[p] += light * gram[m, m, columns, k]
                for j in range(size):
                    n = lit[j]
                    coupling[p, j] = light * (
                        gram[m, n, k, COUNTS] if n < m or (n == m and k > COUNTS) else gram[n, m, COUNTS, k]
                    )
                    slope[p] -= counts[n, t] * coupling[p, j]
            for j in range(size):
                value = 0.0
                for other in range(size):
                    value += coupling[p, other] * group.inverse[other, j]
                solved[p, j] = value
            for j in range(i + 1):
                n = lit[j]
                if not group.is_free[n]:
                    continue
                for column in range(k + 1 if n == m else columns):
                    q = n * columns + column
                    value = 0.0 if LEVEL in (k, column) else light * counts[n, t] * gram[m, n, k, column]
                    for other in range(size):
                        value -= solved[p, other] * coupling[q, other]
                    hessian[p, q] += value


@shared
def evaluate(group: Group, prior: Prior) -> float:
    """Return the group's cost, and fill its counts and its normal equations. The members' planes must be filled."""
    members, columns, extents, cost = group.layout[SIZE], group.parameters.shape[1], group.extents, 0.0
    for p in range(members * columns):
        group.step[p] = 0
        for q in range(p + 1):
            group.hessian[p, q] = 0
    for m in range(members):
        if extents[m, END] > extents[m, FIRST]:
            cost += prior.birth
            for k in range(columns):
                precision, excess = prior.columns[PRECISION, k], group.parameters[m, k] - prior.columns[USUAL, k]
                cost += precision * excess**2
                if group.is_free[m]:
                    group.step[m * columns + k] = -precision * excess
                    group.hessian[m * columns + k, m * columns + k] = precision
    for t in range(group.window[FIRST], group.window[END]):
        size, target = 0, target_of(group.layout, group.window, t)
        for m in range(members):
            if extents[m, FIRST] <= t < extents[m, END]:
                group.lit[size] = m
                size += 1
                for n in group.lit[:size]:
                    multiply(group.planes, group.layout, group.spans, columns, target, m, n, group.gram[m, n])
        if size:
            _solve_counts(group, prior, t, size)
            cost += _frame_cost(group, prior, t, size)
            _add_equations(group, t, size)
    return cost

"""Compiled search for one frame's molecules.

It lowers χ² + price · (number of molecules) by local moves: add a molecule at a peak of the residual, split one
that is too wide, or merge two. Each move refits the neighbours that overlap it, and nothing else.
"""

from __future__ import annotations

import math

import numpy as np

from ..compiled import compiled
from .patch import (
    bounding_box,
    curvature,
    draw,
    factorise,
    fit_jointly,
    forward_substitute,
    gather,
    misfit,
)
from .spot import COUNTS, PHASES, Spot, X, Y

STATE = -1  # the column after a molecule's parameters
SETTLED, TO_SPLIT, TO_POLISH = 0.0, 1.0, 2.0
GROUP, LEAST_OVERLAP = 5, 0.04
SWEEPS = 6
# Far fewer splits are tried than there are pixels, so they need less evidence than a detection.
SPLIT_SHARE = 0.62


@compiled
def _overlap(spot: Spot, dy: float, dx: float) -> float:
    half = len(spot.overlap) // 2
    if abs(dy) >= half - 1 or abs(dx) >= half - 1:
        return 0.0
    return spot.overlap[int(half + dy + 0.5), int(half + dx + 0.5)]


@compiled
def _neighbours(molecules: np.ndarray, count: int, spot: Spot, y: float, x: float) -> np.ndarray:
    """Indices of the molecules that overlap most with one at (y, x), closest first."""
    found, scores, size = np.empty(GROUP + 1, np.int64), np.empty(GROUP + 1), 0
    for m in range(count):
        dy, dx = molecules[m, Y] - y, molecules[m, X] - x
        score = _overlap(spot, dy, dx)
        if score > LEAST_OVERLAP:
            score -= 1e-3 * (abs(dy) + abs(dx))
            place = size
            while place > 0 and scores[place - 1] < score:
                found[place], scores[place] = found[place - 1], scores[place - 1]
                place -= 1
            found[place], scores[place] = m, score
            size = min(size + 1, GROUP)
    return found[:size]


@compiled
def _pick(molecules: np.ndarray, members: np.ndarray, spare: int) -> np.ndarray:
    """The parameters of the members, followed by `spare` unset rows."""
    rows = np.empty((len(members) + spare, molecules.shape[1] - 1))
    for m in range(len(members)):
        for k in range(rows.shape[1]):
            rows[m, k] = molecules[members[m], k]
    return rows


@compiled
def _try(
    residual: np.ndarray,
    root_weight: np.ndarray,
    spot: Spot,
    threshold: float,
    molecules: np.ndarray,
    count: int,
    members: np.ndarray,
    new: np.ndarray,
) -> int:
    """Fit `new` in place of the members, and keep it if that is better. Returns the new count, or −1."""
    if count + len(new) - len(members) > len(molecules):
        return -1
    old = _pick(molecules, members, len(new))
    for m in range(len(new)):
        for k in range(spot.parameters):
            old[len(members) + m, k] = new[m, k]
    box = bounding_box(old, spot.core, residual.shape[0], residual.shape[1])
    old = old[: len(members)]
    weights, error = gather(root_weight, box), gather(residual, box)
    before = 0.0
    for p in range(len(error)):
        error[p] *= weights[p]
        before += error[p] ** 2
    for m in range(len(old)):
        old[m, COUNTS] *= -1  # so that subtracting them puts their light back
    target = np.empty(len(error), np.float32)
    misfit(error, weights, old, spot, box, np.empty((spot.parameters * len(old), len(error)), np.float32), target)

    size, strength, after = len(new), np.empty(len(new)), 0.0
    while True:
        after = fit_jointly(target, weights, new[:size], spot, box, strength)
        weakest = 0
        for m in range(size):
            weakest = m if strength[m] < strength[weakest] else weakest
        if size == 0 or strength[weakest] >= threshold:
            break
        size -= 1
        for k in range(spot.parameters):
            new[weakest, k] = new[size, k]
    price = (SPLIT_SHARE * threshold) ** 2
    if len(new) != len(old) and before - after < max(price * (size - len(old)), 1.0 if size >= len(old) else -np.inf):
        return -1

    for m in range(len(old)):
        draw(residual, spot.table, old[m, Y], old[m, X], -old[m, COUNTS])
    for m in range(size):
        draw(residual, spot.table, new[m, Y], new[m, X], -new[m, COUNTS])
        place = members[m] if m < len(old) else count + m - len(old)
        for k in range(spot.parameters):
            molecules[place, k] = new[m, k]
        if len(new) != len(old) or size != len(old):
            molecules[place, STATE] = TO_SPLIT
    for m in range(size, len(old)):  # fill each gap with the last molecule
        gap, count = members[m], count - 1
        for k in range(molecules.shape[1]):
            molecules[gap, k] = molecules[count, k]
        for later in range(m + 1, len(old)):
            members[later] = gap if members[later] == count else members[later]
    return count + max(size - len(old), 0)


@compiled
def _correlate(image: np.ndarray, pattern: np.ndarray, core: np.ndarray, out: np.ndarray) -> None:
    """out[y, x] = Σ image[y + v, x + u] · pattern[v, u] over the core, with v and u from the pattern's centre."""
    height, width = image.shape
    half = len(pattern) // 2
    for y in range(height):
        line = out[y]
        line[:] = 0
        for v in range(max(core[0] + 1, -y), min(core[1], height - y)):
            source = image[y + v]
            for u in range(core[2] + 1, core[3]):
                factor, first = pattern[half + v, half + u], max(0, -u)
                for n in range(width - abs(u)):
                    line[np.uintp(first + n)] += factor * source[np.uintp(first + n + u)]


@compiled
def _is_summit(score: np.ndarray, spot: Spot, y: int, x: int) -> bool:
    """Whether no higher score nearby could be the cause of this one, through a ring or a second lobe."""
    reach = max(spot.core[1] - spot.core[0], spot.core[3] - spot.core[2]) - 2
    for near in (1, reach):
        for v in range(max(y - near, 0), min(y + near + 1, score.shape[0])):
            for u in range(max(x - near, 0), min(x + near + 1, score.shape[1])):
                if score[v, u] > score[y, x] and (
                    near == 1 or 2 * _overlap(spot, v - y, u - x) * score[v, u] > score[y, x]
                ):
                    return False
    return True


@compiled
def _revise(
    residual: np.ndarray,
    root_weight: np.ndarray,
    spot: Spot,
    threshold: float,
    molecules: np.ndarray,
    count: int,
    m: int,
) -> int:
    """Try to split molecule `m`, or else to merge it with a close neighbour. Returns the new count, or −1."""
    y, x, counts = molecules[m, Y], molecules[m, X], molecules[m, COUNTS]
    excess, angle, moment, _, _ = curvature(residual, root_weight, spot, y, x)
    members = _neighbours(molecules, count, spot, y, x)
    if excess > 0.6 * SPLIT_SHARE * threshold:
        new = _pick(molecules, members, 1)
        half = min(max(math.sqrt(moment / counts), 0.4 * spot.sigma), 1.2 * spot.sigma)
        for row, side in ((0, half), (len(members), -half)):
            new[row, Y], new[row, X], new[row, COUNTS] = (
                y + side * math.cos(angle),
                x + side * math.sin(angle),
                counts / 2,
            )
        return _try(residual, root_weight, spot, threshold, molecules, count, members, new)
    if len(members) > 1:
        other = molecules[members[1]]
        if math.hypot(other[Y] - y, other[X] - x) < 1.3 * spot.sigma:
            new = _pick(molecules, members[1:], 0)
            share = counts / (counts + other[COUNTS])
            new[0, Y] += share * (y - other[Y])
            new[0, X] += share * (x - other[X])
            new[0, COUNTS] += counts
            return _try(residual, root_weight, spot, threshold, molecules, count, members, new)
    return -1


@compiled
def _polish(
    residual: np.ndarray,
    root_weight: np.ndarray,
    spot: Spot,
    threshold: float,
    molecules: np.ndarray,
    count: int,
    state: float,
) -> int:
    """Refit each molecule in the given state with its neighbours, and move the closest on to the next state."""
    for m in range(count - 1, -1, -1):
        if m < count and molecules[m, STATE] == state:
            members = _neighbours(molecules, count, spot, molecules[m, Y], molecules[m, X])
            for k in range(min(len(members), 2 if len(members) == GROUP else GROUP)):
                molecules[members[k], STATE] = TO_SPLIT
            new = _pick(molecules, members, 0)
            count = _try(residual, root_weight, spot, threshold, molecules, count, members, new)
    return count


@compiled
def search_frame(
    residual: np.ndarray, root_weight: np.ndarray, spot: Spot, threshold: float, molecules: np.ndarray, count: int
) -> int:
    """Find a frame's molecules, starting from the first `count` rows of `molecules`. Returns how many there are.

    `residual` holds the frame above its background on entry, and what the molecules leave of it on return.
    """
    height, width = residual.shape
    for m in range(count):
        draw(residual, spot.table, molecules[m, Y], molecules[m, X], -molecules[m, COUNTS])
        molecules[m, STATE] = TO_POLISH
    count = _polish(residual, root_weight, spot, threshold, molecules, count, TO_POLISH)

    pattern = spot.table[PHASES // 2, PHASES // 2]
    weighted, score, scale = np.empty_like(residual), np.empty_like(residual), np.empty_like(residual)
    squares, tried = np.empty_like(pattern), np.zeros((height, width), np.bool_)
    for v in range(len(pattern)):
        for u in range(len(pattern)):
            squares[v, u] = pattern[v, u] ** 2
    for y in range(height):
        for x in range(width):
            weighted[y, x] = root_weight[y, x] ** 2
    _correlate(weighted, squares, spot.core, scale)
    for y in range(height):
        for x in range(width):
            scale[y, x] = np.float32(1) / np.sqrt(scale[y, x] + np.float32(1e-20))

    least = np.float32(0.7 * threshold)  # a molecule between pixels, or beside another, scores low until it is fitted
    for sweep in range(SWEEPS):
        for y in range(height):
            for x in range(width):
                weighted[y, x] = residual[y, x] * root_weight[y, x] ** 2
        _correlate(weighted, pattern, spot.core, score)
        for y in range(height):
            for x in range(width):
                score[y, x] *= scale[y, x]
        moves = 0
        for y in range(height):
            for x in range(width):
                if score[y, x] > least and not tried[y, x] and _is_summit(score, spot, y, x):
                    members = _neighbours(molecules, count, spot, float(y), float(x))
                    new = _pick(molecules, members, 1)
                    new[-1, Y], new[-1, X], new[-1, COUNTS] = y, x, score[y, x] * scale[y, x]
                    changed = _try(residual, root_weight, spot, threshold, molecules, count, members, new)
                    tried[y, x] = changed <= count
                    moves += changed >= 0
                    count = changed if changed >= 0 else count
        for m in range(count - 1, -1, -1):
            if m < count and molecules[m, STATE] == TO_SPLIT:
                molecules[m, STATE] = SETTLED
                changed = _revise(residual, root_weight, spot, threshold, molecules, count, m)
                moves += changed >= 0
                count = changed if changed >= 0 else count
        if moves == 0 or sweep == SWEEPS - 1:
            break
    return count


@compiled
def describe(residual: np.ndarray, root_weight: np.ndarray, spot: Spot, molecules: np.ndarray) -> np.ndarray:
    """For each molecule: its position's standard error, its excess variance in px², and that excess's SNR."""
    out = np.empty((len(molecules), 3))
    for m in range(len(molecules)):
        y, x, counts = molecules[m, Y], molecules[m, X], molecules[m, COUNTS]
        group = _pick(molecules, _neighbours(molecules, len(molecules), spot, y, x), 0)
        box = bounding_box(group, spot.core, residual.shape[0], residual.shape[1])
        weights, size = gather(root_weight, box), spot.parameters * len(group)
        basis, factor = np.empty((size, len(weights)), np.float32), np.empty((size, size))
        misfit(weights, weights, group, spot, box, basis, np.empty(len(weights), np.float32))
        factorise(basis, size, 1e-6, factor)
        variance = 0.0
        for axis in (Y, X):
            unit = np.zeros(size)
            unit[axis] = 1
            variance += forward_substitute(factor, unit) / 2
        _, _, _, moment, significance = curvature(residual, root_weight, spot, y, x)
        out[m, 0], out[m, 1], out[m, 2] = math.sqrt(variance) / counts, moment / counts, significance
    return out

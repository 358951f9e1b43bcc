"""Compiled search for one frame's molecules.

It lowers χ² + price · (number of molecules) by local moves: add a molecule at a peak of the residual, split one
that is too wide, or merge two. Each move refits the neighbours that overlap it, and nothing else.
"""

from __future__ import annotations

import math

import numpy as np

from ..compiled import compiled
from .imaging import draw
from .moves import (
    GROUP,
    SETTLED,
    STATE,
    TO_POLISH,
    TO_REVISE,
    Search,
    neighbours,
    overlap_at,
    pick,
    try_move,
)
from .patch import curvature
from .spot import COUNTS, FIRST_SHAPE, Spot, X, Y

SWEEPS = 6
ALWAYS, IF_BETTER = np.True_, np.False_  # with Python's own, Numba would compile each move twice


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
                    near == 1 or 2 * overlap_at(spot, v - y, u - x) * score[v, u] > score[y, x]
                ):
                    return False
    return True


@compiled
def _to_twin(molecule: np.ndarray, spot: Spot) -> bool:
    """Give the molecule the shape from the other side of the focus, if there is one like its own."""
    shape = molecule[FIRST_SHAPE]
    molecule[FIRST_SHAPE] = spot.twins[round((shape + 1) / 2 * (len(spot.twins) - 1))]
    return abs(molecule[FIRST_SHAPE] - shape) > 0.2


@compiled
def _revise(search: Search, spot: Spot, count: int, m: int) -> int:
    """Try molecule `m` with its twin shape, split in two, or merged with a neighbour. Returns the new count, or −1."""
    molecules, flexible = search.molecules, spot.parameters > FIRST_SHAPE
    y, x, counts = molecules[m, Y], molecules[m, X], molecules[m, COUNTS]
    excess, angle, moment, _, _ = curvature(search.residual, search.root_weight, spot, molecules[m], search.scratch)
    members = neighbours(molecules, count, spot, y, x)
    if flexible:
        new = pick(molecules, spot, members[:1], 0)
        changed = try_move(search, spot, count, members[:1], new, IF_BETTER) if _to_twin(new[0], spot) else -1
        if changed >= 0:
            return changed
    if excess > 0.6 * math.sqrt(search.price):
        new = pick(molecules, spot, members, 1)
        half = min(max(math.sqrt(moment / counts), 0.4 * spot.sigma), 1.2 * spot.sigma)
        for row, side in ((0, half), (len(members), -half)):
            new[row, Y], new[row, X] = y + side * math.cos(angle), x + side * math.sin(angle)
            new[row, COUNTS] = counts / 2
            for k in range(FIRST_SHAPE, spot.parameters):
                new[row, k] = molecules[m, k]
        changed = try_move(search, spot, count, members, new, IF_BETTER)
        if changed >= 0 or not flexible:
            return changed
    if len(members) > 1:
        other = molecules[members[1]]
        # One wide molecule can pass for two that lie well apart.
        if math.hypot(other[Y] - y, other[X] - x) < (2.5 if flexible else 1.3) * spot.sigma:
            new = pick(molecules, spot, members[1:], 0)
            share = counts / (counts + other[COUNTS])
            for k in range(spot.parameters):
                new[0, k] += counts if k == COUNTS else share * (molecules[m, k] - other[k])
            changed = try_move(search, spot, count, members, new.copy(), IF_BETTER)
            if changed < 0 and flexible and _to_twin(new[0], spot):
                return try_move(search, spot, count, members, new, IF_BETTER)
            return changed
    return -1


@compiled
def _polish(search: Search, spot: Spot, count: int) -> int:
    """Refit each molecule that waits for it with its neighbours, and pass the closest of them on to be revised."""
    molecules = search.molecules
    for m in range(count - 1, -1, -1):
        if m < count and molecules[m, STATE] == TO_POLISH:
            members = neighbours(molecules, count, spot, molecules[m, Y], molecules[m, X])
            for k in range(min(len(members), 2 if len(members) == GROUP else GROUP)):
                molecules[members[k], STATE] = TO_REVISE
            count = try_move(search, spot, count, members, pick(molecules, spot, members, 0), ALWAYS)
    return count


@compiled
def search_frame(search: Search, spot: Spot, count: int) -> int:
    """Find a frame's molecules, starting from the first `count` rows of `search.molecules`. Returns how many there are.

    `search.residual` holds the frame above its background on entry, and what the molecules leave of it on return.
    """
    residual, root_weight, molecules = search.residual, search.root_weight, search.molecules
    height, width = residual.shape
    for m in range(count):
        draw(residual, spot, molecules[m], -1.0, search.scratch)
        molecules[m, STATE] = TO_POLISH
    count = _polish(search, spot, count)

    pattern = spot.pattern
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

    least = np.float32(
        0.7 * search.threshold
    )  # a molecule between pixels, or beside another, scores low until it is fitted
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
                    members = neighbours(molecules, count, spot, float(y), float(x))
                    new = pick(molecules, spot, members, 1)
                    new[-1, Y], new[-1, X], new[-1, COUNTS] = y, x, score[y, x] * scale[y, x]
                    changed = try_move(search, spot, count, members, new, IF_BETTER)
                    tried[y, x] = changed <= count
                    moves += changed >= 0
                    count = changed if changed >= 0 else count
        for m in range(count - 1, -1, -1):
            if m < count and molecules[m, STATE] == TO_REVISE:
                molecules[m, STATE] = SETTLED
                changed = _revise(search, spot, count, m)
                moves += changed >= 0
                count = changed if changed >= 0 else count
        if moves == 0 or sweep == SWEEPS - 1:
            break
    return count

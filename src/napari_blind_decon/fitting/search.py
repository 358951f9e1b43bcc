"""Compiled search for a frame's molecules.

It lowers χ² + penalty · (number of molecules) by local moves: add a molecule at a peak of the residual, split one
that is too wide, or merge two. Each move refits the neighbours that overlap it, and nothing else.
"""

from __future__ import annotations

import math

import numpy as np

from ..compiled import inner, outer
from .curvature import curvature
from .moves import NEW, SETTLED, STATE, TO_POLISH, TO_REVISE, Search, copy_row, neighbours, pick, try_move
from .patch import STEP
from .peaks import Matcher, begin_frame, find_peaks, vertex
from .spot import COUNTS, FIRST_SHAPE, Spot, X, Y
from .workspace import GROUP, Workspace, put, take_frame

SWEEPS = 6
LEAST_SCORE = 0.7  # of the threshold; a molecule between pixels, or beside another, scores low until it is fitted
MERGED = 1.7  # σ²; two molecules that differ by more from any one are not worth trying as one
TWIN, SPLIT, MERGE, MERGE_AS_TWIN = range(4)  # the revisions of a molecule, in the order that they are tried


@inner
def _group(work: Workspace, spot: Spot, search: Search, count: int, y: float, x: float) -> int:
    """Make the neighbours of (y, x) the members, and the start of a move. Returns how many there are."""
    size = neighbours(search.molecules[:count], spot, y, x, search.members, work.vectors[STEP])
    pick(search.molecules, search.members[:size], search.rows[NEW:])
    return size


@inner
def _step_of(shape: float, table: np.ndarray) -> int:
    """Return a shape's row in a table that has even steps of the first shape coordinate."""
    return int((shape + 1) / 2 * (len(table) - 1) + 0.5)


@inner
def _joint_shape(first: np.ndarray, second: np.ndarray, share: float, spreads: np.ndarray) -> tuple[float, float]:
    """Return the shape that is spread most like two molecules together, and how far off that is, in px²."""
    dy, dx, best, least = first[Y] - second[Y], first[X] - second[X], 0, np.inf
    a, b = spreads[_step_of(first[FIRST_SHAPE], spreads)], spreads[_step_of(second[FIRST_SHAPE], spreads)]
    apart = dy * dy, dx * dx, dy * dx
    for step in range(len(spreads)):
        distance = 0.0
        for k in range(3):
            distance += (share * a[k] + (1 - share) * (b[k] + share * apart[k]) - spreads[step, k]) ** 2
        if distance < least:
            best, least = step, distance
    return 2 * best / (len(spreads) - 1) - 1, math.sqrt(least)


@inner
def _to_twin(molecule: np.ndarray, twins: np.ndarray) -> bool:
    """Give the molecule the shape from the other side of the focus, if there is one like its own."""
    twin = twins[_step_of(molecule[FIRST_SHAPE], twins)]
    if abs(twin - molecule[FIRST_SHAPE]) <= 0.2:
        return False
    molecule[FIRST_SHAPE] = twin
    return True


@inner
def _revision(work: Workspace, spot: Spot, search: Search, m: int, size: int, kind: int) -> tuple[int, int]:
    """Set up a move for molecule `m`, the first of `size` members. Returns how many it replaces by how many, or 0s."""
    molecules, members, new = search.molecules, search.members, search.rows[NEW:]
    y, x, counts, flexible = molecules[m, Y], molecules[m, X], molecules[m, COUNTS], spot.parameters > FIRST_SHAPE
    pick(molecules, members[kind >= MERGE : size], new)
    if kind == TWIN:
        return (1, 1) if flexible and _to_twin(new[0], spot.twins) else (0, 0)
    if kind == SPLIT:
        excess, angle, moment = curvature(work, spot, molecules[m])
        if not excess > 0.6 * math.sqrt(search.penalty):
            return 0, 0
        spread, shape = moment / counts, 0.0
        if flexible:  # its shape may have taken up a part of their distance, so both start from a usual one
            shape = (molecules[m, FIRST_SHAPE] + 2 * spot.prior[0, 0]) / 3
            own, usual = _step_of(molecules[m, FIRST_SHAPE], spot.spreads), _step_of(shape, spot.spreads)
            for k, share in enumerate((math.cos(angle) ** 2, math.sin(angle) ** 2, math.sin(2 * angle))):
                spread += share * (spot.spreads[own, k] - spot.spreads[usual, k])
        half = min(math.sqrt(max(spread, (0.4 * spot.sigma) ** 2)), 1.5 * spot.sigma)
        for row, side in ((0, half), (size, -half)):
            copy_row(molecules, m, new, row)
            new[row, Y] = min(max(y + side * math.cos(angle), -spot.outside), work.height - 1 + spot.outside)
            new[row, X] = min(max(x + side * math.sin(angle), -spot.outside), work.width - 1 + spot.outside)
            new[row, COUNTS] = counts / 2
            if flexible:
                new[row, FIRST_SHAPE] = shape
        return size, size + 1
    if size < 2:
        return 0, 0
    share, shape = counts / (counts + new[0, COUNTS]), 0.0
    unlike = (new[0, Y] - y) ** 2 + (new[0, X] - x) ** 2
    if flexible:  # one wide molecule can pass for two that lie well apart
        shape, unlike = _joint_shape(molecules[m], new[0], share, spot.spreads)
    if unlike > MERGED * spot.sigma**2:
        return 0, 0
    for k in range(spot.parameters):
        new[0, k] += counts if k == COUNTS else share * (molecules[m, k] - new[0, k])
    if flexible:
        new[0, FIRST_SHAPE] = shape
    return (size, size - 1) if kind == MERGE or (flexible and _to_twin(new[0], spot.twins)) else (0, 0)


@inner
def _addition(work: Workspace, spot: Spot, search: Search, matcher: Matcher, count: int, v: int, u: int) -> int:
    """Set up a move that adds a molecule at this summit of the score. Returns how many neighbours it has."""
    score = matcher.score
    y = v - work.border + vertex(score[v - 1, u], score[v, u], score[v + 1, u])
    x = u - work.border + vertex(score[v, u - 1], score[v, u], score[v, u + 1])
    size = _group(work, spot, search, count, y, x)
    new = search.rows[NEW + size]
    template = int(matcher.best[v, u])
    new[Y], new[X], new[COUNTS] = y, x, score[v, u] * matcher.scales[template, v, u]
    for k in range(FIRST_SHAPE, spot.parameters):
        new[k] = spot.starts[template, k - FIRST_SHAPE]
    return size


@outer
def search_frames(
    work: Workspace,
    spot: Spot,
    search: Search,
    matcher: Matcher,
    frames: np.ndarray,
    variance: np.ndarray,
    weight: np.ndarray,
    known: np.ndarray,
    bounds: np.ndarray,
    found: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill `found` with the frames' molecules, and `counts` with their numbers. `frames` keep what those leave.

    Frame t starts from the molecules known[bounds[t] : bounds[t + 1]], each with its STATE, and comes without them.
    All moves are tried from here, since each further level of calls would compile them anew.
    """
    molecules, width, done = search.molecules, matcher.score.shape[1], 0
    for t in range(len(frames)):
        put(work, frames[t], work.residual)
        put(work, variance[t], work.variance)
        count = bounds[t + 1] - bounds[t]
        for m in range(count):
            copy_row(known, bounds[t] + m, molecules, m)
        for m in range(count - 1, -1, -1):  # refit the known ones, and have them revised
            if m < count and molecules[m, STATE] == TO_POLISH:
                size = _group(work, spot, search, count, molecules[m, Y], molecules[m, X])
                for k in range(min(size, 2 if size == GROUP else GROUP)):
                    molecules[search.members[k], STATE] = TO_REVISE
                count = try_move(work, spot, search, count, size, size, True)
        begin_frame(work, matcher, weight[t])
        for _ in range(SWEEPS):
            moves = 0
            for peak in matcher.peaks[: find_peaks(work, spot, matcher, LEAST_SCORE * search.threshold)]:
                v, u = divmod(peak, width)
                size = _addition(work, spot, search, matcher, count, v, u)
                changed = try_move(work, spot, search, count, size, size + 1, False)
                matcher.tried[v, u] = changed <= count
                if changed >= 0:
                    count, moves = changed, moves + 1
            for m in range(count - 1, -1, -1):
                if m >= count or molecules[m, STATE] != TO_REVISE:
                    continue
                molecules[m, STATE] = SETTLED
                neighbourhood = _group(work, spot, search, count, molecules[m, Y], molecules[m, X])
                for kind in range(MERGE_AS_TWIN + 1):
                    replaced, size = _revision(work, spot, search, m, neighbourhood, kind)
                    changed = try_move(work, spot, search, count, replaced, size, False) if replaced else -1
                    if changed >= 0:
                        count, moves = changed, moves + 1
                        break
            if not moves:
                break
        for m in range(count):
            copy_row(molecules, m, found, done + m)
        counts[t], done = count, done + count
        take_frame(work, frames[t])

"""Compiled trial of moves. Each changes a few blinks, refits them among their neighbours, and is kept if it helps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...compiled import inner, outer
from ..spot import X, Y
from .blink import LEVEL, Prior
from .cost import evaluate
from .descent import advance, best_trim, solve, variance_of
from .group import END, FIRST, MEMBERS, SIZE, Group, Views
from .planes import add_light, exchange, fill, lay_out

EDITS = 3  # blinks that one move can change
NOBODY, NEWBORN = -1, -2  # in place of a blink's index
UNTOUCHED, REFITTED, CHANGED = range(3)  # what has become of a blink
ALWAYS = -np.inf  # the hurdle of a move that only refits
LONGER = 4  # times the frames that a move is about; a blink that lasts longer keeps its place
MOST_STEPS = 14
SMALL_GAIN = 0.15  # of the cost; after a step that promises less, a blink is within a fraction of its uncertainty
NEARLY = 2.0  # the same, from where on the ends are trimmed
HOPE = 3.0  # a fit seldom gains more than this many times what its next step promises


class Moves(NamedTuple):
    """A row for each move."""

    edited: np.ndarray  # EDITS indices of blinks, ending in NOBODY
    extents: np.ndarray  # the FIRST and END that each is given. One without a frame is dropped
    starts: np.ndarray  # the parameters that each starts from, or NaN for those that it has
    window: np.ndarray  # the FIRST and END of the frames that the move is about
    hurdle: np.ndarray  # the least fall in cost


class Store(NamedTuple):
    """Blinks while moves are tried, with room for more."""

    parameters: np.ndarray
    variances: np.ndarray
    extents: np.ndarray
    starts: np.ndarray  # of each one's counts
    counts: np.ndarray
    fates: np.ndarray
    used: np.ndarray  # how many blinks, and how many counts


@inner
def _gather(store: Store, moves: Moves, n: int, neighbours: np.ndarray, group: Group, places: np.ndarray) -> int:
    """Make the blinks of a move and their neighbours the members, as they are now.

    Returns how many `places` they have before and after the move, or 0 if an earlier move has outdated this one.
    """
    size, members, window = 0, group.members, group.window
    for blink in moves.edited[n]:
        if blink >= 0 and store.fates[blink] == CHANGED:
            return 0
        if blink != NOBODY:
            members[size] = blink
            size += 1
    edits, count = size, 0
    for blink in neighbours:
        is_new = size < MEMBERS and blink >= 0 and store.extents[blink, END] > store.extents[blink, FIRST]
        for m in range(edits):
            is_new &= members[m] != blink
        if is_new:
            members[size] = blink
            size += 1
    first, end = moves.window[n, FIRST], moves.window[n, END]
    window[FIRST], window[END] = first, end
    for m in range(size):
        blink, extent = members[m], group.extents[m]
        for k in range(group.parameters.shape[1]):
            group.parameters[m, k] = store.parameters[blink, k] if blink >= 0 else moves.starts[n, m, k]
        for side in (FIRST, END):
            extent[side] = store.extents[blink, side] if blink >= 0 else first
        group.is_free[m] = extent[END] - extent[FIRST] <= LONGER * (end - first)
        if group.is_free[m]:
            window[FIRST], window[END] = min(window[FIRST], extent[FIRST]), max(window[END], extent[END])
        else:  # it may gain or lose an end, and the frame beside that is then priced otherwise
            window[FIRST] = min(window[FIRST], max(first - 1, 0))
            window[END] = max(window[END], min(end + 1, group.counts.shape[1]))
        for t in range(extent[FIRST], extent[END]):
            group.counts[m, t] = store.counts[store.starts[blink] + t - extent[FIRST]]
        places[count, Y], places[count, X] = group.parameters[m, Y], group.parameters[m, X]
        count += 1
        if m < edits and not math.isnan(moves.starts[n, m, Y]):
            places[count, Y], places[count, X] = moves.starts[n, m, Y], moves.starts[n, m, X]
            count += 1
    group.layout[SIZE] = size
    return count


@inner
def _edit(moves: Moves, n: int, group: Group) -> None:
    """Give the members what the move has for them. New frames, and all of one with a new level, start at the level."""
    for m in range(EDITS):
        if moves.edited[n, m] == NOBODY:
            break
        is_moved = False
        for k in range(group.parameters.shape[1]):
            if group.is_free[m] and not math.isnan(moves.starts[n, m, k]):
                group.parameters[m, k], is_moved = moves.starts[n, m, k], is_moved or k == LEVEL
        for t in range(moves.extents[n, m, FIRST], moves.extents[n, m, END]):
            if is_moved or not group.extents[m, FIRST] <= t < group.extents[m, END]:
                group.counts[m, t] = group.parameters[m, LEVEL]
        group.extents[m, FIRST], group.extents[m, END] = moves.extents[n, m, FIRST], moves.extents[n, m, END]


@inner
def _keep(store: Store, group: Group, edits: int, is_refit: bool) -> bool:
    """Put the members into the store. Returns whether it had room."""
    size, columns = group.layout[SIZE], group.parameters.shape[1]
    if store.used[0] + size > len(store.fates) or store.used[1] + size * group.counts.shape[1] > len(store.counts):
        return False
    for m in range(size):
        blink, first, end = group.members[m], group.extents[m, FIRST], group.extents[m, END]
        if blink == NEWBORN:
            blink = store.used[0]
            store.used[0] += 1
        fate = UNTOUCHED if is_refit else CHANGED if m < edits else REFITTED
        if first != store.extents[blink, FIRST] or end != store.extents[blink, END]:
            store.extents[blink, FIRST], store.extents[blink, END], fate = first, end, CHANGED
            store.starts[blink] = store.used[1]
            store.used[1] += end - first
        store.fates[blink] = max(store.fates[blink], fate)
        for t in range(first, end):
            store.counts[store.starts[blink] + t - first] = group.counts[m, t]
        for k in range(columns):
            store.parameters[blink, k] = group.parameters[m, k]
            if m < edits and group.is_free[m]:
                store.variances[blink, k] = variance_of(group, m * columns + k)
    return True


@outer
def try_moves(
    views: Views,
    group: Group,
    prior: Prior,
    store: Store,
    moves: Moves,
    neighbours: np.ndarray,
    room: np.ndarray,
) -> None:
    """Try the moves in order, each among its row of `neighbours`.

    `room` has a row of parameters for each member and each edit.
    """
    for n in range(len(moves.hurdle)):
        count = _gather(store, moves, n, neighbours[n], group, room)
        if not count or not lay_out(views, group, room[:count]):
            continue
        size, is_refit = group.layout[SIZE], moves.hurdle[n] == ALWAYS
        needed = cost = last = np.inf
        for step in range(MOST_STEPS + 1):
            for m in range(size):
                if not step or (group.is_free[m] and group.extents[m, END] > group.extents[m, FIRST]):
                    fill(views, group, m)
            if not step:
                exchange(views, group, False)
                add_light(group, 1.0)
            cost = evaluate(group, prior)
            promised = solve(group, prior)
            if not promised < np.inf:  # places index the spot's table, so NaN must never reach them
                cost = np.nan
                break
            saving, trimmed, first, end = best_trim(group, prior)
            if not step and not is_refit:  # what the blinks as they are could gain is no merit of the move
                needed = cost - min(promised, NEARLY * size) - moves.hurdle[n]
                _edit(moves, n, group)
            elif step == MOST_STEPS or (step > 1 and cost - saving - HOPE * promised > needed):
                break
            elif cost > last + NEARLY:  # that step went too far
                for m in range(size):
                    for k in range(room.shape[1]):
                        room[m, k] /= 2
                        group.parameters[m, k] -= room[m, k]
            elif trimmed >= 0 and (promised < NEARLY or last - cost < NEARLY):
                group.extents[trimmed, FIRST], group.extents[trimmed, END], last = first, end, np.inf
            elif promised < SMALL_GAIN or last - cost < SMALL_GAIN:
                break
            else:
                advance(group, prior, room)
                last = cost
        edits = 0
        while edits < EDITS and moves.edited[n, edits] != NOBODY:
            edits += 1
        if cost < needed and _keep(store, group, edits, is_refit):
            add_light(group, -1.0)
            exchange(views, group, True)

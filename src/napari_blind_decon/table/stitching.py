"""Numbering a movie's blinks. A block's end or the drift may have cut one into pieces, and these are joined."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..fitting.blinks.blink import best_of
from ..fitting.columns import has_z, positions
from ..fitting.links import FURTHEST, chain_starts
from ..fitting.neighbours import FrameTree
from .linking import merged_blinks
from .store import Table

SAME = 8.0  # χ² beyond its degrees of freedom, within which two pieces have one place
UNSTEADY = {"y": 0.03, "x": 0.03, "z": 10.0}  # px, and nm: by so much even a bright blink seems to move


def stitched(table: Table, sizes: Sequence[int], used: np.ndarray, check: Callable[[], None]) -> Table:
    """Return the table with its blinks numbered from 0, in order of their first frames.

    Args:
        table: Rows without drift, whose `blink` tells only the pieces of one block apart.
        sizes: How many rows each block has.
        used: The numbers of the frames that were searched.
        check: Called between blocks, to let the caller stop.
    """

    def blocks() -> Iterator[np.ndarray]:
        unfinished, their_last, count = merged_blinks(table.rows(0, 0)), np.empty(0, int), 0
        for end, size in zip(np.cumsum(sizes).tolist(), sizes, strict=True):
            check()
            rows = table.rows(end - size, end)
            if not size:
                continue
            own = merged_blinks(rows)
            by_piece = np.zeros(own["blink"].max() + 1, int)
            by_piece[own["blink"]] = np.arange(len(own))
            piece, last = by_piece[rows["blink"]], np.zeros(len(own), int)
            np.maximum.at(last, piece, np.searchsorted(used, rows["frame"]))
            pieces, last = np.concatenate([unfinished, own]), np.r_[their_last, last]
            start = chain_starts(_earlier(pieces, np.searchsorted(used, pieces["frame"]), last, len(unfinished)))
            new = np.flatnonzero(start == np.arange(len(pieces)))[len(unfinished) :]
            pieces["blink"][new] = count + np.arange(len(new))
            pieces["blink"] = pieces["blink"][start]
            rows["blink"] = pieces["blink"][len(unfinished) + piece]
            yield rows
            is_lit = last == last.max()
            unfinished, their_last, count = pieces[is_lit], last[is_lit], count + len(new)

    return Table(blocks(), table.dtype)


def _earlier(pieces: np.ndarray, first: np.ndarray, last: np.ndarray, known: int) -> np.ndarray:
    """Return the index of the piece that each one continues, or else its own. The first `known` continue none."""
    places = positions(pieces)
    before, after, _ = FrameTree(last + 1, places).pairs_with(FrameTree(first[known:], places[known:]), FURTHEST / 2)
    after = after + known
    misfit = np.zeros(len(before))
    for axis in "yxz" if has_z(pieces) else "yx":
        variances = pieces[f"uncertainty_{axis}"] ** 2 + UNSTEADY[axis] ** 2
        misfit += (pieces[axis][before] - pieces[axis][after]) ** 2 / (variances[before] + variances[after]) - 1
    kept = np.flatnonzero(misfit < SAME)
    for side in (before, after):
        kept = kept[best_of(side[kept], -misfit[kept])]
    earlier = np.arange(len(pieces))
    earlier[after[kept]] = before[kept]
    return earlier

"""The flag on the rows of fiducial beads. It stays with the fitted rows, so that beads are left out but never lost."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.lib import recfunctions

from ..fitting.beads import GAP, REACH, Beads
from ..fitting.columns import columns_of, dtype_with, has_beads, names_in, positions, standing_out
from ..fitting.links import track_numbers
from .drift import Drift
from .store import Table


def flagged(table: Table, beads: Beads, check: Callable[[], None]) -> Table:
    """Return the table with the column `bead`, if there are any."""
    if not beads.count:
        return table
    dtype = dtype_with(names_in(table.dtype) | {"bead"})

    def with_flag(rows: np.ndarray) -> np.ndarray:
        wider = recfunctions.require_fields(rows, dtype)
        wider["bead"] = beads.owns(rows)
        return wider

    return Table(map(with_flag, table.chunks(check)), dtype)


def listed(table: Table, check: Callable[[], None], *, keep_beads: bool = False) -> Table:
    """Return the rows and columns that users get. No row is too faint for its frame, or of a bead unless asked."""
    dtype = dtype_with(names_in(table.dtype) - columns_of("beads", "joint", "joint z"))
    if dtype == table.dtype:
        return table
    parts = (rows if keep_beads or not has_beads(rows) else rows[rows["bead"] == 0] for rows in table.chunks(check))
    return Table((recfunctions.require_fields(standing_out(rows), dtype) for rows in parts), dtype)


def bead_rows(table: Table, check: Callable[[], None]) -> np.ndarray:
    """Return the rows that are flagged."""
    none = table.rows(0, 0)
    if not has_beads(none):
        return none
    return np.concatenate([none, *(standing_out(rows[rows["bead"] > 0]) for rows in table.chunks(check))])


def bead_places(beads: Beads, drift: Drift | None) -> np.ndarray:
    """Return each bead's (y, x) without the drift, beginning with the one that was seen longest."""
    rows = drift.removed(beads.rows.copy()) if drift else beads.rows
    track = track_numbers(rows, GAP, REACH)
    places: list[np.ndarray] = []
    for each in np.argsort(-np.bincount(track)):
        place = np.median(positions(rows[track == each]), axis=0)
        places += [place] * all(np.linalg.norm(place - other) > beads.reach for other in places)
    return np.reshape(places, (-1, 2)).astype(float)

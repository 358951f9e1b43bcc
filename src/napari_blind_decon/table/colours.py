"""One table from two views that show different molecules."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib import recfunctions

from ..findings import Finding, doubt, of_two_views
from ..fitting.columns import blink_places, columns_of, dtype_with, names_in, positions
from ..model.calibration import Pairing
from ..progress import Progress
from .drift.path import HARMLESS, spread_of
from .localisations import Localisations
from .store import Table

DRIFT_STEPS = 1000


def two_colours(
    first: Localisations, second: Localisations, pairing: Pairing, progress: Progress, *, are_two_files: bool
) -> Localisations:
    """Return both views' rows in the first one's pixels. Its figures stand for the whole table."""
    ours, theirs = names_in(first.rows.dtype), names_in(second.rows.dtype)
    dtype = dtype_with((ours & theirs) | ((ours | theirs) & columns_of("beads")) | columns_of("views"))
    drifts, view_map = [_drift_taken_out(each) for each in (first, second)], pairing.view_map
    second_corner = np.array(second.origin[1:], float)
    if view_map is not None and pairing.own_beads != "paired":
        # The map is between the recorded frames. So both colours must have been moved alike, on average.
        second_corner -= drifts[1].mean(axis=0) - view_map.matrix @ drifts[0].mean(axis=0)

    def in_first_view(places: np.ndarray) -> np.ndarray:
        return (view_map.back(places - second_corner) if view_map else places - second_corner) + first.origin[1:]

    def coloured(channel: int, table: Table) -> Iterator[np.ndarray]:
        for chunk in table.chunks(progress.check):
            rows = np.zeros(len(chunk), dtype)
            recfunctions.assign_fields_by_name(rows, chunk)
            rows["channel"] = rows["share"] = channel
            rows["blink"] = 2 * rows["blink"] + channel
            if channel:
                own, joint = (in_first_view(places) for places in (positions(rows), blink_places(rows)))
                rows["y"], rows["x"] = own.T
                rows["to_blink_y"], rows["to_blink_x"] = (joint - own).T
            yield rows

    has_drifted = are_two_files and max(map(spread_of, drifts)) > HARMLESS
    return replace(
        first,
        rows=Table(_interleaved(coloured(0, first.rows), coloured(1, second.rows), dtype), dtype),
        findings=(*_doubts(pairing, has_drifted=has_drifted), *of_two_views(first.findings, second.findings)),
        beads=max(first.beads or 0, second.beads or 0),
        pairing=pairing,
    )


def _doubts(pairing: Pairing, *, has_drifted: bool) -> list[Finding]:
    """Return reasons not to measure between the colours."""
    if pairing.view_map is None:
        return [doubt("table", "not registered")]
    doubts = []
    if pairing.own_beads == "unpaired":
        doubts.append(doubt("table", "other beads"))
    if pairing.own_beads != "paired" and has_drifted:
        doubts.append(doubt("table", "drift between"))
    return doubts


def _drift_taken_out(table: Localisations) -> np.ndarray:
    """Return the (y, x) in px by which a view's rows were moved back, at even steps through its movie."""
    if table.drift is None:
        return np.zeros((1, 2))
    return table.drift.at(table.origin[0] + np.linspace(0, table.shape[0] - 1, DRIFT_STEPS))[:, :2]


def _interleaved(first: Iterator[np.ndarray], second: Iterator[np.ndarray], dtype: np.dtype) -> Iterator[np.ndarray]:
    """Yield the rows of both in order of frame, holding only a chunk of each."""
    waiting = np.empty(0, dtype)
    for rows in first:
        last = rows["frame"][-1]
        while (not len(waiting) or waiting["frame"][-1] < last) and (more := next(second, None)) is not None:
            waiting = np.concatenate([waiting, more])
        due = np.searchsorted(waiting["frame"], last)
        both, waiting = np.concatenate([rows, waiting[:due]]), waiting[due:]
        yield both[np.argsort(both["frame"], kind="stable")]
    yield waiting
    yield from second

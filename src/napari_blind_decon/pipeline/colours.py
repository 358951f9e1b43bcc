"""One table from two views that show different molecules."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib import recfunctions

from ..fitting.columns import dtype_of, has_beads, has_z, positions
from ..progress import Progress
from ..report import Judgement, Report
from ..table.drift import Drift
from ..table.drift.path import HARMLESS, spread_of
from ..table.store import Table
from .pairing import worse_of
from .result import Result
from .source import origin

DRIFT_STEPS = 1000
NOT_REGISTERED = (
    "The two views are not registered: they show different molecules, and fewer than three beads in both. Each colour "
    "stays in its own view's coordinates, so don't measure between them. Give a picture of beads, or earlier results "
    "under Register by (--register-by)."
)
OTHER_BEADS = (
    "The beads in the two views don't meet by the map that was given, so a camera may have moved since. Don't measure "
    "between the colours, unless each bead shows in one view only. Record a new picture of beads."
)
DRIFT_BETWEEN = (
    "The specimen drifts, and no bead shows in both files. If they were recorded one after the other, the colours lie "
    "apart by the drift between them. Add beads to the specimen."
)


def two_colours(
    result: Result, first: tuple[Table, Report], second: tuple[Table, Report], progress: Progress
) -> tuple[Table, Report]:
    report, view_map = worse_of(first[1], second[1], "table"), result.pairing.view_map
    columns = [table.rows(0, 0) for table, _ in (first, second)]
    dtype = dtype_of(z=all(map(has_z, columns)), views=True, beads=any(map(has_beads, columns)))
    corners = [np.array(origin(each[1].settings)[1:]) for each in (first, second)]
    shifts = [np.array([each[1].settings.shift_y, each[1].settings.shift_x]) for each in (first, second)]
    drifts = [_drift_taken_out(each[1]) for each in (first, second)]
    is_unchecked = view_map is not None and result.pairing.own_beads != "paired"
    if view_map is not None and is_unchecked:
        # The map is between the recorded frames. So both colours must have been moved alike, on average.
        shifts[1] = shifts[1] + drifts[1].mean(axis=0) - view_map.matrix @ drifts[0].mean(axis=0)

    def coloured(channel: int, table: Table) -> Iterator[np.ndarray]:
        for chunk in table.chunks(progress.check):
            rows = np.zeros(len(chunk), dtype)
            recfunctions.assign_fields_by_name(rows, chunk)
            rows["channel"] = rows["share"] = channel
            if channel:
                places = positions(rows) - corners[1] + shifts[1]
                rows["y"], rows["x"] = ((view_map.back(places) if view_map else places) + corners[0] - shifts[0]).T
            yield rows

    table = Table(_interleaved(coloured(0, first[0]), coloured(1, second[0]), dtype), dtype)
    doubts = {"not registered": NOT_REGISTERED} if view_map is None else {}
    if is_unchecked and result.pairing.own_beads == "unpaired":
        doubts["other beads"] = OTHER_BEADS
    if is_unchecked and report.settings.second is not None and max(map(spread_of, drifts)) > HARMLESS:
        doubts["drift between"] = DRIFT_BETWEEN
    if doubts:
        own = {g.code: g.text for g in report.grounds if g.about == "table"}
        report = report.judged("table", Judgement("doubtful", doubts | own))
    assert report.molecules is not None and second[1].molecules is not None
    notices = [f"Second view: {notice}" for notice in second[1].notices if notice not in first[1].notices]
    summary = report.molecules.model_copy(
        update={"beads": max(report.molecules.beads or 0, second[1].molecules.beads or 0)}
    )
    return table, report.changed(
        registration=result.report.registration,
        molecules=summary,
        notices=tuple(dict.fromkeys((*report.notices, *notices))),
    )


def _drift_taken_out(report: Report) -> np.ndarray:
    """Return the (y, x) in px by which a view's rows were moved back, at even steps through its movie."""
    if report.molecules is None or not report.molecules.drift:
        return np.zeros((1, 2))
    knots = np.array(report.molecules.drift)
    frames = origin(report.settings)[0] + np.linspace(0, report.shape[0] - 1, DRIFT_STEPS)
    return Drift(knots[:, 0], knots[:, 1:] / report.settings.pixel_size, 0).at(frames)


def _interleaved(first: Iterator[np.ndarray], second: Iterator[np.ndarray], dtype: np.dtype) -> Iterator[np.ndarray]:
    """In order of frame, holding only a chunk of each."""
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

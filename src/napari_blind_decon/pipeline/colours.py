"""One table from two views that show different molecules."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib import recfunctions

from ..molecules.beads import GAP, REACH, Beads
from ..molecules.columns import dtype_of, has_z, positions
from ..molecules.links import first_sightings
from ..progress import Progress
from ..report import Judgement, Report
from ..table.drift import Drift
from ..table.store import Table
from .pairing import worse_of
from .result import Result
from .source import origin

NOT_REGISTERED = (
    "The two views are not registered: they show different molecules, and fewer than three beads in both. Each colour "
    "stays in its own view's coordinates, so don't measure between them. Give a picture of beads, or earlier results "
    "under Register by (--register-by)."
)


def bead_places(beads: Beads, drift: Drift | None) -> np.ndarray:
    """The longest seen first."""
    rows = drift.removed(beads.rows.copy()) if drift else beads.rows
    track = np.unique(first_sightings(rows, GAP, REACH), return_inverse=True)[1]
    places: list[np.ndarray] = []
    for each in np.argsort(-np.bincount(track)):
        place = np.median(positions(rows[track == each]), axis=0)
        places += [place] * all(np.linalg.norm(place - other) > beads.reach for other in places)
    return np.reshape(places, (-1, 2)).astype(float)


def two_colours(
    result: Result, first: tuple[Table, Report], second: tuple[Table, Report], progress: Progress
) -> tuple[Table, Report]:
    report, view_map = worse_of(first[1], second[1], "table"), result.pairing.view_map
    dtype = dtype_of(z=has_z(first[0].rows(0, 0)) and has_z(second[0].rows(0, 0)), views=True)
    corners = [np.array(origin(each[1].settings)[1:]) for each in (first, second)]
    shifts = [np.array([each[1].settings.shift_y, each[1].settings.shift_x]) for each in (first, second)]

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
    if view_map is None:
        own = {g.code: g.text for g in report.grounds if g.about == "table"}
        report = report.judged("table", Judgement("doubtful", {"not registered": NOT_REGISTERED} | own))
    assert report.molecules is not None
    notices = [f"Second view: {notice}" for notice in second[1].notices if notice not in first[1].notices]
    summary = report.molecules.model_copy(update={"fitted_count": len(table)})
    return table, report.changed(
        registration=result.report.registration,
        molecules=summary,
        notices=tuple(dict.fromkeys((*report.notices, *notices))),
    )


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

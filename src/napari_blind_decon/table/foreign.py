"""Another program's table, as localisations of ours. It has no movie, so its rows tell where it lies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..errors import InputError
from ..findings import doubt, notice, quoted
from ..fitting.columns import columns_of, dtype_with, has_views, has_z, names_in, positions
from ..report import CameraValues
from ..stack import LARGEST_SIDE
from .localisations import Localisations
from .store import Table

MARGIN = 2  # px around the outermost localisations
UNKNOWN_CAMERA = CameraValues(offset=0, offset_source="estimated", gain=1, gain_source="assumed")


def foreign_localisations(
    name: str, table: Table, pixel_size_nm: float, light_unit: Literal["photon", "ADU"], notices: Sequence[str]
) -> Localisations:
    if not len(table):
        raise InputError(f"{name} has headings, but no localisations. Choose another table.")
    low, high = _bounds(table)
    if (span := (high - low).max()) > LARGEST_SIDE:
        raise InputError(f"The localisations of {name} span {span:,} px. Check its units and the pixel size.")
    first, last = (int(table.rows(n, n + 1)["frame"][0]) for n in (0, len(table) - 1))
    (top, left), (height, width) = low.tolist(), (high - low).tolist()
    findings = [doubt("table", "foreign"), *quoted("table", notices)]
    if light_unit == "ADU":
        findings.append(notice("table", "counts"))
    return Localisations(
        _without_idle_columns(table, -min(first, 0)),
        (0, top, left),
        (last + 1, height, width),
        pixel_size_nm,
        UNKNOWN_CAMERA,
        tuple(findings),
        fitted_count=len(table),
        light_unit=light_unit,
    )


def _bounds(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the end row and column of what is drawn. They are negative only where molecules are."""
    ends = np.array([(positions(rows).min(axis=0), positions(rows).max(axis=0)) for rows in table.chunks()], float)
    least, most = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)
    low = np.floor(least).astype(int) - MARGIN
    return np.where(least < -0.5, low, np.maximum(low, 0)), np.floor(most).astype(int) + 2 + MARGIN


def _without_idle_columns(table: Table, later: int) -> Table:
    """Return the rows so many frames `later`, and without a z or a channel that is the same in all of them."""
    none, names = table.rows(0, 0), names_in(table.dtype)
    channels = sorted({c for rows in table.chunks() for c in np.unique(rows["channel"])}) if has_views(none) else []
    if len(channels) > 3:
        raise InputError(f"The table has {len(channels)} channels, and up to 3 can be drawn. Export fewer.")
    if not (has_z(none) and any(rows["z"].any() for rows in table.chunks())):
        names -= columns_of("z")
    if len(channels) < 2:
        names -= columns_of("views")
    dtype = dtype_with(names)

    def narrowed(rows: np.ndarray) -> np.ndarray:
        kept = rows[list(dtype.names or ())].astype(dtype)
        kept["frame"] += later
        if len(channels) > 1:
            kept["channel"] = np.searchsorted(channels, kept["channel"])
        return kept

    return Table(map(narrowed, table.chunks()), dtype)

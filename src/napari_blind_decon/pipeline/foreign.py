"""Another program's table, as a result of ours."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..fitting.columns import dtype_of, has_views, has_z, positions
from ..io.reading.tables.rows import Read
from ..io.saving.products import Products
from ..progress import Progress
from ..report import Judgement, MoleculeSummary, PsfMeasures, Report
from ..settings import Settings
from ..stack import LARGEST_SIDE
from ..table.store import Table
from .localization import Localization

FOREIGN = "This table is another program's, so it wasn't judged. Its PSF and its movie are unknown."
IN_ADU = "Its light is in the camera's counts (ADU), and is filtered and saved so."
MARGIN = 2  # px around the outermost molecules


def foreign_table(path: Path, read: Read, progress: Progress) -> Localization:
    if not len(table := read.table):
        raise InputError(f"{path} has headings, but no molecules. Choose another table.")
    low, high = _bounds(table)
    if (high - low).max() > LARGEST_SIDE:
        raise InputError(
            f"The molecules of {path.name} span {(high - low).max():,} px. Check its units and the pixel size."
        )
    first, last = (int(table.rows(n, n + 1)["frame"][0]) for n in (0, len(table) - 1))
    settings, corner = Settings(pixel_size=read.pixel_size_nm, correct_drift=False), None
    if low.min() < 0:  # no part of a movie begins there
        corner = tuple(low.tolist())
    else:
        settings = settings.changed(rows=(low[0], high[0]), columns=(low[1], high[1]))
    summary: dict[str, Any] = {
        "light_unit": read.light_unit,
        "corner": corner,
        "offset_source": "estimated",
        "gain_source": "assumed",
        "median_uncertainty_nm": None,
        "resolution_nm": None,
    }
    report = Report(
        verdict="doubtful",
        reasons=(),
        notices=(*read.notices, *[IN_ADU] * (read.light_unit == "ADU")),
        psf=PsfMeasures(fwhm_y_px=0, fwhm_x_px=0, fwhm_y_nm=None, fwhm_x_nm=None, ellipticity=0),
        shape=(last + 1, *(high - low).tolist()),
        settings=settings,
        seed=settings.seed,
        molecules=MoleculeSummary(count=len(table), fitted_count=len(table), offset=0, gain=1, **summary),
    ).judged("table", Judgement("doubtful", {"foreign": FOREIGN}))
    base = Products(report, np.empty((0, 0), np.float32), None, [path])
    return Localization.of(_without_idle_columns(table, -min(first, 0)), base, progress)


def _bounds(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the end row and column of what is drawn. They are negative only where molecules are."""
    ends = np.array([(positions(rows).min(axis=0), positions(rows).max(axis=0)) for rows in table.chunks()], float)
    least, most = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)
    low = np.floor(least).astype(int) - MARGIN
    return np.where(least < -0.5, low, np.maximum(low, 0)), np.floor(most).astype(int) + 2 + MARGIN


def _without_idle_columns(table: Table, later: int) -> Table:
    """Programs list a z and a channel even where there is only one. Channels are numbered from 0."""
    none, names = table.rows(0, 0), table.dtype.names or ()
    channels = sorted({c for rows in table.chunks() for c in np.unique(rows["channel"])}) if has_views(none) else []
    if len(channels) > 3:
        raise InputError(f"The table has {len(channels)} channels, and up to 3 can be drawn. Export fewer.")
    z = has_z(none) and any(rows["z"].any() for rows in table.chunks())
    dtype = dtype_of(z=z, linked="detections" in names, by_axis="sigma_y" in names, views=len(channels) > 1)

    def narrowed(rows: np.ndarray) -> np.ndarray:
        kept = rows[list(dtype.names or ())].astype(dtype)
        kept["frame"] += later
        if len(channels) > 1:
            kept["channel"] = np.searchsorted(channels, kept["channel"])
        return kept

    return Table(map(narrowed, table.chunks()), dtype)

"""Opening a folder of saved molecules again."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..progress import Progress
from ..psf.planes import Planes
from ..reading.calibration import CALIBRATION, read_calibration
from ..reading.psf_file import read_psf, read_stack
from ..table.filters import FILTERS, is_filtered
from .folder import REPORT
from .products import Products
from .reports import load_report
from .table import read_table

TABLE = "molecules.csv"


def report_beside(path: Path) -> Path:
    """The report of a folder of results, or of any table in one. The dock's single files share a prefix."""
    if path.is_dir():
        return path / REPORT
    return path if path.suffix.lower() == ".json" else path.with_name(path.name.removesuffix(TABLE) + REPORT)


def is_saved_table(path: Path) -> bool:
    named = report_beside(path)
    return named.is_file() and named.with_name(named.name.removesuffix(REPORT) + TABLE).is_file()


def read_results(path: Path, progress: Progress) -> Products:
    """The table, with the report and the PSFs beside it. Nothing is drawn yet."""
    named = report_beside(path)
    report = load_report(named)
    table_file, psf_file, map_file, stack_file, calibration_file = (
        named.with_name(named.name.removesuffix(REPORT) + name)
        for name in (TABLE, "psf.tif", "psf_map.tif", "psf_3d.tif", CALIBRATION)
    )
    if report.molecules is None or report.settings.pixel_size is None:
        raise InputError(
            f"{named} is of a run that found no molecules. Choose the results of localize or Super-resolve."
        )
    progress.stage("Reading the table")
    table = read_table(table_file, report.settings.pixel_size, progress.check)
    if len(table) != report.molecules.count:
        changed = f"{table_file.name} has {len(table):,} rows, but was saved with {report.molecules.count:,}."
        report = report.changed(notices=(*report.notices, changed))
    if report.settings.link or is_filtered(report.settings):
        limits = report.settings.model_dump(include={"link", *FILTERS}, exclude_defaults=True)
        report = report.changed(notices=(*report.notices, f"The table was saved with {limits}, which can't be undone."))
    stack = read_stack(stack_file) if report.depth and stack_file.is_file() else None
    try:
        calibration = read_calibration(calibration_file) if calibration_file.is_file() else None
    except InputError as error:  # the table doesn't need it
        calibration, report = None, report.changed(notices=(*report.notices, str(error)))
    return Products(
        report.changed(files=(), fista=None, sharp=None),
        read_psf(psf_file)[0].image.astype(np.float32),
        None,
        [named, table_file, *[Path(report.movie or "")] * bool(report.movie)],
        table=table,
        calibration=calibration,
        psf_map=read_psf(map_file)[1] if map_file.is_file() else None,
        psf_3d=Planes(stack.images, stack.z_nm) if stack and stack.z_nm is not None else None,
    )

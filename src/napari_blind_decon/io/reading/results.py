"""Opening a folder of saved results again."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.images.planes import PsfStack
from ..atomic import finish_renames
from ..saving.fitted import FITTED
from ..saving.folder import REPORT
from ..saving.products import Products
from .calibration import CALIBRATION, read_calibration
from .psf_file import read_psf, read_stack
from .report import load_report

TABLE = "molecules.csv"


def report_beside(path: Path) -> Path | None:
    """The report of a folder of results, or of a table in one. The dock's single files share a prefix."""
    if path.is_dir():
        finish_renames(path)
    elif path.name.endswith((REPORT, TABLE, FITTED)):
        finish_renames(path.parent)
    if path.is_dir() or path.suffix.lower() == ".json":
        return path / REPORT if path.is_dir() else path
    names = (path.name.removesuffix(name) + REPORT for name in (TABLE, FITTED) if path.name.endswith(name))
    return next((path.with_name(name) for name in names if path.with_name(name).is_file()), None)


def is_saved(path: Path) -> bool:
    return (named := report_beside(path)) is not None and named.is_file() and named.name.endswith(REPORT)


def file_beside(report: Path, name: str) -> Path:
    return report.with_name(report.name.removesuffix(REPORT) + name)


def read_results(named: Path) -> Products:
    """A report with the PSFs beside it, but no table yet."""
    report = load_report(named)
    psf_file, map_file, stack_file, calibration_file = (
        file_beside(named, name) for name in ("psf.tif", "psf_map.tif", "psf_3d.tif", CALIBRATION)
    )
    stack = read_stack(stack_file) if report.depth and stack_file.is_file() else None
    try:
        calibration = read_calibration(calibration_file) if calibration_file.is_file() else None
    except InputError as error:  # the table doesn't need it
        calibration, report = None, report.changed(notices=(*report.notices, str(error)))
    return Products(
        report.changed(files=(), fista=None, sharp=None),
        read_psf(psf_file)[0].image.astype(np.float32) if psf_file.is_file() else np.empty((0, 0), np.float32),
        None,
        [named, file_beside(named, TABLE), *[Path(report.movie or "")] * bool(report.movie)],
        calibration=calibration,
        psf_map=read_psf(map_file)[1] if map_file.is_file() else None,
        psf_3d=PsfStack(stack.images, stack.z_nm) if stack and stack.z_nm is not None else None,
    )

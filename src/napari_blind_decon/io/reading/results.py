"""Opening saved results again: their report, their PSFs, and what the report knows of their table and their errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...findings import Finding, quoted, without
from ...model.alignment import Alignment
from ...model.calibration import Calibration, Pairing, Quality
from ...model.images.planes import PsfStack
from ...model.variation import PsfMap
from ...report import CameraValues, Registration, Report
from ...settings import origin
from ...table.drift import Drift
from ...table.localisations import TABLE_EVIDENCE, Localisations
from ...table.store import Table
from ..atomic import finish_renames
from ..names import CALIBRATION, FITTED, PSF, PSF_3D, PSF_MAP, REPORT, TABLE, file_beside
from .calibration import read_calibration
from .psf import read_tiff_psf
from .report import load_report

DERIVED = "pixel size", "zoom"  # the causes of notices that follow from the settings, and are told anew


def report_beside(path: Path) -> Path | None:
    """Return the report of a folder of results, or of a table in one. The dock's single files share a prefix."""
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


@dataclass(frozen=True, eq=False)
class SavedResults:
    """A run's files but for its table. The PSFs are as they were aligned."""

    report: Report
    files: tuple[Path, ...]  # that must never be written
    psf: np.ndarray  # empty where there is none
    psf_map: PsfMap | None = None
    psf_3d: PsfStack | None = None
    calibration: Calibration | None = None
    notices: tuple[Finding, ...] = ()  # on what couldn't be read

    @classmethod
    def at(cls, named: Path) -> SavedResults:
        """Read the results that a report belongs to."""
        report, calibration, notices = load_report(named), None, []
        names = (PSF, PSF_MAP, PSF_3D) if report.depth else (PSF, PSF_MAP)
        psfs = {name: read_tiff_psf(path) for name in names if (path := file_beside(named, name)).is_file()}
        try:
            if file_beside(named, CALIBRATION).is_file():
                calibration = read_calibration(file_beside(named, CALIBRATION))
        except InputError as error:  # the table doesn't need it
            notices = quoted("psf", [str(error)])
        deep = psfs.get(PSF_3D)
        return cls(
            report,
            (named, file_beside(named, TABLE), *([Path(report.movie)] if report.movie else [])),
            psfs[PSF].in_focus().astype(np.float32) if PSF in psfs else np.empty((0, 0), np.float32),
            psfs[PSF_MAP].local if PSF_MAP in psfs else None,
            PsfStack(deep.stack, deep.z_nm) if deep and deep.stack is not None and deep.z_nm is not None else None,
            calibration,
            tuple(notices),
        )

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Those of the run that found the PSF."""
        return without((each for each in (*self.report.findings, *self.notices) if each.about != "table"), *DERIVED)

    def localisations(self, rows: Table) -> Localisations:
        """Return rows that were read from these results, with all that the report says of them."""
        report, settings, summary = self.report, self.report.settings, self.report.molecules
        assert summary is not None
        if (size := settings.pixel_size) is None:
            raise InputError("That report has a table, but no pixel size. Put back the one that was saved.")
        first, top, left = origin(settings)
        first, end = summary.frames or (first, first + report.shape[0])
        findings = without((each for each in report.findings if each.about == "table"), *DERIVED)
        drift = None
        if summary.drift:
            knots = np.array(summary.drift)
            path = np.column_stack([knots[:, 1:] / size, *([summary.drift_z] if summary.drift_z else [])])
            uncertainty = (summary.drift_uncertainty_nm or 0) / size
            drift = Drift(knots[:, 0], path, uncertainty, summary.drift_source or "molecules")
        return Localisations(
            rows,
            (first, *(summary.corner or (top, left))),
            (end - first, *report.shape[1:]),
            size,
            CameraValues(**summary.model_dump(include=set(CameraValues.model_fields))),
            findings if summary.beads is None else without(findings, "beads"),  # that notice is derived from the count
            drift,
            summary.nena_nm,
            summary.false_share,
            summary.missed_share,
            summary.beads,
            summary.per_frame,
            {name: value for name, value in report.evidence.items() if name.startswith(TABLE_EVIDENCE)},
            pairing=_pairing(report.registration, size) if report.registration else None,
            alignment=Alignment.of(settings),
            fitted_count=summary.fitted_count,
            light_unit=summary.light_unit,
            is_unfinished=summary.frames is not None,
        )

    def whole_calibration(self) -> Calibration:
        """Return the calibration with all that the report knows of its errors.

        Its z loses the alignment, since that is applied to whatever a result hands out.
        """
        assert self.calibration is not None
        report, (first, *others) = self.report, self.calibration.channels
        findings = [tuple(each.changed(view=0) for each in self.findings if each.view == view) for view in (0, 1)]
        evidence = {name: value for name, value in report.evidence.items() if not name.startswith(TABLE_EVIDENCE)}
        quality = Quality(report.estimated_error, findings[0], evidence, report.objective, report.variation)
        quality = replace(quality, over_time=report.over_time, saved_width_error=report.psf.fwhm_error)
        chosen = {name: getattr(report.settings, name, None) for name in report.automatic or ()}
        first = replace(first, quality=quality, chosen=chosen)
        if first.depth and (told := report.depth):
            depth = replace(first.depth, scale_error=told.scale_error, uncertainty_nm=told.uncertainty_z_nm)
            first = replace(first, depth=replace(depth, precision=told.precision))
        calibration = self.calibration.with_channels(first)
        if others and (views := report.registration):
            pairing = _pairing(views, report.settings.pixel_size or 1)
            pairing = replace(pairing, view_map=others[0].pairing.view_map if others[0].pairing else None)
            quality = Quality(findings=findings[1], saved_width_error=views.second_psf.fwhm_error)
            calibration = calibration.with_channels(first, replace(others[0], pairing=pairing, quality=quality, view=1))
        return Alignment().since(Alignment.of(report.settings)).calibration(calibration)


def _pairing(told: Registration, pixel_size_nm: float) -> Pairing:
    """Return all of a pairing but its map, which is in the calibration."""
    return Pairing(
        None,
        told.source,
        told.same_blinks,
        told.pairs,
        told.residual_nm and told.residual_nm / pixel_size_nm,
        tuple((y, x, down / pixel_size_nm, right / pixel_size_nm) for y, x, down, right in told.misses),
        told.planes_apart_nm,
    )

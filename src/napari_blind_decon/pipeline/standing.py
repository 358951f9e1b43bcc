"""How far a saved PSF could be trusted when it was made. No result that rests on it is surer than that."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.reading.calibration import read_calibration
from ..io.reading.report import load_report
from ..io.saving.folder import REPORT
from ..model.calibration import Calibration, Standing, Trust
from ..report import SUBJECTS, Judgement, Report, Subject
from .calibration import is_calibration, psf_file

INHERITED = "calibration"  # the code of such a reason
_PSF_FILES = "calibration.h5", "psf_3d.tif", "psf_map.tif", "psf.tif"
_UNKNOWN_Z = (
    "This calibration is from an earlier release, and doesn't say whether its z was reliable. "
    "Give the whole folder of its results, with report.json, or fit z again."
)


def standing_of(report: Report) -> Standing:
    """Return what a calibration should remember of the report that it comes with."""

    def trust(about: Subject, error: float | None) -> Trust:
        verdict, reasons = report.on(about)
        if verdict == "reliable":
            return Trust(error)
        if earlier := [g.text for g in report.grounds if (g.about, g.code) == (about, INHERITED)]:
            return Trust(error, earlier[0])
        return Trust(error, f"The saved {SUBJECTS[about]} was doubtful when it was made. {' '.join(reasons)}")

    along_z = trust("z", report.depth.scale_error) if report.depth else None
    return Standing(trust("psf", report.estimated_error), along_z)


def saved_standing(psf: Any) -> Standing | None:
    """Return that of a supplied PSF, from its calibration or else from the report beside it. None for any other PSF."""
    if isinstance(psf, Calibration):
        return psf.standing
    if not isinstance(psf, str | os.PathLike):
        return None
    path = Path(psf_file(psf, whole=True))
    if is_calibration(path) and (standing := read_calibration(path).standing):
        return standing
    if report := _report_beside(path):
        return standing_of(report)
    return Standing(Trust(), Trust(doubt=_UNKNOWN_Z)) if is_calibration(path) else None


def _report_beside(path: Path) -> Report | None:
    """Return the report of the results that a PSF's file is part of. The dock's single files share a prefix."""
    name = next((name for name in _PSF_FILES if path.name.endswith(name)), None)
    if name is None:
        return None
    prefix = path.name.removesuffix(name)
    try:
        report = load_report(path.with_name(prefix + REPORT))
    except InputError:
        return None
    return report if prefix or name in report.files else None


def no_surer_than(standing: Standing, report: Report) -> Report:
    """Return the report of a movie to which a saved PSF was applied, with that PSF's errors and doubts."""
    if report.estimated_error is not None and standing.psf.error is not None:
        report = report.changed(estimated_error=max(report.estimated_error, standing.psf.error))
    report = _doubted(report, "psf", standing.psf)
    is_z_judged = report.verdicts is not None and report.verdicts.z is not None
    return _doubted(report, "z", standing.z) if standing.z and is_z_judged else report


def _doubted(report: Report, about: Subject, trust: Trust) -> Report:
    verdict = report.on(about)[0]
    if trust.doubt is None or verdict == "failed":
        return report
    own = {ground.code: ground.text for ground in report.grounds if ground.about == about and verdict != "reliable"}
    return report.judged(about, Judgement("doubtful", {INHERITED: trust.doubt} | own))

"""What a saved PSF remembers of its verdicts. No result that rests on it is surer than that."""

from __future__ import annotations

from ..findings import SUBJECTS, Finding, Subject, doubt, find
from ..report import Report
from ..wording import text_of

INHERITED = "calibration"  # the cause of such a doubt


def saved_doubt(report: Report, about: Subject) -> str | None:
    """Return why a report's PSF or z isn't reliable, as later runs will quote it, or None where it is."""
    if report.verdict_on(about) == "reliable":
        return None
    subject = about if report.verdicts else "psf"  # before format 5, the reasons for all results stand together
    reasons = [reason for reason in report.reasons_on(subject) if reason.verdict != "reliable"]
    if earlier := find(reasons, INHERITED):
        return str(earlier.figures.get("doubt") or text_of(earlier))
    return " ".join([f"The saved {SUBJECTS[about]} was doubtful when it was made.", *map(text_of, reasons)])


def inherited_doubts(psf: str | None, z: str | None) -> tuple[Finding, ...]:
    """Return the findings for the saved doubts on a PSF and on its z."""
    texts: dict[Subject, str | None] = {"psf": psf, "z": z}
    return tuple(doubt(about, INHERITED, doubt=text) for about, text in texts.items() if text)

"""summary.csv: a row for each movie of a batch."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import BlindDeconError, plain_text
from ..report import Report
from .atomic import replacing

SUMMARY = "summary.csv"
HEADINGS = (
    "movie", "verdict", "psf_verdict", "table_verdict", "z_verdict", "recorded", "frames", "fwhm_x_nm", "fwhm_y_nm",
    "fwhm_x_px", "fwhm_y_px", "ellipticity", "psf_error", "molecules", "uncertainty_nm", "resolution_nm",
    "folder", "remark",
)  # fmt: skip


@dataclass(frozen=True)
class Outcome:
    movie: Path
    folder: Path
    report: Report | None = None
    files: Sequence[Path] = ()  # none where the folder held this result already
    error: Exception | None = None

    @property
    def remark(self) -> str:
        if self.report is None:
            return str(self.error) if isinstance(self.error, BlindDeconError) else repr(self.error)
        return "" if self.report.verdict == "reliable" else " ".join(self.report.reasons)


def _as_text(name: str) -> str:
    """A spreadsheet takes =a for a formula, and 3-1 or MAR1 for a date. As a path, each stays text."""
    name = plain_text(name)
    return name if name[:1].isalpha() and "." in name else f"./{name}"


def _row(outcome: Outcome) -> dict[str, object]:
    remark = plain_text(outcome.remark).replace("\n", " ")
    row: dict[str, object] = {
        "movie": _as_text(outcome.movie.name),
        "verdict": "no result",
        "remark": remark if remark[:1].isalpha() or not remark else f"({remark})",
    }
    if (report := outcome.report) is None:
        return row
    row |= {
        "verdict": report.verdict,
        "recorded": report.recorded,
        "frames": report.shape[0],
        "folder": _as_text(outcome.folder.name),
    }
    row |= {f"{about}_verdict": verdict for about, verdict in report.verdicts or ()}
    if report.verdict != "failed":
        row |= {**dict(report.psf), "psf_error": report.estimated_error}
    if table := report.molecules:
        row |= {
            "molecules": table.count,
            "uncertainty_nm": table.median_uncertainty_nm,
            "resolution_nm": table.resolution_nm,
        }
    return {name: round(value, 4) if isinstance(value, float) else value for name, value in row.items()}


def write_summary(path: Path, outcomes: Sequence[Outcome]) -> None:
    """Rows that an earlier batch left for other folders stay. A file that isn't such a summary keeps its name."""
    rows, earlier = list(map(_row, outcomes)), []
    if path.exists():
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            reader = csv.DictReader(file)
            if tuple(reader.fieldnames or ()) != HEADINGS:
                return write_summary(path.with_stem(f"{path.stem}_new"), outcomes)
            folders = {_as_text(outcome.folder.name) for outcome in outcomes}
            earlier = [row for row in reader if row["folder"] and row["folder"] not in folders]
    with replacing(path) as partial, partial.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.DictWriter(file, HEADINGS, extrasaction="ignore")
        writer.writeheader()
        writer.writerows([*earlier, *rows])
    return None

"""summary.csv: a row for each movie of a batch."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import BlindDeconError, InputError, plain_text
from ..report import Report
from .atomic import replacing
from .names import REPORT
from .paths import Redactor

SUMMARY = "summary.csv"
_NAMES = re.compile(r"summary(_new)*\.csv", re.IGNORECASE)  # that a summary may get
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


def check_folder_name(name: str, movie: Path) -> None:
    """Refuse a movie whose folder of results would stand in the summary's place."""
    if _NAMES.fullmatch(name):
        raise InputError(
            f"The results of {movie.name} would go in a folder called {name}, which is the name of the batch's "
            "summary. Rename the movie, or run it on its own."
        )


def _as_text(name: str) -> str:
    """A spreadsheet takes =a for a formula, and 3-1 or MAR1 for a date. As a path, each stays text."""
    name = plain_text(name)
    return name if name[:1].isalpha() and "." in name else f"./{name}"


def _row(outcome: Outcome, others: Sequence[Path]) -> dict[str, object]:
    redact = Redactor([outcome.movie, outcome.folder, *others])
    remark = plain_text(redact(outcome.remark)).replace("\n", " ")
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


class Summary:
    """A batch's summary, which also keeps the rows of earlier results for as long as those aren't replaced."""

    def __init__(self, folder: Path, named_files: Sequence[Path] = ()) -> None:
        """`named_files` are those that the settings name, whose folders a remark must not tell."""
        self.outcomes: list[Outcome] = []
        self._folder = folder
        self._named_files = named_files
        self._rows: list[dict[str, object]] = []

    def add(self, outcome: Outcome) -> None:
        """Add a movie's row, and write the file if any movie has a result by now."""
        self.outcomes.append(outcome)
        self._rows.append(_row(outcome, self._named_files))
        if any(each.report for each in self.outcomes):
            self._write()

    def _write(self) -> None:
        path = self._folder / SUMMARY
        while (earlier := _rows_in(path)) is None:  # a file that isn't such a summary keeps its name
            path = path.with_stem(f"{path.stem}_new")
        by_folder = {row["folder"]: row for row in earlier if row["folder"]}
        rows = []
        for outcome, row in zip(self.outcomes, self._rows, strict=True):
            finished = by_folder.pop(_as_text(outcome.folder.name), None)
            still_holds = finished and outcome.report is None and (outcome.folder / REPORT).is_file()
            rows.append(finished if finished and still_holds else row)
        with replacing(path) as partial, partial.open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.DictWriter(file, HEADINGS, extrasaction="ignore")
            writer.writeheader()
            writer.writerows([*by_folder.values(), *rows])


def _rows_in(path: Path) -> list[dict[str, object]] | None:
    """Return a summary's rows, or None where something else has its name."""
    if not path.exists():
        return []
    if not path.is_file():
        return None
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file, suppress(csv.Error):
        reader = csv.DictReader(file)
        if tuple(reader.fieldnames or ()) == HEADINGS:
            return list(reader)
    return None

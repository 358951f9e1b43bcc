"""Writing report.json."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...report import FORMAT_VERSION, Report
from ..paths import Redactor, named_files, names_a_file, recorded_path


def write_report(path: Path, report: Report, *, files: Sequence[str] = (), request: str | None = None) -> None:
    """Write a report whose paths lead from its own folder, and whose texts name no folders."""
    content = _redacted(report.model_dump(mode="json"), redactor_for(report, path))
    content |= {"format_version": FORMAT_VERSION, "files": list(files), "request": request}
    for name, file in named_files(report.settings).items():
        content["settings"][name] = recorded_path(file, path.parent)
    if report.movie:
        content["movie"] = recorded_path(report.movie, path.parent)
    if report.fista and names_a_file(report.fista.psf):
        content["fista"]["psf"] = recorded_path(report.fista.psf, path.parent)
    path.write_text(json.dumps(content, indent=2) + "\n", "utf-8")


def redactor_for(report: Report, *others: Path) -> Redactor:
    """Return what takes the folders of a run's files, and of any others, out of a text."""
    movies = [report.movie] if report.movie else []
    return Redactor([*movies, *named_files(report.settings).values(), *others])


def _redacted(content: Any, redact: Redactor) -> Any:
    if isinstance(content, dict):
        return {key: _redacted(value, redact) for key, value in content.items()}
    if isinstance(content, list):
        return [_redacted(value, redact) for value in content]
    return redact(content) if isinstance(content, str) else content

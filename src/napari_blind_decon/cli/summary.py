"""What the command says of a finished result."""

from __future__ import annotations

from pathlib import Path

from ..describe import headline, report_lines
from ..report import Report
from .status import FAILED
from .terminal import say


def summarise(path: Path, report: Report, files: list[Path]) -> int:
    """Print it, and return the exit status."""
    say(f"{path}: {headline(report)}")
    for line in report_lines(report):
        say(f"  {line}")
    say(f"  Wrote {', '.join(file.name for file in files)} in {files[0].parent}")
    return FAILED if report.verdict == "failed" else 0

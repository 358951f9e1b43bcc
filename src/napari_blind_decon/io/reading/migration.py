"""Reports from before format 7 have only sentences. These become findings, with their words as they were saved."""

from __future__ import annotations

import re

from ...findings import About, Finding, Words
from ...report import Ground, Report

SECOND_VIEW = "Second view: "
# The notices that a later step replaces or acts on, as those formats worded them.
_NOTICES: list[tuple[About, str, str]] = [
    ("movie", "pixel size", "A pixel size of "),
    ("movie", "focus moved", "Between frames "),
    ("movie", "dense", "The molecules are too dense to localise"),
    ("movie", "split", "The camera seems to be split (?P<layout>left-right|top-bottom)"),
    ("movie", "dark view: first", "The first view gives no PSF"),
    ("z", "needs optics", "For z, give the NA"),
    ("z", "filled in", "For z, "),
    ("table", "zoom", "The zoom is "),
    ("table", "beads", r"\d+ source\(s\) that never blink"),
    ("table", "no drift", "No drift was found|Drift was not corrected"),
]


def findings_of(report: Report) -> tuple[Finding, ...]:
    """Return the findings behind an earlier report's verdicts and notices. Before format 5 it had one verdict."""
    grounds = report.grounds
    if report.verdicts is None:
        grounds = tuple(Ground(about="psf", code="earlier", text=text) for text in report.reasons or [""])
    return (*(_reason(ground, report) for ground in grounds), *map(_notice, report.notices))


def _reason(ground: Ground, report: Report) -> Finding:
    return Finding(
        about=ground.about,
        code=ground.code.removeprefix("second "),
        verdict=report.verdict_on(ground.about),
        view=int(ground.code.startswith("second ")),
        words=Words(says=ground.text.removeprefix(SECOND_VIEW)),
    )


def _notice(text: str) -> Finding:
    view, words = int(text.startswith(SECOND_VIEW)), Words(says=text.removeprefix(SECOND_VIEW))
    for about, code, pattern in _NOTICES:
        if found := re.match(pattern, words.says):
            return Finding(about=about, code=code, figures=found.groupdict(), view=view, words=words)
    return Finding(about="movie", code="earlier", view=view, words=words)

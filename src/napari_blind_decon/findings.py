"""What a step has to tell the user, as a code and its figures. `wording/` has the sentences, which no code reads."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, field_serializer

Verdict = Literal["reliable", "doubtful", "failed"]
Subject = Literal["psf", "table", "z"]  # each gets a verdict of its own
About = Literal["movie", "psf", "table", "z"]
Figure = bool | int | float | str | None

SUBJECTS: dict[Subject, str] = {"psf": "PSF", "table": "table", "z": "z"}


class Words(BaseModel):
    """The sentences of a finding. The dock leads with `says` and `remedy`, and only the command names the `flags`."""

    model_config = ConfigDict(frozen=True)

    says: str
    remedy: str = ""
    details: str = ""
    flags: str = ""


class Finding(BaseModel):
    """A reason for a verdict or, where it has no `verdict`, a notice of what was assumed, left out or corrected.

    A code is a cause, such as "gain", or a cause and one case of it, such as "gain: assumed".
    """

    model_config = ConfigDict(frozen=True)

    about: About
    code: str
    verdict: Verdict | None = None
    figures: dict[str, Figure] = {}
    view: int = 0  # 1 where it is about the second of two views
    channel: int | None = None  # of a restored picture that has several
    words: Words | None = None  # a report fills these in, so that a saved finding reads the same in any release

    @property
    def cause(self) -> str:
        return self.code.partition(":")[0]

    def changed(self, **changes: Any) -> Finding:
        return self.model_copy(update=changes)

    @field_serializer("figures", when_used="json")
    def _without_nan(self, figures: dict[str, Figure]) -> dict[str, Figure]:
        return {name: None if isinstance(n, float) and not math.isfinite(n) else n for name, n in figures.items()}


def judged(about: About, code: str, verdict: Verdict | None, /, **figures: Any) -> Finding:
    """Return a finding. NumPy's numbers among the figures become Python's."""
    plain = {name: value.item() if hasattr(value, "item") else value for name, value in figures.items()}
    return Finding(about=about, code=code, verdict=verdict, figures=plain)


def notice(about: About, code: str, /, **figures: Any) -> Finding:
    return judged(about, code, None, **figures)


def doubt(about: Subject, code: str, /, **figures: Any) -> Finding:
    return judged(about, code, "doubtful", **figures)


def quoted(about: About, sentences: Iterable[str]) -> list[Finding]:
    """Return notices for what a file's reader said, which `open_movie` also hands out as plain text."""
    return [notice(about, "file", text=sentence) for sentence in sentences]


def gravity(verdict: Verdict) -> int:
    return get_args(Verdict).index(verdict)


def verdict_on(about: Subject, findings: Iterable[Finding]) -> Verdict | None:
    """Return the gravest verdict on a subject, or None where it wasn't judged."""
    verdicts = [finding.verdict for finding in findings if finding.about == about and finding.verdict]
    return max(verdicts, key=gravity, default=None)


def find(findings: Iterable[Finding], cause: str) -> Finding | None:
    """Return the first finding that has this cause."""
    return next((finding for finding in findings if finding.cause == cause), None)


def without(findings: Iterable[Finding], *causes: str) -> tuple[Finding, ...]:
    return tuple(finding for finding in findings if finding.cause not in causes)


def of_two_views(first: Iterable[Finding], second: Iterable[Finding]) -> list[Finding]:
    """Return the findings of both views. A notice that holds for both is told once."""
    first = list(first)
    return first + [finding.changed(view=1) for finding in second if finding.verdict or finding not in first]

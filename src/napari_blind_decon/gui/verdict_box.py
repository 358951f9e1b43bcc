"""A verdict as the dock words it: one line with one remedy, and all else folded away."""

from __future__ import annotations

from collections.abc import Sequence

from qtpy.QtWidgets import QVBoxLayout, QWidget

from ..findings import Finding
from ..wording import brief, text_of
from .widgets import Section, Text


class VerdictBox(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.line, self.details = Text(), Text()
        self._fold = Section("Details", "Every reason, and what was assumed, left out or corrected.", self.details)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.line)
        layout.addWidget(self._fold)
        self.say("")

    def say(self, line: str, details: Sequence[str] = (), title: str = "Details") -> None:
        self.line.say(line)
        self.details.say("\n".join(details))
        self._fold.retitle(title)
        self._fold.setHidden(not details)

    def show_findings(self, reasons: Sequence[Finding], notices: Sequence[Finding], more: Sequence[str] = ()) -> None:
        """Lead with the gravest reason. The fold's title counts the notices, so that none goes unseen."""
        line = brief(reasons)
        details = [text_of(finding, with_flags=False) for finding in (*reasons, *notices)]
        title = f"Details and notes ({len(notices)})" if notices else "Details"
        self.say(line, [*(text for text in details if text != line), *more], title)

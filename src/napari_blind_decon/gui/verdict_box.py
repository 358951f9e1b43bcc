"""A verdict as the dock words it: one line with one remedy, and all else folded away."""

from __future__ import annotations

from collections.abc import Sequence

from qtpy.QtWidgets import QVBoxLayout, QWidget

from ..findings import Finding
from ..wording import beyond_brief, brief, text_of
from .widgets import FoldingSection, Text


class VerdictBox(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.line, self.details = Text(), Text()
        self.fold = FoldingSection(
            "Details", "Every reason, and what was assumed, left out or corrected.", self.details
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.line)
        layout.addWidget(self.fold)
        self.say("")

    def say(self, line: str, details: Sequence[str] = (), title: str = "Details") -> None:
        self.line.say(line)
        self.details.say("\n\n".join(details))
        self.fold.retitle(title)
        self.fold.setHidden(not details)

    def show_findings(self, reasons: Sequence[Finding], notices: Sequence[Finding], more: Sequence[str] = ()) -> None:
        """Lead with the gravest reason. The fold's title counts the notices, so that none goes unseen."""
        notes = [text_of(notice, with_flags=False) for notice in notices]
        title = f"Details and notes ({len(notices)})" if notices else "Details"
        self.say(brief(reasons), [*beyond_brief(reasons), *notes, *more], title)

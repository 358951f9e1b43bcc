"""How far a job has come, how long it will take, and Cancel."""

from __future__ import annotations

import time

from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QWidget

from ...compiled import COMPILING
from ...progress import Update
from ..session import Session
from ..threads import compiler
from ..widgets import button
from .base import Panel

SETTLING_SECONDS = 1.0  # before that, a stage's pace says little


class Clock:
    """Times a stage, also one that is done in slices."""

    def __init__(self) -> None:
        self._first, self._began, self._last, self._seen = Update(""), 0.0, Update(""), 0.0

    def remark(self, update: Update, now: float) -> str:
        """The time left, or where the stage's length is unknown, the time so far."""
        is_same = (update.stage, update.total) == (self._last.stage, self._last.total)
        if not is_same or update.done < self._last.done or now - self._seen > 5:
            self._first, self._began = update, now
        self._last, self._seen = update, now
        elapsed, done = now - self._began, update.done - self._first.done
        if elapsed < SETTLING_SECONDS or (update.total and not done):
            return ""
        if not update.total:
            return f"{_duration(elapsed)} so far"
        return f"{_duration(elapsed * max(update.total - update.done, 0) / done)} left"


def _duration(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


class StatusPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._cancel = button("Cancel", "Stop the job. Earlier results stay.", self.cancel)
        self.bar, self._clock, line = QProgressBar(), Clock(), QWidget()
        self.bar.setToolTip("The stage of the job, how much of that is done, and the time left.")
        layout = QHBoxLayout(line)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar, 1)
        layout.addWidget(self._cancel.native)
        self.add(line, session.message)
        session.worker.started.connect(self._begin)
        session.worker.progressed.connect(self._show)

    def refresh(self) -> None:
        self._cancel.enabled = self.session.worker.running
        if not self.session.worker.running:
            self._fill("", 0, 1)

    def cancel(self) -> None:
        self.session.jobs.cancel()
        self.session.message.say("" if self.session.worker.busy else "Cancelled.")

    def _begin(self) -> None:
        if self.session.worker.busy:
            self._clock = Clock()
            self._fill("Starting…", 0, 1)

    def _show(self, update: Update) -> None:
        update = Update(COMPILING) if compiler.is_compiling and self.session.worker.busy else update
        remark, subject = self._clock.remark(update, time.monotonic()), self.session.jobs.subject
        whose = "Another movie: " if subject and subject[0] is not self.session.movie else ""
        text = f"{update.stage}: %p%" if update.total else update.stage + "…" * (not remark)
        # Qt hides the text of a bar without a range, so a stage of unknown length gets an empty one.
        self._fill(whose + ", ".join(filter(None, (text, remark))), min(update.done, update.total), update.total or 1)

    def _fill(self, text: str, done: int, total: int) -> None:
        self.bar.setRange(0, total)
        self.bar.setValue(done)
        self.bar.setFormat(text)

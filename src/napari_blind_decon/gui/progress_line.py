"""How far a job has come, how long it will take, and Cancel."""

from __future__ import annotations

import time
from collections.abc import Callable

from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QWidget

from ..progress import FOLLOWING, Update
from .widgets import button
from .worker import Worker

SETTLING_SECONDS = 1.0  # before that, a stage's pace says little


class StageClock:
    """Times a stage, also one that is done in slices."""

    def __init__(self) -> None:
        self._first, self._began, self._last, self._seen = Update(""), 0.0, Update(""), 0.0

    def remark(self, update: Update, now: float) -> str:
        """Return the time left or, where the stage's length is unknown, the time so far."""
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


class ProgressLine(QWidget):
    def __init__(
        self, worker: Worker, cancel: Callable[[], None], worded: Callable[[Update], Update] = lambda own: own
    ) -> None:
        super().__init__()
        self._worker, self._worded, self._clock = worker, worded, StageClock()
        self._bar, self._cancel = QProgressBar(), button("Cancel", "Stop the job. Earlier results stay.", cancel)
        self._bar.setToolTip("The stage of the job, how much of that is done, and the time left.")
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._bar, 1)
        layout.addWidget(self._cancel.native)
        worker.started.connect(self._begin)
        worker.ended.connect(self._end)
        worker.progressed.connect(self._show)
        self._end()

    def _begin(self) -> None:
        self._cancel.enabled = True
        if self._worker.busy:
            self._clock = StageClock()
            self._fill("Starting…", 0, 1)

    def _end(self, _: object = None) -> None:
        self._cancel.enabled = self._worker.running
        if not self._worker.running:
            self._fill("", 0, 1)

    def _show(self, update: Update) -> None:
        update = self._worded(update)
        remark = self._clock.remark(update, time.monotonic())
        if update.stage == FOLLOWING:
            self._fill(f"{update.stage}: {update.done:,} frames", 0, 1)
            return
        text = update.stage
        if update.total:
            text += ": %p%"
        elif not remark:
            text += "…"
        # Qt hides the text of a bar without a range, so a stage of unknown length gets an empty one.
        self._fill(", ".join(filter(None, (text, remark))), min(update.done, update.total), update.total or 1)

    def _fill(self, text: str, done: int, total: int) -> None:
        self._bar.setRange(0, total)
        self._bar.setValue(done)
        self._bar.setFormat(text)

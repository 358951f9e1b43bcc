"""One job at a time in a thread of its own.

The thread never touches Qt: a timer in the GUI thread collects what it leaves. So no exception, and no widget that
was deleted meanwhile, can lose the end of a job or bring a late answer.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from qtpy.compat import isalive
from qtpy.QtCore import QObject, QTimer, Signal

from ..pipeline.job import job
from ..progress import Progress, Update
from .threads import beside_gui

POLL_MS = 50
Work = Callable[[Progress], Any]


@dataclass
class _Job:
    work: Work
    on_done: Callable[[Any], None]
    has_owner: Callable[[], bool]  # false once napari has closed
    in_background: bool
    stop: threading.Event = field(default_factory=threading.Event)
    update: Update | None = None
    answer: Any = None
    error: BaseException | None = None

    def run(self, earlier: threading.Thread | None) -> None:
        if earlier is not None:
            earlier.join()  # it was cancelled, and is about to end
        try:
            with beside_gui(), job(self._note, self._should_stop) as progress:
                self.answer = self.work(progress)
        except BaseException as error:
            self.error = error

    def _should_stop(self) -> bool:
        return self.stop.is_set() or not self.has_owner() or not threading.main_thread().is_alive()

    def _note(self, update: Update) -> None:
        """Keep the latest of everything, since the timer sees only some updates."""
        if (last := self.update) is not None:
            psf = last.psf if update.psf is None else update.psf
            update = replace(update, psf=psf, objective=update.objective or last.objective)
            update = replace(update, frames=update.frames or last.frames)
        self.update = update


class Worker(QObject):
    started = Signal()
    ended = Signal(object)  # with the error, if there was one
    progressed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._job: _Job | None = None
        self._thread: threading.Thread | None = None
        self._steps: deque[Callable[[], object]] = deque()
        self.should_wait: Callable[[], bool] = lambda: False  # before a step, for other work that would slow it
        self._timer = QTimer(self)
        self._timer.setInterval(POLL_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def running(self) -> bool:
        return self._job is not None

    @property
    def busy(self) -> bool:
        """Whether the user has to wait. A job in the background makes way for any other."""
        return self._job is not None and not self._job.in_background

    def start(self, work: Work, on_done: Callable[[Any], None], *, in_background: bool = False) -> None:
        """Run `work`, then `on_done` with its answer in the GUI thread. An earlier job is dropped."""
        self._drop()
        self._job = _Job(work, on_done, partial(isalive, self), in_background)
        self._thread = threading.Thread(target=self._job.run, args=(self._thread,), name="blind-decon-job")
        self._thread.start()
        self._timer.start()
        self.started.emit()

    def in_steps(self, steps: Iterable[Callable[[], object]]) -> None:
        """Let `on_done` finish its job in steps in the GUI thread, between which napari repaints."""
        self._steps.extend(steps)

    def cancel(self, *, abandon: bool = False) -> None:
        """Be ready again at once. The thread ends at its next stop check, and its answer is dropped.

        A result whose layers are being added is finished, unless the dock is going and must `abandon` it.
        """
        if self._job is not None and (abandon or not self._steps):
            self._drop()
            self.ended.emit(None)

    def _drop(self) -> None:
        if self._job is not None:
            self._job.stop.set()
        self._job = None
        self._steps.clear()
        self._timer.stop()

    def _poll(self) -> None:
        current = self._job
        if current is None or self._thread is None:
            return
        if self._thread.is_alive():
            if current.update is not None:
                self.progressed.emit(current.update)
            return
        if self._steps and self.should_wait():
            return
        try:
            with beside_gui():
                if self._steps:
                    if not current.in_background:
                        self.progressed.emit(Update("Adding layers"))
                    self._steps.popleft()()
                elif current.error is None:
                    current.on_done(current.answer)
        except Exception as error:
            current.error = error
        if self._job is current and (current.error is not None or not self._steps):
            self._drop()
            self.ended.emit(current.error)

"""One job at a time in a thread of its own.

The thread never touches Qt: a timer in the GUI thread collects what it leaves. So no exception, and no widget that
was deleted meanwhile, can lose the end of a job or bring a late answer.
"""

from __future__ import annotations

import gc
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from ..pipeline.job import job
from ..progress import Progress, Update

POLL_MS = 50
# Python's default of 5 ms would be paid on each of a repaint's many calls while the job runs Python code.
SWITCH_SECONDS = 2e-4
Work = Callable[[Progress], Any]


@dataclass
class _Job:
    work: Work
    on_done: Callable[[Any], None]
    stop: threading.Event = field(default_factory=threading.Event)
    update: Update | None = None
    answer: Any = None
    error: BaseException | None = None

    def run(self, earlier: threading.Thread | None) -> None:
        if earlier is not None:
            earlier.join()  # it was cancelled, and is about to end
        interval = sys.getswitchinterval()
        sys.setswitchinterval(SWITCH_SECONDS)
        try:
            with job(self._note, self._should_stop) as progress:
                self.answer = self.work(progress)
        except BaseException as error:
            self.error = error
        finally:
            sys.setswitchinterval(interval)

    def _should_stop(self) -> bool:
        return self.stop.is_set() or not threading.main_thread().is_alive()

    def _note(self, update: Update) -> None:
        """Keep the latest of everything, since the timer sees only some updates."""
        if (last := self.update) is not None:
            psf = last.psf if update.psf is None else update.psf
            update = replace(update, psf=psf, objective=update.objective or last.objective)
        self.update = update


def _abandon(events: list[threading.Event], *_: object) -> None:
    for event in events:
        event.set()
    gc.unfreeze()


class Worker(QObject):
    busy_changed = Signal(bool)
    progressed = Signal(object)
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._job: _Job | None = None
        self._thread: threading.Thread | None = None
        self._stops: list[threading.Event] = []
        self._steps: deque[Callable[[], object]] = deque()
        self.should_wait: Callable[[], bool] = lambda: False  # before a step, for other work that would slow it
        self._timer = QTimer(self)
        self._timer.setInterval(POLL_MS)
        self._timer.timeout.connect(self._poll)
        self.destroyed.connect(partial(_abandon, self._stops))  # napari is closing

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(self, work: Work, on_done: Callable[[Any], None]) -> None:
        """Run `work`, then `on_done` with its answer in the GUI thread. An earlier job is cancelled."""
        self.cancel(abandon=True)
        # A full garbage collection of napari's objects stalls it for 200 ms; one in our thread could destroy widgets.
        gc.freeze()
        self._job = _Job(work, on_done)
        self._stops[:] = [self._job.stop]
        self._thread = threading.Thread(target=self._job.run, args=(self._thread,), name="blind-decon-job")
        self._thread.start()
        self._timer.start()
        self.busy_changed.emit(True)

    def in_steps(self, steps: Iterable[Callable[[], object]]) -> None:
        """From `on_done`: finish the job in the GUI thread, letting napari repaint between the steps."""
        self._steps.extend(steps)

    def cancel(self, *, abandon: bool = False) -> None:
        """Be ready again at once. The thread ends at its next stop check, and its answer is dropped.

        A result whose layers are being added is finished, unless the dock is going and must `abandon` it.
        """
        if self._job is not None and (abandon or not self._steps):
            self._job.stop.set()
            self._finish()

    def _finish(self) -> None:
        self._job = None
        gc.unfreeze()
        self._steps.clear()
        self._timer.stop()
        self.busy_changed.emit(False)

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
            if self._steps:
                self.progressed.emit(Update("Adding layers"))
                self._steps.popleft()()
            elif current.error is None:
                current.on_done(current.answer)
        except Exception as error:
            current.error = error
        if current.error is not None or not self._steps:
            self._finish()
        if current.error is not None:
            self.failed.emit(current.error)

"""Which channel the worker serves, and what it does in the background: averaging, and drawing the table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..progress import Progress
from .layers import Step
from .movies import MovieLayer
from .state import ChannelState, FistaDisplay, SharpDisplay, TableDisplay, TableImage, TimeAverages
from .worker import Work, Worker

SLICE_SECONDS = 2.0  # of averaging, between two updates of the layers
JobSubject = tuple[MovieLayer, ChannelState]
OnDone = Callable[[Any], None]


class JobScheduler:
    def __init__(
        self,
        worker: Worker,
        states: Callable[[], list[JobSubject]],
        steps: Callable[[MovieLayer, ChannelState], list[Step]],
    ) -> None:
        """`steps` returns the steps that bring a channel's layers up to date."""
        self._worker, self._states, self._steps = worker, states, steps
        self.subject: JobSubject | None = None
        self._was_in_background = False
        worker.ended.connect(self._ended)

    def start(self, subject: JobSubject | None, work: Work, on_done: OnDone, *, in_background: bool = False) -> None:
        self.subject, self._was_in_background = subject, in_background
        self._worker.start(work, on_done, in_background=in_background)

    def cancel(self) -> None:
        """Cancel the job that the user waits for, or else all averaging."""
        if not self._worker.busy:
            for _, state in self._states():
                state.paused = not state.is_averaged
                state.sharp_stopped = not state.is_sharpened
                state.fista_stopped = not state.is_fista_averaged
        self._worker.cancel()

    def catch_up(self) -> None:
        """Start the next unfinished work in the background, unless a job is running."""
        if self._worker.running:
            return
        for subject in self._states():
            if task := self._unfinished(*subject):
                work, on_done = task
                self.start(subject, work, partial(self._take, subject, on_done), in_background=True)
                return

    def _unfinished(self, movie: MovieLayer, state: ChannelState) -> tuple[Work, OnDone] | None:
        result = state.result
        if not (state.table_is_current or state.paused):
            snapshot = replace(state)
            return partial(_redrawn, snapshot), partial(_take_redrawn, state, snapshot)
        if state.region and (shown := state.table_image) and shown.region != state.region:
            return partial(TableImage.close_up, shown.result, state.region), partial(setattr, state, "close_up")
        if state.paused:
            return None
        if result is not None and not state.is_averaged:
            return partial(TimeAverages.after, SLICE_SECONDS, result), partial(setattr, state, "averages")
        if result and result.sharpening and state.sharp and not (state.is_sharpened or state.sharp_stopped):
            work = partial(SharpDisplay.after, SLICE_SECONDS, result.sharpening, state.sharp.frame_limits)
            return work, partial(_take_sharpened, state)
        if state.fista and not (state.is_fista_averaged or state.fista_stopped):
            averaging = partial(FistaDisplay.after, SLICE_SECONDS, state.fista.means, state.fista.frame_limits)
            return averaging, partial(_take_fista, state)
        return (_nothing, _nothing) if self._steps(movie, state) else None

    def _take(self, subject: JobSubject, on_done: OnDone, answer: Any) -> None:
        on_done(answer)
        self._worker.in_steps(self._steps(*subject))

    def _ended(self, error: BaseException | None) -> None:
        subject, self.subject = self.subject, None
        if error is not None and subject is not None and self._was_in_background:
            _, state = subject
            state.paused = state.sharp_stopped = state.fista_stopped = True  # or it would meet the same error for ever
            state.region = None
        self.catch_up()


def _take_redrawn(state: ChannelState, snapshot: ChannelState, table: TableDisplay) -> None:
    """Keep a redrawn table, unless another has come since the snapshot. Settings that changed since stay pending."""
    if state.table != snapshot.table:
        return
    state.table = table
    if state.refining == snapshot.refining:
        state.refining = None


def _take_sharpened(state: ChannelState, sharp: SharpDisplay) -> None:
    state.sharp = sharp
    state.unsaved_seconds += SLICE_SECONDS


def _take_fista(state: ChannelState, fista: FistaDisplay) -> None:
    if state.fista is not None:  # a new pixel size may have dropped the comparison meanwhile
        state.fista = fista


def _redrawn(state: ChannelState, progress: Progress) -> TableDisplay:
    return TableDisplay.of(state.everything(progress))


def _nothing(_: object) -> None:
    pass

"""Which state the worker serves, and what it does while nobody waits: averaging, and redrawing the table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..progress import Progress
from .layers import Step
from .movies import MovieLayer
from .state import Averages, ChannelState, Drawn, Sharpened
from .worker import Work, Worker

SLICE_SECONDS = 2.0  # of averaging, between two updates of the layers
Subject = tuple[MovieLayer, ChannelState]
OnDone = Callable[[Any], None]


class Jobs:
    def __init__(
        self,
        worker: Worker,
        states: Callable[[], list[Subject]],
        steps: Callable[[MovieLayer, ChannelState], list[Step]],
    ) -> None:
        """`steps` bring a state's layers up to date."""
        self._worker, self._states, self._steps = worker, states, steps
        self.subject: Subject | None = None
        self._was_in_background = False
        worker.ended.connect(self._ended)

    def start(self, subject: Subject | None, work: Work, on_done: OnDone, *, in_background: bool = False) -> None:
        self.subject, self._was_in_background = subject, in_background
        self._worker.start(work, on_done, in_background=in_background)

    def cancel(self) -> None:
        """The job that the user waits for, or else all averaging."""
        if not self._worker.busy:
            for _, state in self._states():
                state.paused = not state.is_averaged
                state.sharp_stopped = not state.is_sharpened
        self._worker.cancel()

    def catch_up(self) -> None:
        if self._worker.running:
            return
        for subject in self._states():
            if task := self._unfinished(*subject):
                self.start(subject, task[0], partial(self._take, subject, task[1]), in_background=True)
                return

    def _unfinished(self, movie: MovieLayer, state: ChannelState) -> tuple[Work, OnDone] | None:
        result = state.result
        if state.paused:
            return None
        if not state.table_is_current:
            asked = replace(state)  # as it is now

            def take(drawn: Drawn) -> None:
                if state.drawn is asked.drawn:
                    state.drawn, state.refining = drawn, None if state.refining is asked.refining else state.refining

            return partial(_redrawn, asked), take
        if result is not None and not state.is_averaged:
            return partial(Averages.after, SLICE_SECONDS, result), partial(setattr, state, "averages")
        if result and result.sharpening and state.sharp and not (state.is_sharpened or state.sharp_stopped):
            work = partial(Sharpened.after, SLICE_SECONDS, result.sharpening, state.sharp.frame_limits)
            return work, partial(_take_sharpened, state)
        return (_nothing, _nothing) if self._steps(movie, state) else None

    def _take(self, subject: Subject, on_done: OnDone, answer: Any) -> None:
        on_done(answer)
        self._worker.in_steps(self._steps(*subject))

    def _ended(self, error: BaseException | None) -> None:
        subject, self.subject = self.subject, None
        if error is not None and subject is not None and self._was_in_background:
            subject[1].paused = subject[1].sharp_stopped = True  # or it would meet the same error for ever
        self.catch_up()


def _take_sharpened(state: ChannelState, sharp: Sharpened) -> None:
    state.sharp = sharp
    state.unsaved_seconds += SLICE_SECONDS


def _redrawn(state: ChannelState, progress: Progress) -> Drawn:
    return Drawn.of(state.everything(progress))


def _nothing(_: object) -> None:
    pass

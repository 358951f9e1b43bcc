"""Which study the worker serves, and what it does while nobody waits: averaging, and redrawing the table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..progress import Progress
from .layers import Step
from .movies import Movie
from .study import Averages, Drawn, Sharpened, Study
from .worker import Work, Worker

SLICE_SECONDS = 2.0  # of averaging, between two updates of the layers
Subject = tuple[Movie, Study]
OnDone = Callable[[Any], None]


class Jobs:
    def __init__(
        self, worker: Worker, studies: Callable[[], list[Subject]], steps: Callable[[Movie, Study], list[Step]]
    ) -> None:
        """`steps` bring a study's layers up to date."""
        self._worker, self._studies, self._steps = worker, studies, steps
        self.subject: Subject | None = None
        self._was_in_background = False
        worker.ended.connect(self._ended)

    def start(self, subject: Subject | None, work: Work, on_done: OnDone, *, in_background: bool = False) -> None:
        self.subject, self._was_in_background = subject, in_background
        self._worker.start(work, on_done, in_background=in_background)

    def cancel(self) -> None:
        """The job that the user waits for, or else all averaging."""
        if not self._worker.busy:
            for _, study in self._studies():
                study.paused = not study.is_averaged
                study.sharp_stopped = not study.is_sharpened
        self._worker.cancel()

    def catch_up(self) -> None:
        if self._worker.running:
            return
        for subject in self._studies():
            if task := self._unfinished(*subject):
                self.start(subject, task[0], partial(self._take, subject, task[1]), in_background=True)
                return

    def _unfinished(self, movie: Movie, study: Study) -> tuple[Work, OnDone] | None:
        result = study.result
        if study.paused:
            return None
        if not study.table_is_current:
            asked = replace(study)  # as it is now

            def take(drawn: Drawn) -> None:
                if study.drawn is asked.drawn:
                    study.drawn, study.refining = drawn, None if study.refining is asked.refining else study.refining

            return partial(_redrawn, asked), take
        if result is not None and not study.is_averaged:
            return partial(Averages.after, SLICE_SECONDS, result), partial(setattr, study, "averages")
        if result and result.sharpening and study.sharp and not (study.is_sharpened or study.sharp_stopped):
            work = partial(Sharpened.after, SLICE_SECONDS, result.sharpening, study.sharp.frame_limits)
            return work, partial(_take_sharpened, study)
        return (_nothing, _nothing) if self._steps(movie, study) else None

    def _take(self, subject: Subject, on_done: OnDone, answer: Any) -> None:
        on_done(answer)
        self._worker.in_steps(self._steps(*subject))

    def _ended(self, error: BaseException | None) -> None:
        subject, self.subject = self.subject, None
        if error is not None and subject is not None and self._was_in_background:
            subject[1].paused = subject[1].sharp_stopped = True  # or it would meet the same error for ever
        self.catch_up()


def _take_sharpened(study: Study, sharp: Sharpened) -> None:
    study.sharp = sharp
    study.unsaved_seconds += SLICE_SECONDS


def _redrawn(study: Study, progress: Progress) -> Drawn:
    found = study.current_table(progress)
    assert found is not None
    return Drawn.of(found)


def _nothing(_: object) -> None:
    pass

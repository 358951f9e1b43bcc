"""The Run button: from the chosen frames to their PSF."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...io.reading.psf import load_psf
from ...model.alignment import Alignment
from ...pipeline.deconvolve import solve
from ...pipeline.result import Result
from ...pipeline.views import chosen_views
from ...plots import VERDICT_COLOURS
from ...progress import Progress, Update
from ...settings import Settings, origin
from ...wording import brief
from ..contrast import contrast_limits
from ..growth import grown
from ..jobs import JobSubject
from ..movies import MovieLayer
from ..session import Session
from ..source import MovieSource
from ..state import ChannelState, FirstLook, RunDisplay, TableDisplay, TimeAverages
from ..worker import Work
from .movie import MoviePanel
from .options import OptionsPanel
from .picture import PicturePanel
from .table import LAYERS as TABLE_LAYERS
from .table import table_display, view_for_table

FIRST_SECONDS = 0.2  # of averaging, before the PSF is shown; a short movie needs no more
PATIENCE = 1.5  # seconds; a run that is quicker needs no first look
FRESH = Alignment().as_settings() | {"sharpen": None}
LAYERS = ("raw average", "average", "deconvolved", "PSF mosaic", "second PSF", "PSF")


@dataclass(frozen=True)
class RunAnswer:
    result: Result
    run: RunDisplay | None = None
    averages: TimeAverages | None = None
    table: TableDisplay | None = None
    grown: Any = None  # the layer's data, where its file has gained frames

    @classmethod
    def of(cls, result: Result, start: tuple[int, ...], is_resampled: bool, progress: Progress) -> RunAnswer:
        if result.report.verdict == "failed":
            return cls(result)
        upright = result.aligned() if result.settings.flip else result
        local, limits = result.psf_map, contrast_limits(upright.frames, from_zero=True)
        run = RunDisplay(start, limits, local, local.mosaic() if local else None, is_resampled)
        return cls(result, run, TimeAverages.after(FIRST_SECONDS, result, progress))


@dataclass(frozen=True)
class _AwaitedLook:
    """A run whose first look is shown if it is still going at the time `due`."""

    movie: MovieLayer
    state: ChannelState
    start: tuple[int, ...]
    due: float


class RunStep:
    def __init__(self, session: Session, movies: MoviePanel, part: OptionsPanel, picture: PicturePanel) -> None:
        self._session, self._movies, self._part, self._picture = session, movies, part, picture
        self.button = session.button("Run", "Recover the PSF, and deconvolve the frames or the stack.", self.run)
        session.changed.connect(lambda: setattr(self.button, "enabled", not session.worker.busy))
        self._awaited: _AwaitedLook | None = None
        self._looking: _AwaitedLook | None = None
        session.worker.progressed.connect(self._look_first)
        session.worker.ended.connect(self._end_first_look)

    def run(self, *, with_table: bool = False, may_ask: bool = True) -> None:
        session = self._session
        if session.is_picture:
            self._picture.run()
            return
        source, settings, start = self._part.request()
        assert session.movie is not None
        if may_ask and not session.may_drop():
            return
        settings = settings.changed(**FRESH | (session.state.alignment_to_repeat or {}))
        work = partial(
            _solve, source, self._part.second_source(), settings, self._part.psf.psf() or None, start, with_table
        )
        self.start(work, settings, (session.movie, session.state))
        if session.state.run is None and not settings.views:
            self._awaited = _AwaitedLook(session.movie, session.state, start, time.monotonic() + PATIENCE)

    def start(self, work: Work, asked: Settings, subject: JobSubject, since: float | None = None) -> None:
        """Start a job that returns a channel's `RunAnswer`. The work on that may have begun earlier."""
        state = subject[1]

        def view() -> str:
            return view_for_table(state) if state.table else "Frames"

        self._session.start(work, partial(self.take, *subject, asked), view=view, subject=subject, since=since)

    def _look_first(self, update: Update) -> None:
        look = self._awaited
        if look is None or update.frames is None or update.psf is None or time.monotonic() < look.due:
            return
        self._awaited, self._looking = None, look

        def show() -> None:
            limits = contrast_limits(update.frames, from_zero=True)
            look.state.first_look = FirstLook(np.asarray(update.psf), update.frames, look.start, limits)
            self._session.show_meanwhile(look.movie, look.state)

        self._session.guarded(show)()

    def _end_first_look(self, _: object) -> None:
        """Drop the first look, so that a run that was cancelled, or failed, leaves no layers."""
        look = self._looking
        self._awaited = self._looking = None
        if look is not None:
            look.state.first_look = None
            if look.state.run is None:
                self._session.show_meanwhile(look.movie, look.state)

    def take(self, movie: MovieLayer, state: ChannelState, asked: Settings, answer: RunAnswer) -> tuple[str, ...]:
        report = answer.result.report
        if answer.grown is not None:
            self._session.take_grown(movie, answer.grown)
        if answer.run is None and state.run is not None:
            text = f"This run failed, so the earlier result stays. {brief(report.reasons_on('psf'))}"
            self._session.message.say(text, VERDICT_COLOURS["failed"])
            return ()
        if asked.pixel_size is None and report.settings.pixel_size is not None:
            movie.file_pixel_size = report.settings.pixel_size
            self._movies.calibrate(movie)
        state.begin(answer.result, answer.run, answer.averages)
        state.table = answer.table
        return (*LAYERS, *TABLE_LAYERS) if answer.run else ()


def _solve(
    source: MovieSource,
    second: MovieSource | None,
    settings: Settings,
    psf: Any,
    start: tuple[int, ...],
    with_table: bool,
    progress: Progress,
) -> RunAnswer:
    if (data := grown(source.data, settings.position, progress)) is not None:
        source, second = source.within(data), second and second.within(data)
    given = None if psf is None else load_psf(psf)
    views, settings = chosen_views(source.with_file_facts(progress), settings, progress, second and second.stack)
    result = solve(views, settings, given, progress)
    start = (*start[:-2], *origin(result.settings)[1:])
    is_resampled = given is not None and given.pixel_size_nm is not None
    answer = replace(RunAnswer.of(result, start, is_resampled, progress), grown=data)
    return (
        replace(answer, table=table_display(result, result.settings, progress)) if with_table and answer.run else answer
    )

"""The Follow switch. Turning it off analyses the whole movie, and Cancel keeps what there is."""

from __future__ import annotations

import math
import threading
import time
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui import widgets

from ...calibrate.z import OPTICS
from ...errors import InputError
from ...io.reading.psf import load_psf
from ...pipeline.job import job
from ...pipeline.live.follower import Follower, Request
from ...pipeline.result import Result
from ...progress import Progress
from ...settings import Settings, origin
from ...simulate.camera import SimulatedCamera
from ..growth import file_frames, grown
from ..live_display import LiveDisplay
from ..movies import MovieLayer
from ..session import Session
from ..source import CAMERA, MovieSource
from ..state import ChannelState, TableDisplay
from .options import OptionsPanel
from .run import FRESH, RunAnswer, RunStep

REST_SECONDS = 0.1, 2.0  # the least and the most, between two frames on the canvas
PAINTING_SHARE = 0.12  # of the time. Painting holds Python's lock, and so takes that time from the PSF
NO_FILE = "Only a movie that was opened from a file with Open movie… or Open folder… can be followed."
IN_PARTS = "These files were opened one by one, so no more can join them. Open their folder, and follow that."


@dataclass(eq=False)
class _Followed:
    movie: MovieLayer
    state: ChannelState
    source: MovieSource
    follower: Follower
    display: LiveDisplay  # the worker's latest
    finish: threading.Event = field(default_factory=threading.Event)
    rest: float = REST_SECONDS[0]
    painted: float = field(default_factory=time.thread_time)  # the GUI thread's clock when the display last changed
    began: float = field(default_factory=time.monotonic)

    @property
    def camera(self) -> SimulatedCamera | None:
        return self.movie.layer.metadata.get(CAMERA)

    def follow(self, camera: SimulatedCamera | None, progress: Progress) -> None:
        """Run in the worker until the switch is turned off."""
        follower, due = self.follower, 0.0
        with camera.filming() if camera else nullcontext(), closing(follower.steps(math.inf, progress)) as steps:
            for is_newer in steps:
                if self.finish.is_set():
                    return
                if is_newer or time.monotonic() > due:
                    due, self.display = time.monotonic() + self.rest, self._next_display(is_newer)
                progress.follow(self.display.count, self.display.notice)

    def _next_display(self, has_newer_results: bool) -> LiveDisplay:
        follower, display = self.follower, self.display
        if has_newer_results:
            display = display.with_results(follower)
        if follower.count and (has_newer_results or follower.count != display.count):
            with suppress(InputError):  # the follower tells of that
                display = display.with_newest_frame(follower)
        return display if follower.notice == display.notice else replace(display, notice=follower.notice)


class FollowStep:
    def __init__(self, session: Session, run: RunStep, part: OptionsPanel) -> None:
        self._session, self._run, self._part = session, run, part
        self.switch = widgets.CheckBox(
            text="Follow", tooltip="Show the PSF while the camera writes the movie. Turn it off to analyse the whole."
        )
        self.molecules = widgets.CheckBox(
            text="Build the super-resolved image", tooltip="Localise every frame, from the first one on."
        )
        self._followed: _Followed | None = None
        self._to_finish: _Followed | None = None  # once what there is has been kept
        self.switch.native.clicked.connect(session.guarded(self._switch))
        self.molecules.changed.connect(session.guarded(self.ask_again))
        session.changed.connect(self._refresh)
        session.worker.progressed.connect(self._show)
        session.worker.ended.connect(self._ended)

    @property
    def camera(self) -> SimulatedCamera | None:
        return self._followed.camera if self._followed else None

    def ask_again(self) -> None:
        """Hand the optics, the pixel size and the wish for a table to the movie that is being followed."""
        if (followed := self._followed) is None or followed.state is not self._session.state:
            return
        typed = self._session.form.values(*OPTICS) | {"pixel_size": followed.movie.pixel_size}
        followed.follower.request = self._request(followed.follower.request.settings.changed(**typed), followed.source)

    def _request(self, settings: Settings, source: MovieSource) -> Request:
        """Return the request without what can't be had yet. The panel says what is lacking."""
        needed = (getattr(settings, name) or source.stack.facts.get(name) for name in ("na", "wavelength"))
        if not (settings.pixel_size and all(needed)):
            settings = settings.changed(na=None, wavelength=None)
        return Request(settings, self.molecules.value and settings.pixel_size is not None)

    def _refresh(self) -> None:
        is_on = self._session.state.live is not None
        self.switch.value, self.switch.enabled = is_on, is_on or not self._session.worker.busy
        with suppress(InputError):  # half typed
            self.ask_again()

    def _switch(self) -> None:
        if self._followed is not None:
            self._followed.finish.set()
            return
        try:
            self._start()
        finally:
            self._refresh()

    def _start(self) -> None:
        session = self._session
        session.take_typing()
        if session.movie is not None and (camera := session.movie.layer.metadata.get(CAMERA)):
            session.form.show({name: value for name, value in camera.optics.items() if not session.form[name].value})
        source, settings, start = self._part.request()
        movie, state, frames = session.movie, session.state, file_frames(source.data)
        assert movie is not None
        if frames is None or frames.path is None or frames.more:
            raise InputError(IN_PARTS if frames else NO_FILE)
        psf = self._part.psf.psf() or None
        request = self._request(settings.changed(**FRESH), source)
        follower = Follower(Path(frames.path), request, None if psf is None else load_psf(psf), join=True)
        if not session.may_drop():
            return
        followed = _Followed(movie, state, source, follower, LiveDisplay(start[:-2]))
        self._followed, state.live, state.view = followed, followed.display, "Live"
        session.start(partial(followed.follow, followed.camera), lambda _: None)

    def _show(self, _: object) -> None:
        if (followed := self._followed) is not None and followed.state.live is not followed.display:
            earlier, followed.painted = followed.painted, time.thread_time()
            followed.rest = float(np.clip((followed.painted - earlier) / PAINTING_SHARE, *REST_SECONDS))
            followed.state.live = followed.display
            self._session.show_live(followed.movie, followed.state)

    def _ended(self, error: BaseException | None) -> None:
        session, followed, finishing = self._session, self._followed, self._to_finish
        self._followed = self._to_finish = None
        if followed is not None:
            self._keep(followed, error)
        elif finishing and finishing.state is session.state and session.state.result and session.state.result.live:
            self._finish(finishing)

    def _keep(self, followed: _Followed, error: BaseException | None) -> None:
        """Make the latest PSF and the table so far the channel's results."""
        session, state, kept = self._session, followed.state, followed.follower.kept
        asked = followed.follower.request.settings
        is_finished = error is None and (
            followed.finish.is_set() or followed.follower.count == (asked.frames or (0, None))[1]
        )
        state.live, state.view = None, "Frames" if state.run else ""
        if kept is None:
            if session.is_attached:
                session.show_meanwhile(followed.movie, state)
                session.changed.emit()
            if is_finished and state is session.state:
                self._finish(followed)
            return
        start = list(followed.display.index)
        start[state.time_axis], *corner = origin(kept.settings)
        data = followed.source.data if session.is_attached else None
        work = partial(_kept, kept, (*start, *corner), data, asked.position)
        if not session.is_attached:  # a closed dock has no worker, but its results outlive it
            with job(None, None) as progress:
                self._run.take(followed.movie, state, asked, work(progress))
            return
        self._to_finish = followed if is_finished else None
        self._run.start(work, asked, (followed.movie, state), since=followed.began if kept.drawn else None)

    def _finish(self, followed: _Followed) -> None:
        run = partial(self._run.run, with_table=followed.follower.request.molecules, may_ask=False)
        self._session.guarded(run)()


def _kept(result: Result, start: tuple[int, ...], data: Any, series: int | None, progress: Progress) -> RunAnswer:
    answer = RunAnswer.of(result, start, False, progress)
    with suppress(InputError):  # the file may be what ended the following
        answer = replace(answer, grown=grown(data, series, progress))
    return replace(answer, table=TableDisplay.of(result)) if result.drawn else answer

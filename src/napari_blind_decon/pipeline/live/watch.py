"""Watching a recording: waiting for it to begin, and taking the frames that it gains."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError, Replaced
from ...io.reading.growing import ReadSoFar, check_followable, growing
from ...io.reading.parts import check_one_movie
from ...io.reading.recording import Recording
from ...preprocess.lasers import OneLaser, Turns
from ...preprocess.view import View
from ...progress import Progress
from ...settings import Settings
from ...stack import LazyStack
from ...wording import following
from ..source import chosen_frames, chosen_movie
from ..views import chosen_views, two_channels

FEWEST_FRAMES = 16  # that show how a recording is laid out. Until then, it is opened anew each time


@dataclass(frozen=True)
class Recorded:
    """The frames that there were at one time: those of one movie, or of the two channels that are its views."""

    stacks: tuple[LazyStack, ...]
    turns: list[Turns]  # the first that any part of the recording has shown, if its lasers take turns

    def __len__(self) -> int:
        return min(map(len, self.stacks))

    def views(self, frames: range, settings: Settings, progress: Progress) -> tuple[list[View], Settings]:
        """Return the views of some frames. They are held in memory, so what is made of them outlasts their file."""
        first, *others = (_Held(stack, frames) for stack in self.stacks)
        own = settings.changed(frames=(frames.start, frames.stop), second=None)
        views, own = chosen_views(first, own, progress, others[0] if others else False)
        return list(map(self._of_the_same_laser, views)), own.changed(second=settings.second)

    def _of_the_same_laser(self, view: View) -> View:
        frames = view.frames
        if isinstance(frames, OneLaser) and not self.turns:
            self.turns.append(frames.turns)
        if not self.turns:
            return view
        if not isinstance(frames, OneLaser) or frames.turns.count != self.turns[0].count:
            raise InputError("The lasers' turns don't show in them.")
        frames = frames.numbered_as(self.turns[0])
        return replace(view, frames=frames, recorded=frames)


class _Held(LazyStack):
    """A movie of which only some frames can be read."""

    def __init__(self, movie: LazyStack, frames: range) -> None:
        self._frames, self._first, self.shape = movie.read(frames), frames.start, movie.shape
        self.describe_as(movie)

    def read(self, frames: Sequence[int]) -> np.ndarray:
        return self._frames[np.asarray(frames, int) - self._first]


class Watch:
    def __init__(self, path: Path, settings: Settings, *, join: bool) -> None:
        self.path, self._settings, self._join = path, settings, join
        self._paths = [path, Path(settings.second)] if settings.second else [path]
        for each in self._paths:
            check_followable(each)
        self.recorded: Recorded | None = None
        self.error: InputError | None = None  # of the last look
        self._sources: list[ReadSoFar] = []
        self._turns: list[Turns] = []
        self._first_count = 0  # frames, while they are too few to follow
        self._grew_at = time.monotonic()

    @property
    def count(self) -> int:
        return len(self.recorded) if self.recorded else 0

    @property
    def idle_seconds(self) -> float:
        return time.monotonic() - self._grew_at

    @property
    def trouble(self) -> str:
        if self.error is None:
            return ""
        return (following.UNREADABLE if self.recorded else following.WAITING).format(cause=self.error)

    def look(self, progress: Progress) -> None:
        """Take what is there now. What may pass, as a half-written header or a dropped share does, is only noted."""
        if not self._sources and not self._open(progress.quiet()):
            return
        try:
            recorded = Recorded(tuple(so_far(progress.check) for so_far in self._sources), self._turns)
        except Replaced:
            raise
        except InputError as error:
            self.error = error
            return
        if len(recorded) > self.count:
            self.recorded, self._grew_at = recorded, time.monotonic()
        self.error = None

    def _open(self, progress: Progress) -> bool:
        """Return whether the recording has begun. Settings that don't suit it are an error only then."""
        try:
            count = min(len(Recording(path, progress).first_movie()) for path in self._paths)
        except InputError as error:
            self.error = error
            return False
        self.error = None
        if count > self._first_count:
            self._first_count, self._grew_at = count, time.monotonic()
        if count < FEWEST_FRAMES:
            return False
        settings = self._settings
        try:
            movie = chosen_movie(self.path, settings, progress)
            stacks = two_channels(movie, settings, None, progress) if settings.views == "channels" else None
        except InputError as error:
            if not (settings.channel or settings.position or settings.plane):
                raise
            self.error = error  # its frames may be yet to come
            return False
        if min(map(len, stacks or [movie])) < 2:
            return False
        chosen_frames(movie, settings.changed(frames=None), progress)
        if not self._join:
            check_one_movie(movie, progress.check)
        self._sources = list(map(growing, stacks or [movie]))
        return True

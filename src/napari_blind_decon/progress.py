"""Reporting progress, and stopping on request."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .errors import Cancelled

if TYPE_CHECKING:
    import numpy as np

FOLLOWING = "Following"  # the stage whose `done` is the number of frames so far


def carry_on() -> None:
    """The stop check of a job that nobody can stop."""


@dataclass(frozen=True)
class Update:
    """Where a job stands. `total` is 0 where the stage's length is unknown.

    While the PSF is being estimated, `psf` is the latest estimate and `objective` the descent so far. Once the
    descent has ended, one update has the lazy `frames` that its PSF gives, before that is refitted.
    """

    stage: str
    done: int = 0
    total: int = 0
    psf: np.ndarray | None = None
    objective: tuple[float, ...] = ()
    frames: Any = None
    notice: str = ""  # while a movie is followed, of a pause, a dropped share or falling behind


class Progress:
    """A job's link to its caller. Every report is also a chance to stop, by raising `Cancelled`.

    `on_update` is called in the thread that started the job; `should_stop` may be called in any.
    """

    def __init__(
        self,
        on_update: Callable[[Update], object] | None = None,
        should_stop: Callable[[], bool] | None = None,
    ) -> None:
        self.on_update = on_update
        self._should_stop = should_stop
        self._state = Update("")

    def should_stop(self) -> bool:
        return self._should_stop is not None and self._should_stop()

    def quiet(self) -> Progress:
        """Return a link for another thread, which can stop but reports nothing."""
        return Progress(should_stop=self.should_stop)

    def check(self) -> None:
        """Raise `Cancelled` if the caller wants to stop."""
        if self.should_stop():
            raise Cancelled("Cancelled.")

    def stage(self, name: str, total: int = 0, done: int = 0) -> None:
        """Begin a stage of `total` steps, or take it up again."""
        self._report(Update(name, done, total))

    def advance(self, steps: int = 1, **news: Any) -> None:
        """Finish some steps of the current stage. The `news` are further fields of an `Update`."""
        self._report(Update(self._state.stage, self._state.done + steps, self._state.total, **news))

    def follow(self, frames: int, notice: str) -> None:
        """Say how many frames a growing movie has, and what the user should know of it."""
        self._report(Update(FOLLOWING, frames, notice=notice))

    def aside(self, name: str) -> None:
        """Name a wait within the current stage, which goes on at the next `advance`."""
        self.check()
        if self.on_update is not None:
            self.on_update(Update(name))

    def _report(self, update: Update) -> None:
        self.check()
        self._state = update
        if self.on_update is not None:
            self.on_update(update)

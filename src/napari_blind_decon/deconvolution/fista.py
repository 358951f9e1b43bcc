"""Frames deconvolved by non-blind FISTA, and their time averages."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..model.psf import Psf
from ..parallel import Mapper, blocks, core_count, runs_here, thread_map
from ..preprocess.camera import Camera
from ..preprocess.frames import blank
from ..progress import Progress, carry_on
from ..solvers.fista import fista
from ..stack import LazyStack


class FistaStack(LazyStack):
    """A movie's frames, each deconvolved by FISTA when it is asked for."""

    def __init__(self, movie: LazyStack, camera: Camera, psf: Psf, weight: float, iterations: int) -> None:
        self.shape = movie.shape
        self.dtype = np.dtype(np.float32)
        self._movie = movie
        self._camera = camera
        self._problem = (psf.image(), weight, iterations)

    def read(self, frames: Sequence[int], check: Callable[[], None] = carry_on) -> np.ndarray:
        cleaned = self._camera.clean(self._movie.read(frames))[0]
        for run in blocks(len(cleaned), self.shape[1] * self.shape[2], 2**15):
            cleaned[run] = fista(cleaned[run], *self._problem, check=check)[0]
        return cleaned

    def is_left_out(self, frame: int) -> bool:
        return bool(blank(self._movie.read([frame]))[0])

    def runs(self) -> list[slice]:
        return blocks(len(self), self.shape[1] * self.shape[2], 2**16)

    def stream(self, mapper: Mapper = thread_map, check: Callable[[], None] = carry_on) -> Iterator[np.ndarray]:
        if not runs_here(mapper):
            return super().stream(mapper)
        return mapper(lambda run: self.read(range(run.start, run.stop), check), self.runs())


@dataclass(frozen=True, eq=False)
class FistaMeans:
    """These are the time averages of several PSFs' stacks of one movie, all over its first `count` frames."""

    stacks: tuple[FistaStack, ...]
    sums: np.ndarray
    count: int = 0
    used: int = 0  # of those frames; the others were left out

    @classmethod
    def begun(cls, *stacks: FistaStack) -> FistaMeans:
        return cls(stacks, np.zeros((len(stacks), *stacks[0].shape[1:])))

    @property
    def is_finished(self) -> bool:
        return self.count == len(self.stacks[0])

    @property
    def images(self) -> np.ndarray:
        return (self.sums / max(self.used, 1)).astype(np.float32)

    def extended(self, seconds: float, progress: Progress) -> FistaMeans:
        """Return the averages after about so many more seconds of work, and at least one more run of frames."""
        first, deadline = self.stacks[0], time.monotonic() + seconds
        runs = [range(run.start, run.stop) for run in first.runs() if run.start >= self.count]
        sums, count, used = self.sums.copy(), self.count, self.used

        def summed(run: range) -> tuple[list[np.ndarray], int]:
            parts = [stack.read(run, progress.check).sum(axis=0) for stack in self.stacks]
            return parts, len(run) - sum(map(first.is_left_out, run))

        progress.stage("Averaging FISTA's frames", len(first), done=count)
        for start in range(0, len(runs), core_count()):  # a run for each core, so that none is begun in vain
            batch = runs[start : start + core_count()]
            for run, (parts, kept) in zip(batch, thread_map(summed, batch), strict=True):
                sums += parts
                count, used = run.stop, used + kept
                progress.advance(len(run))
            if time.monotonic() > deadline:
                break
        return FistaMeans(self.stacks, sums, count, used)

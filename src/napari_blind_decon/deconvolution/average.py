"""The time average of a lazy stack."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Generator

import numpy as np

from ..parallel import Mapper, thread_map
from ..progress import Progress
from ..stack import LazyStack
from .linear import FilteredStack

_ADDING = threading.Lock()  # not an attribute, so that results can be pickled


class RunningMean:
    """The raw and the unfiltered mean of a movie's first `count` frames. It can be stopped and taken up again."""

    def __init__(self) -> None:
        self.count = 0
        self._sums: list[np.ndarray] = []

    def extend(self, frames: FilteredStack, progress: Progress, seconds: float = math.inf) -> None:
        """Add frames until all are in, or for about so many `seconds`."""
        runs = [run for run in frames.runs() if run.start >= self.count]
        deadline = time.monotonic() + seconds
        if runs:
            progress.stage("Averaging frames", len(frames), done=self.count)
        for run, parts in zip(runs, thread_map(frames.unfiltered_sums, runs), strict=True):
            with _ADDING:
                if not self.count:
                    self._sums = [np.zeros(part.shape) for part in parts]
                if run.start == self.count:  # or else another thread was quicker
                    for total, part in zip(self._sums, parts, strict=True):
                        total += part
                    self.count = run.stop
            progress.advance(run.stop - run.start)
            if time.monotonic() > deadline:
                return

    def raw(self) -> np.ndarray:
        return np.nan_to_num(self._sums[0] / max(self._sums[2], 1)).astype(np.float32)

    def unfiltered(self) -> np.ndarray:
        return self._sums[1] / max(self._sums[2], 1)


class Averager:
    """A stack's runs of frames, summed as they pass, so that the mean needs no second reading."""

    def __init__(self, frames: LazyStack, progress: Progress, stage: str, mapper: Mapper = thread_map) -> None:
        self.frames = frames
        self._progress = progress
        self._mapper = mapper
        self._stage = stage
        self._total = np.zeros(frames.shape[1:])
        self._used = len(frames)

    def runs(self) -> Generator[np.ndarray]:
        self._progress.stage(self._stage, len(self.frames))
        first = 0
        for run in self.frames.stream(self._mapper, self._progress.check):
            self._used -= sum(self.frames.is_left_out(first + t) for t, image in enumerate(run) if _is_zero(image))
            first += len(run)
            self._total += run.sum(axis=0)
            self._progress.advance(len(run))
            yield run

    def mean(self) -> np.ndarray:
        return (self._total / max(self._used, 1)).astype(np.float32)


def _is_zero(image: np.ndarray) -> bool:
    return not image[len(image) // 2].any() and not image.any()

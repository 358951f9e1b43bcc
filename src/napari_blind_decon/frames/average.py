"""The time average of a lazy stack."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from ..parallel import Mapper, thread_map
from ..progress import Progress
from ..stack import LazyStack


class Averager:
    """A stack's runs of frames, summed as they pass, so that the mean needs no second reading."""

    def __init__(self, frames: LazyStack, progress: Progress, stage: str, mapper: Mapper = thread_map) -> None:
        self.frames, self._progress, self._mapper, self._stage = frames, progress, mapper, stage
        self._total = np.zeros(frames.shape[1:])

    def runs(self) -> Generator[np.ndarray]:
        self._progress.stage(self._stage, len(self.frames))
        for run in self.frames.stream(self._mapper, self._progress.check):
            self._total += run.sum(axis=0)
            self._progress.advance(len(run))
            yield run

    def mean(self) -> np.ndarray:
        return (self._total / len(self.frames)).astype(np.float32)


def mean_of(frames: LazyStack, progress: Progress, stage: str) -> np.ndarray:
    averager = Averager(frames, progress, stage)
    for _ in averager.runs():
        pass
    return averager.mean()

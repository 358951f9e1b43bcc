"""The sharp frames' files."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...deconvolution.sharp.average import SharpAverage
from ...deconvolution.sharp.stacks import SharpStack
from ...parallel import Mapper
from ...progress import Progress
from ...report import SharpSummary
from .tiffs import write_frames


@dataclass
class SharpProducts:
    frames: SharpStack
    windows: SharpStack | None
    summarise: Callable[[SharpAverage], SharpSummary]
    average: SharpAverage | None = None  # one that was stopped early, or else the whole movie's once it is needed

    @property
    def factor(self) -> int:
        return self.frames.sharpening.sharpener.blur.factor

    def averaged(self, progress: Progress, mapper: Mapper) -> SharpAverage:
        self.average = self.average or self.frames.sharpening.average(progress, mapper)
        return self.average

    def mean(self, progress: Progress, mapper: Mapper) -> np.ndarray:
        return self.frames.aligned(self.averaged(progress, mapper).image)


def write_sharp_stack(path: Path, stack: SharpStack, size: float | None, progress: Progress, mapper: Mapper) -> None:
    with closing(stack.sweep(progress, mapper)) as images:  # an error must also stop the threads behind them
        write_frames(path, images, stack.shape, size)

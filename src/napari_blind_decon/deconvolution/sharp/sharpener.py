"""A movie's frames, solved a run at a time, and their light drawn on the fine grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...compiled import compiled
from ...model.sensor import Sensor
from ...parallel import Mapper, blocks, runs_here
from ...preprocess.camera import Camera
from ...progress import carry_on
from ...stack import LazyStack
from .blur import FineBlur
from .solver import Deconvolution, Sources

RUN_PIXELS = 2**18  # of one task
BATCH_PIXELS = 2**16  # of the frames that are solved at once


@dataclass(frozen=True)
class Solved:
    """This is the answer for a run of frames. It is small, and so quick to send from a cluster's worker."""

    frames: list[Sources | None]  # None for those that were left out
    light: np.ndarray  # their sum above the background
    model: np.ndarray  # and that of their sources, blurred again


@dataclass(frozen=True)
class Sharpener:
    movie: LazyStack
    camera: Camera
    sensor: Sensor
    blur: FineBlur
    steps: int

    @property
    def fine_shape(self) -> tuple[int, int]:
        return self.movie.shape[1] * self.blur.factor, self.movie.shape[2] * self.blur.factor

    def runs(self) -> list[slice]:
        return blocks(len(self.movie), math.prod(self.movie.shape[1:]), RUN_PIXELS)

    def solve(self, frames: Sequence[int], check: Callable[[], None] = carry_on) -> Solved:
        raw = self.movie.read(frames)
        sources: list[Sources | None] = []
        light, model = np.zeros((2, *raw.shape[1:]), np.float32)
        for batch in blocks(len(raw), light.size, BATCH_PIXELS):
            cleaned, levels = self.camera.clean(raw[batch])
            known = self.camera.known(raw[batch], levels)
            background = self.camera.background.counts(levels)
            solve = Deconvolution(self.blur, self.sensor, cleaned, np.nan_to_num(background, copy=False), known)
            solve.advance(self.steps, check)
            found = solve.sources(self.camera.imageless(raw[batch]))
            sources += [each if used.any() else None for each, used in zip(found, known, strict=True)]
            blurred = solve.model()
            light += np.where(known, solve.light(), blurred).sum(axis=0)
            model += blurred.sum(axis=0)
        return Solved(sources, light, model)

    def solve_runs(self, runs: list[slice], mapper: Mapper, check: Callable[[], None]) -> Iterator[Solved]:
        solve = partial(self.solve, check=check) if runs_here(mapper) else self.solve  # a stop check can't travel
        return mapper(solve, [range(run.start, run.stop) for run in runs])


def draw(image: np.ndarray, sources: Sources | None, shift: Sequence[float] | np.ndarray, scale: float = 1.0) -> None:
    """Add a frame's light to a fine image, moved by (y, x) camera pixels."""
    if sources is not None:
        down, right = np.multiply(shift, sources.values.shape[1], dtype=float)
        _draw(image, sources.places, sources.values, down, right, float(scale))


@compiled
def _draw(image: np.ndarray, places: np.ndarray, values: np.ndarray, down: float, right: float, scale: float) -> None:
    factor, rows, columns = values.shape[1], math.floor(down), math.floor(right)
    for v in range(1 + (down > rows)):
        for u in range(1 + (right > columns)):
            share = np.float32(scale * (1 - abs(down - rows - v)) * (1 - abs(right - columns - u)))
            for p in range(len(places)):
                top, left = places[p, 0] * factor + rows + v, places[p, 1] * factor + columns + u
                for i in range(max(0, -top), min(factor, image.shape[0] - top)):
                    for j in range(max(0, -left), min(factor, image.shape[1] - left)):
                        image[top + i, left + j] += share * values[p, i, j]

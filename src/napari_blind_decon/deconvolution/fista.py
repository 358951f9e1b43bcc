"""Frames deconvolved by non-blind FISTA."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..model.psf import Psf
from ..parallel import Mapper, blocks, runs_here, thread_map
from ..preprocess.camera import Camera
from ..preprocess.frames import blank
from ..progress import carry_on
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

"""The average of the sharp frames, and how far to believe it."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...preprocess.tiles import equal_spans
from ...solvers.ring_correlation import resolved_period
from .sharpener import Sharpener, Solved, draw

# The halves are alternate blocks of frames. Each block's last quarter is in neither, so that no blink is in both.
FEWEST_BLOCKS = 6
SHORTEST_BLOCK = 8  # frames
LONGEST_BLOCK = 64  # frames
TILE = 64  # px across the tiles in which the FRC is measured
MOST_TILES = 16
_ADDING = threading.Lock()  # not an attribute, so that results can be pickled


@dataclass(frozen=True, eq=False)
class SharpAverage:
    """This is the average of a movie's first `count` sharp frames, before any alignment."""

    count: int
    image: np.ndarray
    error: np.ndarray  # the raw average above its background, less the sharp one blurred again
    relative_error: float  # their RMS difference over the raw average's RMS
    correlation: float  # between the two
    period: float  # in px, at which the halves stop agreeing; 0 if never, and infinite if at once


class SharpSums:
    """Sums over a movie's first `count` frames, which can be stopped and taken up again."""

    def __init__(self, sharpener: Sharpener, drift: np.ndarray) -> None:
        """Start with no frames. `drift` is a (y, x) for each frame, in px."""
        self.count = 0
        self._used = 0
        self._drift = drift
        self._factor = sharpener.blur.factor
        self._block = int(np.clip(len(drift) // FEWEST_BLOCKS, SHORTEST_BLOCK, LONGEST_BLOCK))
        self._parts = np.zeros((3, *sharpener.fine_shape), np.float32)  # the two halves, and the rest
        self._light, self._model = np.zeros((2, *sharpener.movie.shape[1:]))

    def add(self, run: slice, solved: Solved) -> None:
        """Add a run of frames, unless it is another than the next."""
        with _ADDING:
            if run.start != self.count:
                return
            for frame, sources in enumerate(solved.frames, run.start):
                block, place = divmod(frame, self._block)
                draw(self._parts[block % 2 if place < 0.75 * self._block else 2], sources, -self._drift[frame])
                self._used += sources is not None
            self._light += solved.light
            self._model += solved.model
            self.count = run.stop

    def average(self) -> SharpAverage:
        with _ADDING:
            used = max(self._used, 1)
            light = self._light
            model = self._model
            return SharpAverage(
                self.count,
                self._parts.sum(axis=0) / np.float32(used),
                ((light - model) / used).astype(np.float32),
                float(np.linalg.norm(light - model) / (np.linalg.norm(light) + 1e-30)),
                float(np.corrcoef(light.ravel(), model.ravel())[0, 1]) if np.ptp(model) else 0.0,
                self._period() if self.count > self._block else math.inf,
            )

    def _period(self) -> float:
        """Return the period in px at which the halves stop agreeing, in the brightest tiles."""
        shape = self._model.shape
        factor = self._factor
        side = min(TILE, *shape)
        spans = [equal_spans(slice(0, n), math.ceil(n / side), side) for n in shape]
        tiles = sorted(product(*spans), key=lambda tile: -self._model[tile].sum())[:MOST_TILES]
        pairs = (self._parts[:2, *(slice(span.start * factor, span.stop * factor) for span in t)] for t in tiles)
        return resolved_period(pairs, side * factor) / factor

"""Sharp frames, and their averages over all frames or over windows of them, as the PSF is aligned."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...model.images.measures import FWHM_PER_SIGMA
from ...parallel import Mapper, blocks, thread_map
from ...progress import Progress, carry_on
from ...report import SharpSummary
from ...stack import LazyStack
from .average import SharpAverage, SharpSums
from .sharpener import BATCH_PIXELS, Sharpener, draw
from .solver import Sources


@dataclass(frozen=True, eq=False)
class Sharpening:
    """A sharpening holds the solver, the drift and the sums that all alignments of a movie's sharp frames share."""

    sharpener: Sharpener
    point_width: float | None  # the FWHM in px that the solve leaves a point, where that could be measured
    knots: np.ndarray  # rows of (frame, y, x) of the drift, in px; none where it isn't corrected
    drift: np.ndarray  # at each frame
    sums: SharpSums

    @classmethod
    def of(cls, sharpener: Sharpener, point_width: float | None, knots: np.ndarray | None) -> Sharpening:
        frames = np.arange(len(sharpener.movie))
        known = np.zeros((1, 3)) if knots is None else knots
        drift = np.column_stack([np.interp(frames, known[:, 0], line) for line in known.T[1:]])
        return cls(sharpener, point_width, known[: 0 if knots is None else None], drift, SharpSums(sharpener, drift))

    def sweep(self, progress: Progress, mapper: Mapper, first: int = 0) -> Generator[Sources | None]:
        """Yield each frame's sources from `first` on. They are added to the sums as they pass."""
        runs = [run for run in self.sharpener.runs() if run.start >= first]
        if runs:
            progress.stage("Sharpening frames", len(self.drift), done=first)
        for run, solved in zip(runs, self.sharpener.solve_runs(runs, mapper, progress.check), strict=True):
            self.sums.add(run, solved)
            progress.advance(run.stop - run.start)
            yield from solved.frames

    def average(self, progress: Progress, mapper: Mapper = thread_map, seconds: float = math.inf) -> SharpAverage:
        """Return the average, after adding frames until all are in or for about so many `seconds`."""
        deadline = time.monotonic() + seconds
        with closing(self.sweep(progress, mapper, self.sums.count)) as frames:
            for _ in frames:
                if time.monotonic() > deadline:
                    break
        return self.sums.average()

    def summary(self, average: SharpAverage, pixel_size_nm: float | None, first_frame: int) -> SharpSummary:
        """Return the average's figures. Its resolution is the worst that the noise, the grid and the solve allow."""

        def in_nm(length: float | None) -> float | None:
            return round(length * pixel_size_nm, 1) if length and pixel_size_nm else None

        factor = self.sharpener.blur.factor
        frc = round(max(average.period, 2 / factor), 3) if average.period < math.inf else None
        width = self.point_width and round(math.hypot(self.point_width, self._drawing_width()), 3)
        resolution = frc and max(frc, width or 0)
        return SharpSummary(
            factor=factor,
            steps=self.sharpener.steps,
            frames=average.count,
            resolution_px=resolution,
            resolution_nm=in_nm(resolution),
            frc_px=frc,
            frc_nm=in_nm(frc),
            point_width_px=width,
            point_width_nm=in_nm(width),
            limited_by_grid=average.period == 0 and resolution == frc,
            error=round(average.relative_error, 4),
            correlation=round(average.correlation, 4),
            drift_px=tuple(map(tuple, np.add(self.knots, [first_frame, 0, 0]).round(3).tolist())),
        )

    def _drawing_width(self) -> float:
        """Return the FWHM in px that taking out the drift adds, since that shares light between fine pixels."""
        factor = self.sharpener.blur.factor
        share = self.drift * factor % 1
        return FWHM_PER_SIGMA * math.sqrt(np.mean(share * (1 - share))) / factor


class SharpStack(LazyStack):
    """Each frame where it was recorded or, with a `window`, averages of so many frames without their drift.

    `shift` and `flip` are what was done to the PSF; the frames do the opposite.
    """

    def __init__(self, sharpening: Sharpening, shift: tuple[float, float], flip: bool, window: int = 0) -> None:
        self.sharpening = sharpening
        self._window = window or 1
        self._sign = -1.0 if flip else 1.0
        self._shift = np.negative(shift)
        self._moves = self._shift - sharpening.drift * bool(window)
        self.shape = len(sharpening.drift) // self._window, *sharpening.sharpener.fine_shape
        self.dtype = np.dtype(np.float32)

    def read(self, frames: Sequence[int]) -> np.ndarray:
        sharpener = self.sharpening.sharpener
        out = np.empty((len(frames), *self.shape[1:]), np.float32)
        times = [frame * self._window + later for frame in frames for later in range(self._window)]
        batches = [times[run] for run in blocks(len(times), math.prod(sharpener.movie.shape[1:]), BATCH_PIXELS)]
        found = (sources for solved in thread_map(sharpener.solve, batches) for sources in solved.frames)
        for place, image in enumerate(self._images(zip(times, found, strict=True))):
            out[place] = image[0]
        return out

    def stream(self, mapper: Mapper = thread_map, check: Callable[[], None] = carry_on) -> Iterator[np.ndarray]:
        return self.sweep(Progress(lambda _: check()), mapper)

    def sweep(self, progress: Progress, mapper: Mapper) -> Generator[np.ndarray]:
        """Yield the images as `stream` does, with progress. It leaves the average finished."""
        with closing(self.sharpening.sweep(progress, mapper)) as frames:
            yield from self._images(enumerate(frames))

    def aligned(self, image: np.ndarray) -> np.ndarray:
        """Return an average that was made with no alignment, shifted and flipped as these frames are."""
        if self._shift.any():
            moves = self._shift * self.sharpening.sharpener.blur.factor
            image = ndimage.shift(image, moves, order=1, mode="grid-constant")
        return image * np.float32(self._sign)

    def _images(self, frames: Iterable[tuple[int, Sources | None]]) -> Iterator[np.ndarray]:
        image = np.zeros((1, *self.shape[1:]), np.float32)
        used = 0
        for frame, sources in frames:
            draw(image[0], sources, self._moves[frame], self._sign)
            used += sources is not None
            if (frame + 1) % self._window == 0:
                yield image / np.float32(used) if used > 1 else image
                image = np.zeros_like(image)
                used = 0

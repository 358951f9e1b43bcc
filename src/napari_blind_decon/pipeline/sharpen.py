"""Sharp frames: non-negative deconvolution on a finer grid."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..deconvolution.linear import FilteredStack, InverseFilter
from ..deconvolution.peaks import brightest_points
from ..deconvolution.sharp.average import SharpAverage
from ..deconvolution.sharp.blur import FineBlur
from ..deconvolution.sharp.sharpener import Sharpener
from ..deconvolution.sharp.stacks import Sharpening, SharpStack
from ..deconvolution.sharp.steps import choose_steps
from ..errors import InputError
from ..preprocess.sample import take_sample
from ..progress import Progress
from ..report import SharpSummary
from ..settings import Settings
from ..table.drift import NOT_MEASURED, measure_drift
from ..table.store import Table
from .analysis import Analysis
from .job import OnProgress, ShouldStop, job
from .source import origin

SAMPLE_PIXELS = 2**18
LARGEST_SIDE = 16_384
DRIFT_PIXELS, FEWEST_DRIFT_FRAMES = 2**22, 250  # the least of a movie that is searched for drift
LONGEST_STRIDE = 8  # frames; the search then takes a small share of the time that sharpening does


@dataclass(frozen=True)
class Sharp:
    """A result's sharp frames. A fine pixel holds counts above background, and the grid's outer edges are the frame's.

    The movie is solved through once for `mean`, `error_map` and `summary` together, whatever is aligned later.
    """

    sharpening: Sharpening = field(repr=False)
    settings: Settings = field(repr=False)

    @property
    def factor(self) -> int:
        return self.sharpening.sharpener.blur.factor

    @cached_property
    def frames(self) -> SharpStack:
        """Lazy and float32, each where it was recorded."""
        return self._stack(0)

    def windows(self, length: int) -> SharpStack:
        """A lazy time lapse of averages. Frames after the last whole window are left out.

        Args:
            length: How many frames each average has.
        """
        check_window(self.settings.changed(sharp_window=length), len(self.frames))
        return self._stack(length)

    def mean(self, *, on_progress: OnProgress = None, should_stop: ShouldStop = None) -> np.ndarray:
        """The time average of the frames, without any drift that was measured.

        Args:
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        return self.frames.aligned(self._average(on_progress, should_stop).image)

    def error_map(self, *, on_progress: OnProgress = None, should_stop: ShouldStop = None) -> np.ndarray:
        """The raw average above its background, less the sharp one blurred again by the PSF, on the camera's pixels.

        Args:
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        return self._average(on_progress, should_stop).error

    def summary(self, *, on_progress: OnProgress = None, should_stop: ShouldStop = None) -> SharpSummary:
        """The average's resolution and error, as a saved report has them under `sharp`.

        Args:
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        return self.summary_of(self._average(on_progress, should_stop))

    def summary_of(self, average: SharpAverage) -> SharpSummary:
        return self.sharpening.summary(average, self.settings.pixel_size, origin(self.settings)[0])

    def _stack(self, window: int) -> SharpStack:
        return SharpStack(self.sharpening, (self.settings.shift_y, self.settings.shift_x), self.settings.flip, window)

    def _average(self, on_progress: OnProgress, should_stop: ShouldStop) -> SharpAverage:
        with job(on_progress, should_stop) as progress:
            return self.sharpening.average(progress)


def check_window(settings: Settings, frames: int) -> None:
    if (settings.sharp_window or 0) > frames:
        raise InputError(f"A window of {settings.sharp_window} frames is longer than the movie's {frames}. Shorten it.")


def check_sharpening(settings: Settings, shape: tuple[int, int, int]) -> None:
    if settings.sharpen is None:
        return
    check_window(settings, shape[0])
    if (side := settings.sharpen * max(shape[1:])) > LARGEST_SIDE:
        raise InputError(
            f"Sharp frames would be {side:,} px wide, and the limit is {LARGEST_SIDE:,}. "
            "Choose a smaller factor or a region."
        )


def sharpening_of(analysis: Analysis, settings: Settings, progress: Progress) -> tuple[Sharpening, list[str]]:
    """Also returns what the user should know."""
    assert settings.sharpen is not None
    movie, camera, psf = analysis.movie, analysis.camera(progress), analysis.estimate.psf.compact()
    check_sharpening(settings, movie.shape)
    sample = take_sample(analysis.recorded, camera, SAMPLE_PIXELS, progress)
    sensor = analysis.channel(progress).likelihood.sensor
    steps = settings.sharp_steps or choose_steps(sample, psf, sensor, progress)
    sharpener = Sharpener(movie, camera, sensor, FineBlur.of(psf, settings.sharpen, movie.shape[1:]), steps)
    if settings.correct_drift is False:
        return Sharpening.of(sharpener, None), []
    linear = FilteredStack(movie, camera, InverseFilter(psf, max(analysis.estimate.noise_to_signal, 1e-3)))
    stride = 1 if settings.correct_drift else _stride(movie.shape)
    drift = measure_drift(Table.of(brightest_points(linear, progress, stride)), movie.shape[1:], progress)
    if drift is None:
        return Sharpening.of(sharpener, None), [NOT_MEASURED] if settings.correct_drift else []
    frames = stride * drift.frames + (stride - 1) / 2
    return Sharpening.of(sharpener, np.column_stack([frames, drift.path])), []


def _stride(shape: tuple[int, int, int]) -> int:
    """Return the step between the frames that are searched for a drift that nobody asked about."""
    searched = max(DRIFT_PIXELS // (shape[1] * shape[2]), FEWEST_DRIFT_FRAMES)
    return min(max(shape[0] // searched, 1), LONGEST_STRIDE)

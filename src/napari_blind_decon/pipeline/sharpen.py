"""A result's sharp frames, as it hands them out."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..deconvolution.sharp.average import SharpAverage
from ..deconvolution.sharp.planning import check_window
from ..deconvolution.sharp.stacks import Sharpening, SharpStack
from ..model.alignment import Alignment
from ..report import SharpSummary
from ..settings import Settings, origin
from .job import OnProgress, ShouldStop, job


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
        """The lazy float32 frames, each where it was recorded."""
        return self._stack(0)

    def windows(self, length: int) -> SharpStack:
        """Return a lazy time lapse of averages. Frames after the last whole window are left out.

        Args:
            length: How many frames each average has.
        """
        check_window(Settings(sharp_window=length).sharp_window, len(self.frames))
        return self._stack(length)

    def mean(self, *, on_progress: OnProgress = None, should_stop: ShouldStop = None) -> np.ndarray:
        """Return the time average of the frames, without any drift that was measured.

        Args:
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        return self.frames.aligned(self._average(on_progress, should_stop).image)

    def error_map(self, *, on_progress: OnProgress = None, should_stop: ShouldStop = None) -> np.ndarray:
        """Return the raw average above its background, less the sharp one blurred again, on the camera's pixels.

        Args:
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        return self._average(on_progress, should_stop).error

    def summary(self, *, on_progress: OnProgress = None, should_stop: ShouldStop = None) -> SharpSummary:
        """Return the average's resolution and error, as a saved report has them under `sharp`.

        Args:
            on_progress: Called with each `Update`.
            should_stop: Polled from any thread. A true answer raises `Cancelled`.
        """
        return self.summary_of(self._average(on_progress, should_stop))

    def summary_of(self, average: SharpAverage) -> SharpSummary:
        return self.sharpening.summary(average, self.settings.pixel_size, origin(self.settings)[0])

    def _stack(self, window: int) -> SharpStack:
        alignment = Alignment.of(self.settings)
        return SharpStack(self.sharpening, alignment.shift, alignment.flip, window)

    def _average(self, on_progress: OnProgress, should_stop: ShouldStop) -> SharpAverage:
        with job(on_progress, should_stop) as progress:
            return self.sharpening.average(progress)

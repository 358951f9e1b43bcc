"""A run's result, and what can be done to it without a new solve."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..camera.model import Camera, survey
from ..parallel import thread_map
from ..progress import Progress
from ..psf.align import matching, normalised, shifted
from ..psf.inverse import FilteredStack, InverseFilter
from ..psf.measures import centroid_offset
from ..psf.supplied import SuppliedPsf
from ..report import Report
from ..stack import LazyStack
from .comparison import Comparison, compare
from .job import OnProgress, ShouldStop, job
from .recover import Recovery
from .source import file_name, supplied_psf


@dataclass
class Solved:
    """What the results of one solve share, however each is aligned."""

    movie: LazyStack
    recorded: LazyStack  # the movie without its blank tail
    recovery: Recovery
    surveyed: Camera | None  # the paper method needs none
    unfiltered_mean: np.ndarray | None = None
    inputs: set[Path] = field(default_factory=set)  # files that were read, and so must never be written

    def camera(self, progress: Progress) -> Camera:
        self.surveyed = self.surveyed or survey(self.recorded, progress)
        return self.surveyed

    def compact_psf(self) -> np.ndarray:
        """The PSF in its conventional form, even from the paper method."""
        if self.recovery.noise_to_signal is None:
            return SuppliedPsf.of(self.recovery.psf).prepared(None)[0]
        return self.recovery.psf

    def protect(self, psf: Any) -> None:
        """Note a PSF's file as an input."""
        if name := file_name(psf):
            self.inputs.add(Path(name))


@dataclass(frozen=True)
class Result:
    """The answer of `deconvolve`. It never changes: its methods return new results."""

    report: Report
    comparison: Comparison | None
    _solved: Solved = field(repr=False)

    @cached_property
    def psf(self) -> np.ndarray:
        """Float32, oriented as a molecule looks on the camera, and moved and flipped as the settings say."""
        inverse = self._inverse
        psf = inverse.psf
        if any(inverse.shift):
            psf = shifted(psf, inverse.shift, circular=inverse.circular)
            psf = psf.astype(np.float32) if inverse.circular else normalised(psf)
        return -psf if inverse.flip else psf.copy()

    @cached_property
    def frames(self) -> FilteredStack:
        """The deconvolved frames, float32 (N, Y, X) in counts above background. They are computed when indexed."""
        return FilteredStack(
            self._solved.movie, None if self._inverse.circular else self._solved.surveyed, self._inverse
        )

    @property
    def _inverse(self) -> InverseFilter:
        recovery, settings = self._solved.recovery, self.report.settings
        return InverseFilter(
            recovery.psf, recovery.noise_to_signal, (settings.shift_y, settings.shift_x), settings.flip
        )

    def mean(self, *, on_progress: OnProgress = None, should_stop: ShouldStop = None) -> np.ndarray:
        """The time average of the frames. The movie is read through once, whatever is aligned later."""
        if self._solved.unfiltered_mean is None:
            with job(on_progress, should_stop) as progress:
                runs, total = self.frames.runs(), np.zeros(self.frames.shape[1:])
                progress.stage("Averaging frames", len(self.frames))
                for run, part in zip(runs, thread_map(self.frames.unfiltered_sum, runs), strict=True):
                    total += part
                    progress.advance(run.stop - run.start)
            self._solved.unfiltered_mean = total / len(self.frames)
        return self.frames.filter(self._solved.unfiltered_mean)

    def aligned(
        self,
        shift_y: float = 0.0,
        shift_x: float = 0.0,
        flip: bool = False,
        *,
        centre: Literal["peak", "centroid"] = "peak",
        align_to: Any = None,
    ) -> Result:
        """With the PSF moved and flipped, and the frames the opposite way, so that PSF ⊛ frames stays the same.

        The PSF is first centred on its peak or centroid, or matched in shift and sign to `align_to` (an array or a
        TIFF file), and then moved by the given px. Earlier alignments don't count, so `aligned()` resets.
        """
        psf, settings = self._solved.recovery.psf, self.report.settings
        settings.changed(shift_y=shift_y, shift_x=shift_x, flip=flip, centre=centre)  # refuses bad arguments
        base, negative = -centroid_offset(psf) if centre == "centroid" else np.zeros(2), False
        if align_to is not None:
            self._solved.protect(align_to)
            reference = supplied_psf(align_to).at_pixel_size(settings.pixel_size)[0]
            base, negative = matching(psf, reference)
        down, right = (base.round(3) + np.array([shift_y, shift_x])).tolist()
        resolved = settings.changed(shift_y=down, shift_x=right, flip=flip != negative, centre="peak", align_to=None)
        return replace(self, report=self.report.changed(settings=resolved))

    def compared_with(
        self,
        psf: Any = "recovered",
        *,
        fista_weight: float | None = None,
        fista_iterations: int | None = None,
        on_progress: OnProgress = None,
        should_stop: ShouldStop = None,
    ) -> Result:
        """With a FISTA `comparison`, and its scores in `report.fista`.

        `psf` is "recovered", an array, a TIFF file, or a Gaussian's FWHM such as "300nm" or "2.8px".
        """
        given = {"fista_weight": fista_weight, "fista_iterations": fista_iterations}
        settings = self.report.settings.changed(**{name: value for name, value in given.items() if value is not None})
        solved = self._solved
        with job(on_progress, should_stop) as progress:
            camera = solved.camera(progress)
            comparison, summary, settings = compare(solved.movie, camera, solved.compact_psf(), psf, settings, progress)
        solved.protect(psf)
        return replace(self, comparison=comparison, report=self.report.changed(fista=summary, settings=settings))

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        psf_only: bool = False,
        overwrite: bool = False,
        on_progress: OnProgress = None,
        should_stop: ShouldStop = None,
    ) -> list[Path]:
        """Write the files that `blind-decon run` does, whole or not at all, and return their paths."""
        from .export import Outputs, save_run

        with job(on_progress, should_stop) as progress:
            return save_run(self, Path(folder), Outputs(psf_only=psf_only, overwrite=overwrite), progress)

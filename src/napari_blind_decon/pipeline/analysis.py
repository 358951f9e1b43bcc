"""What is known of one movie once its PSF is found. Its results share this, however each is aligned."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..calibrate.depth.estimate import DepthEstimate
from ..calibrate.estimate import PsfEstimate, likelihood_for
from ..deconvolution.average import RunningMean
from ..model.calibration import Channel
from ..preprocess.camera import Camera
from ..preprocess.survey import survey
from ..progress import Progress
from ..stack import LazyStack
from .calibration import psf_file
from .source import file_name


@dataclass
class Analysis:
    movie: LazyStack
    recorded: LazyStack  # the movie without its blank tail
    estimate: PsfEstimate
    surveyed: Camera | None  # the paper method needs none
    mean: RunningMean = field(default_factory=RunningMean)
    inputs: set[Path] = field(default_factory=set)  # files that were read, and so must never be written
    split: str | None = None  # the layout, where the movie seems to hold two views

    def camera(self, progress: Progress) -> Camera:
        self.surveyed = self.surveyed or survey(self.recorded, progress)
        return self.surveyed

    def channel(self, progress: Progress, depth: DepthEstimate | None = None) -> Channel:
        """The model of the movie's frames, in 3D if a `depth` is given."""
        average, shaped = self.estimate.psf.compact(), self.estimate.for_molecules
        if depth is not None:
            return Channel(depth.psf, average, depth.likelihood, depth.optics)
        likelihood = self.estimate.likelihood or likelihood_for(average, self.recorded, self.camera(progress), progress)
        self.estimate = replace(self.estimate, likelihood=likelihood)
        return Channel(shaped or average, average, likelihood)

    def protect(self, psf: Any) -> None:
        """Note a PSF's file as an input."""
        if name := file_name(psf):
            self.inputs.update(Path(psf_file(name, whole=whole)) for whole in (False, True))

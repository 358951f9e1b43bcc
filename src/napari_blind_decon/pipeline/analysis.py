"""What is known of one movie once its PSF is found. Its results share this, however each is aligned."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..camera.model import Camera
from ..camera.survey import survey
from ..frames.average import RunningMean
from ..progress import Progress
from ..recovery.estimate import PsfEstimate
from ..stack import LazyStack
from .source import file_name


@dataclass
class Analysis:
    movie: LazyStack
    recorded: LazyStack  # the movie without its blank tail
    estimate: PsfEstimate
    surveyed: Camera | None  # the paper method needs none
    mean: RunningMean = field(default_factory=RunningMean)
    inputs: set[Path] = field(default_factory=set)  # files that were read, and so must never be written

    def camera(self, progress: Progress) -> Camera:
        self.surveyed = self.surveyed or survey(self.recorded, progress)
        return self.surveyed

    def protect(self, psf: Any) -> None:
        """Note a PSF's file as an input."""
        if name := file_name(psf):
            self.inputs.add(Path(name))

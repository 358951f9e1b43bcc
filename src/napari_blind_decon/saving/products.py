"""What a result offers for saving, and how each part of it is written."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..camera.frames import read_spread
from ..frames.average import Averager
from ..progress import Progress
from ..psf.measures import resized
from ..psf.variation import PsfMap
from ..report import Report
from ..stack import LazyStack
from .table import write_table
from .tiffs import write_frames, write_image, write_psf_map


@dataclass(frozen=True)
class Products:
    """A result as plain records. What it doesn't have is None."""

    report: Report
    psf: np.ndarray
    movie: LazyStack  # the raw frames, without a blank tail
    inputs: Collection[Path]  # files that were read, and so must never be written
    frames: LazyStack | None = None
    fista_frames: LazyStack | None = None
    molecules: np.ndarray | None = None
    reconstruction: np.ndarray | None = None
    psf_map: PsfMap | None = None
    averages: Mapping[str, np.ndarray] = field(default_factory=dict)  # for the figure, by title

    @property
    def pixel_size(self) -> float | None:
        return self.report.settings.pixel_size

    def write_psf(self, path: Path, *, frame_sized: bool, ome: bool) -> None:
        psf = self.psf
        if frame_sized:
            psf = resized(psf, self.report.shape[1:])
            psf = psf * (self.psf.sum() / (psf.sum() or 1))
        write_image(path, psf, self.pixel_size, ome=ome)

    def write_psf_map(self, path: Path) -> None:
        assert self.psf_map is not None
        write_psf_map(path, self.psf_map, self.pixel_size)

    def write_frames(self, path: Path, averager: Averager) -> None:
        with closing(averager.runs()) as runs:  # an error must also stop the threads behind them
            write_frames(path, runs, averager.frames.shape, self.pixel_size)

    def write_table(self, path: Path, progress: Progress) -> None:
        assert self.molecules is not None and self.pixel_size is not None
        progress.stage("Writing the table")
        write_table(path, self.molecules, self.pixel_size, progress.check)

    def write_reconstruction(self, path: Path) -> None:
        assert self.reconstruction is not None
        write_image(path, self.reconstruction, self.pixel_size and self.pixel_size / self.report.settings.zoom)

    def write_figure(self, path: Path, form: str) -> None:
        from .figure import write_figure  # matplotlib takes longer to load than a small run takes

        count = max(4, min(500, 2**25 // (self.movie.shape[1] * self.movie.shape[2])))
        raw = read_spread(self.movie, count, Progress())
        images = {f"Raw average ({len(raw)} frames)": np.nan_to_num(raw.mean(axis=0, dtype=float)), **self.averages}
        if self.reconstruction is not None:
            images["Reconstruction"] = self.reconstruction
        write_figure(path, form, self.report, self.psf, self.psf_map, images)

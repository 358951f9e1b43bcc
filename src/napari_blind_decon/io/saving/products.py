"""What a result offers for saving, and how each part of it is written."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...deconvolution.average import Averager
from ...model.calibration import Calibration
from ...model.images.measures import resized
from ...model.images.planes import PsfStack
from ...model.variation import PsfMap
from ...parallel import Mapper, thread_map
from ...preprocess.frames import read_spread
from ...progress import Progress
from ...report import Report
from ...stack import LazyStack
from ...table.store import Table
from .calibration import write_calibration
from .fitted import write_fitted
from .picasso import write_info, write_locs, write_spline
from .sharp import SharpProducts, write_sharp_stack
from .table import write_table
from .tiffs import write_frames, write_image, write_psf_3d, write_psf_map


@dataclass(frozen=True)
class Products:
    """A result as plain records. What it doesn't have is None."""

    report: Report
    psf: np.ndarray  # empty for another program's table
    movie: LazyStack | None  # the raw frames, without a blank tail; saved results have none
    inputs: Collection[Path]  # files that were read, and so must never be written
    frames: LazyStack | None = None
    fista_frames: LazyStack | None = None
    table: Table | None = None
    reconstruction: np.ndarray | None = None
    psf_map: PsfMap | None = None
    sharp: SharpProducts | None = None
    psf_3d: PsfStack | None = None
    depth_image: np.ndarray | None = None  # the mean z in each of the reconstruction's pixels
    calibration: Calibration | None = None
    averages: Mapping[str, np.ndarray] = field(default_factory=dict)  # for the figure, by title
    fitted: Table | None = None  # before any linking and filters

    @property
    def pixel_size(self) -> float | None:
        return self.report.settings.pixel_size

    def parts(self) -> set[str]:
        """Which of the optional results there are."""
        optional = {
            "frames": self.frames,
            "fista": self.fista_frames,
            "molecules": self.table,
            "no psf": None if self.psf.size else True,
            "psf_map": self.psf_map,
            "psf_3d": self.psf_3d,
            "second": self.calibration.channels[1] if self.calibration and self.calibration.channels[1:] else None,
            "depth_image": self.depth_image,
            "calibration": self.calibration,
            "sharp": self.sharp,
            "windows": self.sharp and self.sharp.windows,
        }
        return {name for name, part in optional.items() if part is not None}

    def write_psf(self, path: Path, *, frame_sized: bool, ome: bool) -> None:
        psf = self.psf
        if frame_sized:
            psf = resized(psf, self.report.shape[1:])
            psf = psf * (self.psf.sum() / (psf.sum() or 1))
        write_image(path, psf, self.pixel_size, ome=ome)

    def write_second_psf(self, path: Path, _: Progress) -> None:
        assert self.calibration is not None
        write_image(path, self.calibration.channels[1].average.image(), self.pixel_size)

    def write_psf_map(self, path: Path) -> None:
        assert self.psf_map is not None
        write_psf_map(path, self.psf_map, self.pixel_size)

    def write_psf_3d(self, path: Path, _: Progress) -> None:
        assert self.psf_3d is not None
        write_psf_3d(path, self.psf_3d, self.pixel_size)

    def write_calibration(self, path: Path, _: Progress) -> None:
        assert self.calibration is not None
        write_calibration(path, self.calibration)

    def write_spline(self, path: Path, _: Progress) -> None:
        assert self.psf_3d is not None
        write_spline(path, self.psf_3d, self.pixel_size)

    def write_depth_image(self, path: Path, _: Progress) -> None:
        assert self.depth_image is not None
        write_image(path, self.depth_image, self.pixel_size and self.pixel_size / self.report.settings.zoom)

    def write_frames(self, path: Path, averager: Averager) -> None:
        with closing(averager.runs()) as runs:  # an error must also stop the threads behind them
            write_frames(path, runs, averager.frames.shape, self.pixel_size)

    @property
    def sharp_pixel_size(self) -> float | None:
        assert self.sharp is not None
        return self.pixel_size and self.pixel_size / self.sharp.factor

    def write_sharp_mean(self, path: Path, progress: Progress, mapper: Mapper = thread_map) -> None:
        assert self.sharp is not None
        write_image(path, self.sharp.mean(progress, mapper), self.sharp_pixel_size)

    def write_sharp_error(self, path: Path, progress: Progress, mapper: Mapper = thread_map) -> None:
        assert self.sharp is not None
        write_image(path, self.sharp.averaged(progress, mapper).error, self.pixel_size)

    def write_sharp_frames(self, path: Path, progress: Progress, mapper: Mapper = thread_map) -> None:
        assert self.sharp is not None
        write_sharp_stack(path, self.sharp.frames, self.sharp_pixel_size, progress, mapper)

    def write_sharp_windows(self, path: Path, progress: Progress, mapper: Mapper = thread_map) -> None:
        assert self.sharp is not None and self.sharp.windows is not None
        write_sharp_stack(path, self.sharp.windows, self.sharp_pixel_size, progress, mapper)

    def final_report(self) -> Report:
        """With what the sharp average showed, if that has been made."""
        if self.sharp is None or self.sharp.average is None:
            return self.report
        return self.report.changed(sharp=self.sharp.summarise(self.sharp.average))

    @property
    def light_unit(self) -> str:
        """The unit of the table's light, which is ADU where another program listed the camera's counts."""
        return self.report.molecules.light_unit if self.report.molecules else "photon"

    def write_table(self, path: Path, progress: Progress) -> None:
        assert self.table is not None and self.pixel_size is not None
        progress.stage("Writing the table")
        write_table(path, self.table, self.pixel_size, progress.check, self.light_unit)

    def write_fitted(self, path: Path, progress: Progress) -> None:
        assert self.table is not None
        write_fitted(path, self.table if self.fitted is None else self.fitted, progress.check, self.light_unit)

    def write_picasso_table(self, path: Path, progress: Progress) -> None:
        assert self.table is not None
        write_locs(path, self.table, self.report, progress.check)

    def write_picasso_info(self, path: Path, _: Progress) -> None:
        write_info(path, self.report)

    def write_reconstruction(self, path: Path) -> None:
        assert self.reconstruction is not None
        write_image(path, self.reconstruction, self.pixel_size and self.pixel_size / self.report.settings.zoom)

    def write_figure(self, path: Path, form: str) -> None:
        from .figure import Page  # matplotlib takes longer to load than a small run takes

        images = {}
        if self.movie is not None:
            count = max(4, min(500, 2**25 // (self.movie.shape[1] * self.movie.shape[2])))
            raw = read_spread(self.movie, count, Progress())
            images[f"Raw average ({len(raw)} frames)"] = np.nan_to_num(raw.mean(axis=0, dtype=float))
        images |= self.averages
        if self.sharp is not None and self.sharp.average is not None:
            images["Sharp average"] = self.sharp.frames.aligned(self.sharp.average.image)
        if self.reconstruction is not None:
            images["Reconstruction"] = self.reconstruction
        shapes = self.calibration.channels[0].psf.lobed_shapes() if self.calibration else None
        Page(self.final_report(), self.psf, self.psf_map, self.psf_3d, images, self.depth_image, shapes).write(
            path, form
        )

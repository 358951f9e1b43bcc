"""The one table of the files that a movie's result has, and what writes each. A new file is a row of `FILES`."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np

from ..deconvolution.average import Averager
from ..deconvolution.sharp.average import SharpAverage
from ..deconvolution.sharp.stacks import SharpStack
from ..errors import InputError
from ..io.atomic import check_targets, replacing, staged
from ..io.folder import save_folder
from ..io.names import CALIBRATION, FITTED, PSF, PSF_3D, PSF_MAP, REPORT, TABLE
from ..io.saving import picasso, tiffs
from ..io.saving.calibration import write_calibration
from ..io.saving.fitted import write_fitted
from ..io.saving.report import write_report
from ..io.saving.table import write_table
from ..model.images.measures import resized
from ..parallel import Mapper, thread_map
from ..preprocess.frames import read_spread
from ..progress import Progress
from ..report import Report
from ..settings import Settings
from .result_data import ResultData
from .sharpen import Sharp

FIGURE, PICASSO_TABLE, PICASSO_INFO = "figure.pdf", "molecules.hdf5", "molecules.yaml"
FIGURE_FORMS = "pdf", "png", "svg"
RAW_FRAMES, RAW_PIXELS = (4, 500), 2**25  # the figure's raw average has between so many frames, within so many pixels
LINEAR, FISTA = "Deconvolved average", "FISTA average"  # the titles of the two stacks' means

T = TypeVar("T")
Part = Literal["psf", "calibration", "frames", "fista", "sharp", "time lapse", "table", "figure"]


@dataclass(frozen=True)
class Outputs:
    """Which files to write, and how."""

    psf_only: bool = False
    overwrite: bool = False
    frame_sized_psf: bool = False
    ome: bool = False
    figure: bool = False
    sharp_frames: bool = False

    def check(self, settings: Settings) -> None:
        if settings.sharpen is None and self.sharp_frames:
            raise InputError("There are no sharp frames to write. Ask for them first (--sharpen N, or sharpen=N).")


class Saving:
    """One result on its way to files. An average is summed while its stack is written, and kept for the figure."""

    def __init__(self, result: ResultData, outputs: Outputs, progress: Progress, mapper: Mapper = thread_map) -> None:
        self.result, self.outputs, self.progress, self.mapper = result, outputs, progress, mapper
        self.pixel_size = result.settings.pixel_size
        self.means: dict[str, np.ndarray] = {}  # by title
        self.sharp_average: SharpAverage | None = None  # the dock may set one that was stopped early

    def save_all(self, folder: Path, request: str | None = None, replaced: Collection[str] = ()) -> list[Path]:
        """Write the result's files into a folder, and return their paths."""
        writers = {name: partial(FILES[name].write, self) for name in names_of(self.result, self.outputs)}
        inputs, overwrite = self.result.inputs, self.outputs.overwrite
        return save_folder(
            folder, writers, self.report, inputs, overwrite=overwrite, request=request, replaced=replaced
        )

    def save_one(self, name: str, path: Path) -> None:
        """Write one of the files, or the report, under a name that the user chose."""
        if name == PICASSO_TABLE:
            self._save_for_picasso(path)
            return
        form = path.suffix.lower().lstrip(".")
        if name == FIGURE and form not in FIGURE_FORMS:
            raise InputError(f"A figure can't be saved as {path.name}. End its name with .pdf, .png or .svg.")
        with replacing(path, self.result.inputs) as unfinished:
            if name == REPORT:
                write_report(unfinished, self.report())
            elif name == FIGURE:
                self.figure(unfinished, form)
            else:
                FILES[name].write(self, unfinished)

    def _save_for_picasso(self, path: Path) -> None:
        info = path.with_suffix(".yaml")
        check_targets([path, info], self.result.inputs, overwrite=True)
        if info.exists() and not path.exists():  # the dialog didn't ask about it, and it may describe a movie
            raise InputError(f"{info} exists already, and Picasso needs that name. Choose another.")
        with staged(path.parent) as staging:
            self.picasso_table(staging.path_for(path))
            self.picasso_info(staging.path_for(info))

    def report(self) -> Report:
        return self.result.report_with(self.sharp_average)

    # The writers. Each is called only for a result that has its file.

    def psf(self, path: Path) -> None:
        psf = self.result.psf
        if self.outputs.frame_sized_psf:
            padded = resized(psf, self.result.report.shape[1:])
            psf = padded * (psf.sum() / (padded.sum() or 1))
        tiffs.write_image(path, psf, self.pixel_size, ome=self.outputs.ome)

    def psf_in_focus(self, path: Path) -> None:
        tiffs.write_image(path, _present(self.result.psf_in_focus), self.pixel_size, ome=self.outputs.ome)

    def second_psf(self, path: Path) -> None:
        second = _present(self.result.aligned_calibration).channels[1]
        tiffs.write_image(path, second.average.image(), self.pixel_size)

    def psf_map(self, path: Path) -> None:
        tiffs.write_psf_map(path, _present(self.result.psf_map), self.pixel_size)

    def psf_3d(self, path: Path) -> None:
        tiffs.write_psf_3d(path, _present(self.result.psf_3d), self.pixel_size)

    def spline(self, path: Path) -> None:
        picasso.write_spline(path, _present(self.result.psf_3d), self.pixel_size)

    def calibration(self, path: Path) -> None:
        write_calibration(path, _present(self.result.aligned_calibration), self.result.report)

    def frames(self, path: Path) -> None:
        self._stack(path, LINEAR, Averager(self.result.frames, self.progress, "Writing frames", self.mapper))

    def fista_frames(self, path: Path) -> None:
        frames = _present(self.result.comparison).frames
        self._stack(path, FISTA, Averager(frames, self.progress, "Running FISTA", self.mapper))

    def _stack(self, path: Path, title: str, averager: Averager) -> None:
        with closing(averager.runs()) as runs:  # an error must also stop the threads behind them
            tiffs.write_frames(path, runs, averager.frames.shape, self.pixel_size)
        self.means[title] = averager.mean()

    def mean(self, path: Path, title: str) -> None:
        tiffs.write_image(path, self.means[title], self.pixel_size)

    def sharp_frames(self, path: Path) -> None:
        self._sharp_stack(path, self._sharp.frames)

    def time_lapse(self, path: Path) -> None:
        self._sharp_stack(path, self._sharp.windows(_present(self.result.settings.sharp_window)))

    def _sharp_stack(self, path: Path, stack: SharpStack) -> None:
        with closing(stack.sweep(self.progress, self.mapper)) as images:
            tiffs.write_frames(path, images, stack.shape, self._finer(self._sharp.factor))

    def sharp_mean(self, path: Path) -> None:
        tiffs.write_image(path, self._sharp.frames.aligned(self._averaged().image), self._finer(self._sharp.factor))

    def sharp_error(self, path: Path) -> None:
        tiffs.write_image(path, self._averaged().error, self.pixel_size)

    @property
    def _sharp(self) -> Sharp:
        return _present(self.result.sharp)

    def _averaged(self) -> SharpAverage:
        if self.sharp_average is None:
            self.sharp_average = self._sharp.sharpening.average(self.progress, self.mapper)
        return self.sharp_average

    def table(self, path: Path) -> None:
        self.progress.stage("Writing the table")
        write_table(path, self.result.table, _present(self.pixel_size), self.progress.check, self.result.light_unit)

    def fitted(self, path: Path) -> None:
        write_fitted(path, _present(self.result.drawn).selection.fitted, self.progress.check, self.result.light_unit)

    def picasso_table(self, path: Path) -> None:
        picasso.write_locs(path, self.result.table, self.result.report, self.progress.check)

    def picasso_info(self, path: Path) -> None:
        picasso.write_info(path, self.result.report)

    def reconstruction(self, path: Path) -> None:
        tiffs.write_image(path, self.result.reconstruction, self._finer(self.result.settings.zoom))

    def depth_image(self, path: Path) -> None:
        tiffs.write_image(path, _present(self.result.reconstruction_z), self._finer(self.result.settings.zoom))

    def _finer(self, factor: int) -> float | None:
        return self.pixel_size and self.pixel_size / factor

    def figure(self, path: Path, form: str = "pdf") -> None:
        from ..io.saving.figure import Page  # matplotlib takes longer to load than a small run takes

        result, images = self.result, {}
        if result.movie is not None:
            movie = result.view.recorded
            count = int(np.clip(RAW_PIXELS // (movie.shape[1] * movie.shape[2]), *RAW_FRAMES))
            raw = read_spread(movie, count, Progress())
            images[f"Raw average ({len(raw)} frames)"] = np.nan_to_num(raw.mean(axis=0, dtype=float))
        images |= self.means
        if self.sharp_average is not None:
            images["Sharp average"] = self._sharp.frames.aligned(self.sharp_average.image)
        if result.drawn is not None:
            images["Reconstruction"] = result.reconstruction
        calibration = result.aligned_calibration
        shapes = calibration.first.fitting_psf.lobed_shapes() if calibration else None
        page = Page(self.report(), result.psf, result.psf_map, result.psf_3d, images, result.reconstruction_z, shapes)
        page.write(path, form)


@dataclass(frozen=True)
class File:
    part: Part  # of a result, that it belongs to
    write: Callable[[Saving, Path], None]
    wanted: Callable[[Outputs], bool] = lambda _: True
    exists: Callable[[ResultData], object] | None = None  # where only the data can tell whether the part has it


def _has_two_views(result: ResultData) -> bool:
    return len(_present(result.aligned_calibration).channels) > 1


def _with_frames(outputs: Outputs) -> bool:
    return not outputs.psf_only


# In the order of writing. A stack comes before its average, which it leaves finished.
FILES = {
    PSF: File("psf", Saving.psf),
    "psf_in_focus.tif": File("psf", Saving.psf_in_focus, exists=lambda result: result.psf_in_focus is not None),
    PSF_MAP: File("psf", Saving.psf_map, exists=lambda result: result.has_psf_map),
    "psf_second.tif": File("calibration", Saving.second_psf, exists=_has_two_views),
    PSF_3D: File("psf", Saving.psf_3d, exists=lambda result: result.psf_3d),
    "psf_spline.hdf5": File("psf", Saving.spline, exists=lambda result: result.psf_3d),
    "frames.tif": File("frames", Saving.frames, _with_frames),
    "mean.tif": File("frames", partial(Saving.mean, title=LINEAR), _with_frames),
    "fista_frames.tif": File("fista", Saving.fista_frames, _with_frames),
    "fista_mean.tif": File("fista", partial(Saving.mean, title=FISTA), _with_frames),
    "sharp_windows.tif": File("time lapse", Saving.time_lapse),
    "sharp_frames.tif": File("sharp", Saving.sharp_frames, lambda outputs: outputs.sharp_frames),
    "sharp_mean.tif": File("sharp", Saving.sharp_mean),
    "sharp_error.tif": File("sharp", Saving.sharp_error),
    TABLE: File("table", Saving.table),
    PICASSO_TABLE: File("table", Saving.picasso_table),
    PICASSO_INFO: File("table", Saving.picasso_info),
    "reconstruction.tif": File("table", Saving.reconstruction),
    FITTED: File("table", Saving.fitted),
    "reconstruction_z.tif": File(
        "table", Saving.depth_image, exists=lambda result: result.reconstruction_z is not None
    ),
    CALIBRATION: File("calibration", Saving.calibration),
    FIGURE: File("figure", Saving.figure, lambda outputs: outputs.figure),
}


def names_of(result: ResultData, outputs: Outputs) -> list[str]:
    """Return the names of a result's files, but for the report. A failed run has only that."""
    if result.has_failed:
        return []
    made: dict[Part, object] = {
        "psf": result.psf.size,
        "calibration": result.aligned_calibration,
        "frames": result.movie,
        "fista": result.comparison,
        "sharp": result.sharpening,
        "time lapse": result.sharpening and result.settings.sharp_window,
        "table": result.drawn,
    }
    files = _files_of([part for part, is_made in made.items() if is_made], outputs)
    return [name for name, file in files.items() if file.exists is None or file.exists(result)]


def names_expected(settings: Settings, outputs: Outputs, *, with_table: bool) -> list[str]:
    """Return the names that a run with these settings is sure to write, so that a clash costs no waiting."""
    asked: dict[Part, object] = {
        "psf": True,
        "calibration": settings.method == "camera" or settings.psf,
        "frames": not with_table,
        "fista": settings.fista and not with_table,
        "sharp": settings.sharpen and not with_table,
        "time lapse": settings.sharpen and settings.sharp_window and not with_table,
        "table": with_table,
    }
    files = _files_of([part for part, is_asked in asked.items() if is_asked], outputs)
    return [name for name, file in files.items() if file.exists is None]


def _files_of(parts: Collection[Part], outputs: Outputs) -> dict[str, File]:
    return {name: file for name, file in FILES.items() if file.part in (*parts, "figure") and file.wanted(outputs)}


def _present(part: T | None) -> T:
    assert part is not None
    return part

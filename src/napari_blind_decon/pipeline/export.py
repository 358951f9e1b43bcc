"""Results on disk: the set of files that a command writes, and the dock's single files."""

from __future__ import annotations

from collections.abc import Callable, Collection, Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..camera.frames import read_spread
from ..errors import InputError
from ..io.atomic import check_targets, replacing, staged
from ..io.reports import load_report, write_report
from ..io.table import write_table
from ..io.write import write_frames, write_image
from ..parallel import Mapper, thread_map
from ..progress import Progress
from ..psf.measures import resized
from ..report import Report
from ..stack import LazyStack
from .localize import Localization
from .result import Result

REPORT, FIGURE = "report.json", "figure.pdf"
_FIGURE_FORMS = ("pdf", "png", "svg")
Writer = Callable[[Path], object]


@dataclass(frozen=True)
class Outputs:
    """Which files to write, and how."""

    psf_only: bool = False
    overwrite: bool = False
    frame_sized_psf: bool = False
    ome: bool = False
    figure: bool = False

    def names(self, *, molecules: bool, fista: bool) -> list[str]:
        stacks = ["frames.tif", "mean.tif", *(["fista_frames.tif", "fista_mean.tif"] if fista else [])]
        rest = ["molecules.csv", "reconstruction.tif"] if molecules else [] if self.psf_only else stacks
        return ["psf.tif", *rest, *[FIGURE] * self.figure, REPORT]


def check_folder(folder: Path, names: list[str], movie: LazyStack, inputs: Collection[Path], overwrite: bool) -> None:
    """Refuse a folder where writing would lose something."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but results go in a folder. Choose another name.")
    if movie.path and movie.path.is_dir() and folder.is_dir() and folder.samefile(movie.path):
        raise InputError(f"{folder} is the movie itself, and results there would be read as frames. Choose another.")
    check_targets([folder / name for name in names], inputs, overwrite=overwrite)


def mean_of(frames: LazyStack, progress: Progress, stage: str) -> np.ndarray:
    averager = _Averager(frames, progress, thread_map, stage)
    for _ in averager.runs():
        pass
    return averager.mean()


class _Averager:
    """A stack's runs of frames, summed as they pass, so that the mean needs no second reading."""

    def __init__(self, frames: LazyStack, progress: Progress, mapper: Mapper, stage: str) -> None:
        self._frames, self._progress, self._mapper, self._stage = frames, progress, mapper, stage
        self._total = np.zeros(frames.shape[1:])

    def runs(self) -> Generator[np.ndarray]:
        self._progress.stage(self._stage, len(self._frames))
        for run in self._frames.stream(self._mapper, self._progress.check):
            self._total += run.sum(axis=0)
            self._progress.advance(len(run))
            yield run

    def mean(self) -> np.ndarray:
        return (self._total / len(self._frames)).astype(np.float32)

    def write(self, path: Path, pixel_size_nm: float | None) -> None:
        with closing(self.runs()) as runs:  # an error must also stop the threads behind them
            write_frames(path, runs, self._frames.shape, pixel_size_nm)


def save_run(
    result: Result, folder: Path, outputs: Outputs, progress: Progress, mapper: Mapper = thread_map
) -> list[Path]:
    pixel_size = result.report.settings.pixel_size
    blind = _Averager(result.frames, progress, mapper, "Writing frames")
    averages = {} if outputs.psf_only else {"Deconvolved average": blind}
    writers: dict[str, Writer] = {
        "frames.tif": lambda path: blind.write(path, pixel_size),
        "mean.tif": lambda path: write_image(path, blind.mean(), pixel_size),
        FIGURE: lambda path: _write_figure(result, path, "pdf", {title: a.mean() for title, a in averages.items()}),
    }
    if result.comparison and not outputs.psf_only:
        fista = averages["FISTA average"] = _Averager(result.comparison.frames, progress, mapper, "Running FISTA")
        writers["fista_frames.tif"] = lambda path: fista.write(path, pixel_size)
        writers["fista_mean.tif"] = lambda path: write_image(path, fista.mean(), pixel_size)
    return _save(result, folder, outputs, outputs.names(molecules=False, fista=bool(result.comparison)), writers)


def save_localization(found: Localization, folder: Path, outputs: Outputs, progress: Progress) -> list[Path]:
    writers: dict[str, Writer] = {
        "molecules.csv": lambda path: _write_table(found, path, progress),
        "reconstruction.tif": lambda path: _write_reconstruction(found, path),
        FIGURE: lambda path: _write_figure(found, path, "pdf", {"Reconstruction": found.reconstruction}),
    }
    return _save(found, folder, outputs, outputs.names(molecules=True, fista=False), writers)


def _save(
    result: Result | Localization, folder: Path, outputs: Outputs, names: list[str], writers: dict[str, Writer]
) -> list[Path]:
    """The report comes last, so it vouches for the files that it lists. A failed PSF is never written."""
    names = [REPORT] if result.report.verdict == "failed" else names
    solved = result._solved
    check_folder(folder, names, solved.movie, solved.inputs, outputs.overwrite)
    outdated = _outdated(folder, names, solved.inputs)
    report = result.report.changed(files=tuple(names[:-1]))
    writers = {
        **writers,
        "psf.tif": lambda path: _write_psf(result, path, outputs),
        REPORT: lambda p: write_report(p, report),
    }
    with staged(folder) as staging:
        for name in names:
            writers[name](staging.path_for(folder / name))
        staging.flush()
        # They would pass for this run's, so they are set aside, with the report that describes them.
        for path in [*outdated, folder / REPORT] if outdated else []:
            path.replace(_unused_name(path))
        (folder / REPORT).unlink(missing_ok=True)
    return [folder / name for name in names]


def _outdated(folder: Path, names: list[str], inputs: Collection[Path]) -> list[Path]:
    """An earlier run's files that this one doesn't replace."""
    try:
        earlier: Report = load_report(folder / REPORT)
    except InputError:
        return []
    paths = [folder / name for name in earlier.files if name not in names and Path(name).name == name]
    return [p for p in paths if p.is_file() and not any(source.exists() and p.samefile(source) for source in inputs)]


def _unused_name(path: Path) -> Path:
    number = 1
    while (candidate := path.with_name(f"{path.stem}.earlier{number}{path.suffix}")).exists():
        number += 1
    return candidate


def _write_psf(result: Result | Localization, path: Path, outputs: Outputs) -> None:
    psf = result.psf
    if outputs.frame_sized_psf:
        psf = resized(psf, result.report.shape[1:])
        psf = psf * (result.psf.sum() / (psf.sum() or 1))
    write_image(path, psf, result.report.settings.pixel_size, ome=outputs.ome)


def _write_table(found: Localization, path: Path, progress: Progress) -> None:
    assert found.report.settings.pixel_size is not None
    progress.stage("Writing the table")
    write_table(path, found.molecules, found.report.settings.pixel_size, progress.check)


def _write_reconstruction(found: Localization, path: Path) -> None:
    settings = found.report.settings
    write_image(path, found.reconstruction, settings.pixel_size and settings.pixel_size / settings.zoom)


def _write_figure(result: Result | Localization, path: Path, form: str, images: dict[str, np.ndarray]) -> None:
    from ..io.figure import write_figure  # matplotlib takes longer to load than a small run takes

    movie = result._solved.recorded
    raw = read_spread(movie, max(4, min(500, 2**25 // (movie.shape[1] * movie.shape[2]))), Progress())
    average = np.nan_to_num(raw.mean(axis=0, dtype=float))
    write_figure(path, form, result.report, result.psf, {f"Raw average ({len(raw)} frames)": average, **images})


def export_psf(result: Result, path: Path, outputs: Outputs) -> None:
    with replacing(path, result._solved.inputs) as partial:
        _write_psf(result, partial, outputs)


def export_frames(result: Result, frames: LazyStack, path: Path, progress: Progress) -> None:
    with replacing(path, result._solved.inputs) as partial:
        _Averager(frames, progress, thread_map, "Writing frames").write(partial, result.report.settings.pixel_size)


def export_report(result: Result | Localization, path: Path) -> None:
    with replacing(path, result._solved.inputs) as partial:
        write_report(partial, result.report)


def export_figure(result: Result | Localization, path: Path, images: dict[str, np.ndarray]) -> None:
    form = path.suffix.lower().lstrip(".")
    if form not in _FIGURE_FORMS:
        raise InputError(f"A figure can't be saved as {path.name}. End its name with .pdf, .png or .svg.")
    with replacing(path, result._solved.inputs) as partial:
        _write_figure(result, partial, form, images)


def export_table(found: Localization, path: Path, progress: Progress) -> None:
    with replacing(path, found._solved.inputs) as partial:
        _write_table(found, partial, progress)


def export_reconstruction(found: Localization, path: Path) -> None:
    with replacing(path, found._solved.inputs) as partial:
        _write_reconstruction(found, partial)

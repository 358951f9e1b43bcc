"""Taking one movie or many through a job, so that one bad movie doesn't stop the rest."""

from __future__ import annotations

import hashlib
import os
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from .._version import __version__
from ..cluster import ClusterLost, mapper_for
from ..errors import BlindDeconError, Cancelled, InputError
from ..parallel import Mapper
from ..pipeline.calibration import psf_file
from ..pipeline.deconvolve import deconvolve
from ..pipeline.depth import OPTICS
from ..pipeline.job import job
from ..pipeline.localize import localize_movie
from ..pipeline.source import chosen_movie
from ..reading.recording import SUFFIXES
from ..report import Report
from ..saving.folder import REPORT, Outputs, check_folder, save_folder
from ..saving.reports import load_report, load_settings
from ..settings import Settings, specs
from .status import FAILED, INTERRUPTED, status_of
from .terminal import Bars, interruption, say


class Task(Protocol):
    """What is to be done to each input."""

    def __call__(self, path: Path, folder: Path, *, may_skip: bool = False) -> tuple[Report, list[Path]]:
        """No files are returned where the folder held this very result already."""


@dataclass(frozen=True)
class _MovieTask:
    settings: Settings
    outputs: Outputs
    molecules: bool
    mapper: Mapper
    should_stop: Callable[[], bool]

    @property
    def names(self) -> list[str]:
        settings = self.settings
        asked = {
            "fista": settings.fista,
            "sharp": settings.sharpen,
            "windows": settings.sharpen and settings.sharp_window,
        }
        parts = ["molecules"] if self.molecules else ["frames", *(name for name, value in asked.items() if value)]
        return self.outputs.names([*parts, *(["calibration"] if settings.method == "camera" or settings.psf else [])])

    def __call__(self, path: Path, folder: Path, *, may_skip: bool = False) -> tuple[Report, list[Path]]:
        settings, bars = self.settings, Bars()
        try:
            with job(bars, self.should_stop) as progress:
                movie = chosen_movie(path, settings, progress)
                inputs = [
                    *movie.files,
                    *(
                        Path(name)
                        for name in (
                            settings.align_to,
                            settings.fista,
                            settings.dark,
                            settings.mask,
                            settings.second,
                            settings.register_by,
                        )
                        if name
                    ),
                    *([Path(psf_file(settings.psf, whole=True))] if settings.psf else []),
                ]
                request = request_of(
                    inputs, self.molecules, settings.model_dump(), replace(self.outputs, overwrite=False)
                )
                if may_skip and not self.outputs.overwrite and (report := finished(folder, request)):
                    return report, []
                check_folder(folder, self.names, movie, inputs, self.outputs.overwrite)
                if self.molecules:
                    products = localize_movie(movie, settings, None, progress, self.mapper).products
                else:
                    products = deconvolve(movie, settings, on_progress=bars, should_stop=self.should_stop).products()
                products = replace(products, report=products.report.changed(request=request))
                files = save_folder(products, folder, self.outputs, progress, self.mapper)
                return products.final_report(), files
        except MemoryError:
            raise BlindDeconError("There isn't enough memory. Choose a region with --rows and --columns.") from None
        finally:
            bars.close()


def request_of(inputs: list[Path], *asked: object) -> str:
    stamps = [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in inputs if file.is_file()]
    return hashlib.sha256(repr((__version__, *asked, stamps)).encode()).hexdigest()[:32]


def finished(folder: Path, request: str) -> Report | None:
    """The report of an earlier run of the same request, whose files are all there."""
    try:
        report = load_report(folder / REPORT)
    except InputError:
        return None
    if report.request != request:
        raise InputError(
            f"{folder} holds the results of other settings, another release or a movie that has changed since. "
            "Write somewhere else, or ask to replace them with --overwrite."
        )
    return report if all((folder / name).is_file() for name in report.files) else None


def run_batch(
    movies: tuple[Path, ...], output: Path, saved: Path | None, scheduler: str | None, molecules: bool, **options: Any
) -> int:
    """Returns the exit status."""
    outputs = Outputs(**{field.name: options.pop(field.name, False) for field in fields(Outputs)})
    given = {name: value for name, value in options.items() if value is not None}
    settings = (load_settings(saved) if saved else Settings()).changed(**given)
    if settings.method != "paper" and (unused := [spec.name for spec in specs("paper") if spec.name in given]):
        say(f"Note: {', '.join(unused)} will have no effect without --method paper.", error=True)
    outputs.check(settings)
    unused = [name for name in ("sharp_window", "sharp_steps", "correct_drift") if given.get(name)]
    if unused and not molecules and settings.sharpen is None:
        say(f"Note: {', '.join(unused)} will have no effect without --sharpen.", error=True)
    if not settings.fit_z and (unused := [name for name in (*OPTICS, "mask") if name in given]):
        say(f"Note: {', '.join(unused)} will have no effect without --fit-z.", error=True)
    return run_each(partial(_MovieTask, settings, outputs, molecules), movies, output, scheduler)


def run_each(
    make_task: Callable[[Mapper, Callable[[], bool]], Task],
    movies: tuple[Path, ...],
    output: Path,
    scheduler: str | None,
) -> int:
    with interruption() as stop, mapper_for(scheduler, stop.is_set) as mapper:
        task = make_task(mapper, stop.is_set)
        try:
            return (
                _run_many(task, movies, output) if len(movies) > 1 else _summarise(movies[0], *task(movies[0], output))
            )
        except Cancelled:
            say("Stopped. Nothing was written for the movie in progress.", error=True)
            return INTERRUPTED


def _run_many(task: Task, movies: tuple[Path, ...], output: Path) -> int:
    problems: dict[Path, tuple[int, str]] = {}
    for path, name in _folder_names(movies).items():
        try:
            report, files = task(path, output / name, may_skip=True)
            if files:
                _summarise(path, report, files)
            else:
                say(f"{path}: skipped, as {output / name} holds its results ({report.verdict})")
            if report.verdict == "failed":
                problems[path] = FAILED, report.reasons[0]
        except (Cancelled, ClusterLost):
            raise
        except Exception as error:  # whatever it was, the other movies deserve their turn
            problems[path] = status_of(error), str(error) if isinstance(error, BlindDeconError) else repr(error)
            say(f"{path}: no result")
    if problems:
        say(f"{len(problems)} of {len(movies)} movies gave no result:", error=True)
    for path, (_, reason) in problems.items():
        say(f"  {path}: {reason}", error=True)
    return min((status for status, _ in problems.values()), default=0)


def _folder_names(movies: tuple[Path, ...]) -> dict[Path, str]:
    """Each movie's name, with as much of its path as tells it from the others."""
    whole = {path: Path(os.path.normpath(path.absolute())) for path in movies}
    whole = {path: full for full, path in {full: path for path, full in whole.items()}.items()}
    ending = re.compile(rf"(\.ome)?({'|'.join(map(re.escape, SUFFIXES))})$", re.IGNORECASE)
    names = {path: ending.sub("", full.name).rstrip(". ") or "movie" for path, full in whole.items()}  # never ".."

    def clashing() -> list[Path]:
        taken = Counter(name.casefold() for name in names.values())
        return [path for path, name in names.items() if taken[name.casefold()] > 1]

    for depth in range(2, max(len(full.parts) for full in whole.values())):
        for path in clashing():
            names[path] = "_".join([*whole[path].parts[1:][-depth : 1 - depth], names[path]])
    for number, path in enumerate(clashing(), 1):  # they differ only in their suffix, or in case
        names[path] += f"_{number}"
    return names


def _summarise(path: Path, report: Report, files: list[Path]) -> int:
    say(f"{path}: {report.headline()}")
    for line in report.lines():
        say(f"  {line}")
    say(f"  Wrote {', '.join(file.name for file in files)} in {files[0].parent}")
    return FAILED if report.verdict == "failed" else 0

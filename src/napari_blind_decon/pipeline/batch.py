"""Taking many movies through a job, for the command and the queue. One bad movie doesn't stop the rest."""

from __future__ import annotations

import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from .._version import __version__
from ..cluster import ClusterLost
from ..errors import BlindDeconError, Cancelled, InputError
from ..io.atomic import remove_leftovers
from ..io.folder import check_folder, save_folder
from ..io.names import REPORT
from ..io.paths import named_files
from ..io.reading.picture import open_picture
from ..io.reading.recording import SUFFIXES
from ..io.reading.report import load_report
from ..io.saving.restored import RESTORED, calibration_names, psf_names, restored_writers
from ..io.summary import Outcome, Summary, check_folder_name
from ..parallel import Mapper, thread_map
from ..preprocess.blinking import are_planes
from ..progress import Progress
from ..report import Report
from ..settings import Settings
from ..stack import LazyStack
from .deconvolve import deconvolve
from .files import Outputs, Saving, names_expected
from .localize import localize_movie
from .restore_job import RestoreJob
from .result import Result, files_named
from .source import chosen_movie


class Task(Protocol):
    """What is to be done to each input."""

    @property
    def settings(self) -> Settings: ...

    def __call__(
        self, path: Path, folder: Path, progress: Progress, *, may_skip: bool = False
    ) -> tuple[Report, list[Path]]:
        """Return the report and the files. There are none where the folder held this very result already."""


@dataclass(frozen=True)
class MovieTask:
    settings: Settings
    outputs: Outputs
    molecules: bool
    mapper: Mapper = thread_map

    def __call__(
        self, path: Path, folder: Path, progress: Progress, *, may_skip: bool = False
    ) -> tuple[Report, list[Path]]:
        outputs = self.movie_outputs
        with _enough_memory():
            movie = chosen_movie(path, self.settings, progress)
            request = self.request(movie)
            if may_skip and not outputs.overwrite and (report := finished(folder, request)):
                return report, []
            names = names_expected(self.settings, outputs, with_table=self.molecules)
            check_folder(folder, names, [path, *self._inputs(movie)], overwrite=outputs.overwrite)
            saving = Saving(self.analysed(movie, None, progress), outputs, progress, self.mapper)
            files = saving.save_all(folder, request)
            return saving.report(), files

    @property
    def movie_outputs(self) -> Outputs:
        return replace(self.outputs, psf_only=self.outputs.psf_only or self.molecules)

    def request(self, movie: LazyStack) -> str:
        outputs = replace(self.movie_outputs, overwrite=False)
        return request_of(self._inputs(movie), self.molecules, self.settings.model_dump(), outputs)

    def analysed(self, movie: LazyStack, psf: Any, progress: Progress) -> Result:
        with _enough_memory():
            if self.molecules:
                return localize_movie(movie, self.settings, psf, progress, self.mapper)
            return deconvolve(
                movie, self.settings, psf=psf, on_progress=progress.on_update, should_stop=progress.should_stop
            )

    def _inputs(self, movie: LazyStack) -> list[Path]:
        return [*movie.files, *sorted(files_named(*named_files(self.settings).values()))]


@contextmanager
def _enough_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise BlindDeconError("There isn't enough memory. Choose a region (--rows and --columns).") from None


@dataclass(frozen=True)
class PictureTask:
    """A picture goes from file to file tile by tile."""

    settings: Settings
    overwrite: bool = False
    mapper: Mapper = thread_map

    def __call__(
        self, path: Path, folder: Path, progress: Progress, *, may_skip: bool = False
    ) -> tuple[Report, list[Path]]:
        try:
            checked = RestoreJob.checked(path, None, self.settings, progress)
            request = request_of(checked.inputs, "restore", self.settings.model_dump())
            if may_skip and not self.overwrite and (report := finished(folder, request)):
                return report, []
            names = [RESTORED, *psf_names(checked.part["C"])]
            names += [] if checked.given else calibration_names(checked.part["C"])
            check_folder(folder, names, checked.inputs, overwrite=self.overwrite)
            planned = checked.planned(progress)
            report, bands = planned.report(), planned.bands(progress, self.mapper)
            writers = restored_writers(planned.layout, bands, planned.psfs(), planned.calibrations(), report)
            return report, save_folder(
                folder, writers, lambda: report, planned.inputs, overwrite=self.overwrite, request=request
            )
        except MemoryError:
            raise BlindDeconError("There isn't enough memory. Ask for smaller tiles, with a lower --memory.") from None


@dataclass(frozen=True)
class MovieOrStackTask:
    """A file that says it is a z-stack is restored, unless it blinks. Any other is a movie."""

    movies: MovieTask
    stacks: PictureTask
    are_stacks_usual: bool  # so also is a file that names no time, or has z beside it

    @property
    def settings(self) -> Settings:
        return self.stacks.settings if self.are_stacks_usual else self.movies.settings

    def __call__(
        self, path: Path, folder: Path, progress: Progress, *, may_skip: bool = False
    ) -> tuple[Report, list[Path]]:
        task = self.stacks if self._is_stack(path, progress) else self.movies
        return task(path, folder, progress, may_skip=may_skip)

    def _is_stack(self, path: Path, progress: Progress) -> bool:
        try:
            picture = open_picture(path, progress)
        except InputError:  # a movie may lack planes, and its own task names any other fault
            return False
        has_z, has_time = picture.length("Z") > 1, picture.length("T") > 1
        if self.are_stacks_usual:
            return has_z or not has_time
        if not has_z or has_time or "z_step" not in picture.facts_of(0):
            return False
        return are_planes(lambda z, *part: picture.plane({"Z": z}, *part), (picture.length("Z"), *picture.shape[-2:]))


def request_of(inputs: list[Path], *asked: object) -> str:
    stamps = [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in inputs if file.is_file()]
    return hashlib.sha256(repr((__version__, *asked, stamps)).encode()).hexdigest()[:32]


def finished(folder: Path, request: str) -> Report | None:
    """Return the report of an earlier run of the same request, whose files are all there."""
    try:
        report = load_report(folder / REPORT)
    except InputError:
        return None
    if report.request != request:
        raise InputError(
            f"{folder} holds the results of other settings, another release or a movie that has changed since. "
            "Write somewhere else, or ask to replace them (--overwrite)."
        )
    return report if all((folder / name).is_file() for name in report.files) else None


def _folder_names(movies: tuple[Path, ...]) -> dict[Path, str]:
    """Return each movie's name, with as much of its path as tells it from the others."""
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


def run_many(task: Task, movies: Sequence[Path], output: Path, progress: Progress) -> Iterator[Outcome]:
    """Give each movie a subfolder. The summary is written after each, so that it is true whenever the batch stops."""
    summary = Summary(output, [Path(file) for file in named_files(task.settings).values()])
    for path, name in _folder_names(tuple(movies)).items():
        folder = output / name
        try:
            check_folder_name(name, path)
            remove_leftovers(folder)  # also where the movie will be skipped
            outcome = Outcome(path, folder, *task(path, folder, progress, may_skip=True))
        except (Cancelled, ClusterLost):
            raise
        except Exception as error:  # whatever it was, the other movies deserve their turn
            outcome = Outcome(path, folder, error=error)
        summary.add(outcome)
        yield outcome

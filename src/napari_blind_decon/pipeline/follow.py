"""Following a movie while the camera writes it."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.paths import named_files
from ..io.reading.parts import check_one_movie
from ..io.reading.psf import load_psf
from ..progress import Progress
from ..settings import Settings
from ..stack import LazyStack
from ..wording import following
from .batch import MovieTask
from .files import Outputs, Saving
from .job import OnProgress, ShouldStop, job
from .live.folder import LiveFolder
from .live.follower import Follower, Request
from .result import Result, files_named
from .source import chosen_movie


def follow(
    path: str | os.PathLike[str],
    settings: Settings | None = None,
    *,
    idle: float = 60.0,
    molecules: bool = False,
    psf: Any = None,
    output: str | os.PathLike[str] | None = None,
    psf_only: bool = False,
    overwrite: bool = False,
    join: bool = False,
    on_progress: OnProgress = None,
    should_stop: ShouldStop = None,
    **changes: Any,
) -> Iterator[Result]:
    """Read a movie while the camera writes it, and yield each newer result.

    Args:
        path: A TIFF, a file or the folder of a Micro-Manager or NDTiff set, or a folder of frames. It may not be
            there yet.
        settings: The settings to start from. By default, the default ones.
        idle: The seconds for which the movie must not have grown, to count as finished.
        molecules: Whether to localise every frame too.
        psf: A PSF for the table and for the last result, as `deconvolve` takes it. Each stretch still gives its own.
        output: A folder whose results are kept up to date, as the command does.
        psf_only: Whether to leave the frames and their mean out of that folder at the end.
        overwrite: Whether earlier results there may be replaced.
        join: Take a folder as one movie even if its files look like separate ones.
        on_progress: Called with each `Update`. Its `notice` tells of a pause, a dropped share or falling behind.
        should_stop: Polled from any thread. A true answer raises `Cancelled`, once `output` has all that there is.
        **changes: Any field of `Settings`, by name.

    Yields:
        The result of the latest stretch of frames, with `live` and any table so far. The last one has no `live`: it
        is what `deconvolve` or `localize` gives for the finished movie.
    """
    outputs = Outputs(psf_only=psf_only, overwrite=overwrite)
    task = MovieTask((settings or Settings()).changed(**changes), outputs, molecules)
    whole = Following(Path(path), task, idle, None if output is None else Path(output), psf, join)
    with job(on_progress, should_stop) as progress:
        yield from whole.results(progress)


@dataclass
class Following:
    """One movie from its first frames to its finished results."""

    path: Path
    task: MovieTask
    idle_seconds: float
    output: Path | None
    psf: Any = None
    join: bool = False
    saved: tuple[Saving, list[Path]] | None = None  # at the end, if there is a folder
    has_kept: bool = False  # some results are in that folder

    def results(self, progress: Progress) -> Iterator[Result]:
        task, psf = self.task, self.task.settings.psf if self.psf is None else self.psf
        if not 0 < self.idle_seconds <= math.inf:
            raise InputError(f"A movie can't count as finished after {self.idle_seconds} seconds. Give more than 0.")
        given = None if psf is None else load_psf(psf)
        follower = Follower(self.path, Request(task.settings, task.molecules), given, join=self.join)
        if self.output is None:
            yield from self._while_growing(follower, None, progress)
            yield task.analysed(self._whole_movie(progress), self.psf, progress)
            return
        outputs = task.movie_outputs
        inputs = [self.path, *(given.files if given else ()), *files_named(*named_files(task.settings).values())]
        with closing(LiveFolder(self.output, inputs, task.settings, outputs, with_table=task.molecules)) as folder:
            yield from self._while_growing(follower, folder, progress)
            movie = self._whole_movie(progress)
            saving = Saving(result := task.analysed(movie, self.psf, progress), outputs, progress, task.mapper)
            self.saved = saving, folder.finish(saving, task.request(movie) if self.psf is None else None)
        yield result

    def _whole_movie(self, progress: Progress) -> LazyStack:
        movie = chosen_movie(self.path, self.task.settings, progress)
        if not self.join:
            check_one_movie(movie, progress.check)
        return movie

    def _while_growing(self, follower: Follower, folder: LiveFolder | None, progress: Progress) -> Iterator[Result]:
        is_unsaved = False
        try:
            with closing(follower.steps(self.idle_seconds, progress)) as steps:
                for is_newer in steps:
                    is_unsaved |= is_newer
                    if folder and is_unsaved and folder.is_due and (kept := follower.kept):
                        folder.update(kept)
                        is_unsaved = folder.error is not None
                    trouble = following.UNWRITTEN.format(cause=folder.error) if folder and folder.error else ""
                    progress.follow(follower.count, trouble or follower.notice)
                    if is_newer and (latest := follower.latest or follower.kept):
                        yield latest
        finally:  # however it ends, the folder has all that there is
            if folder and (kept := follower.kept):
                folder.update(kept)
            self.has_kept = folder is not None and folder.has_results

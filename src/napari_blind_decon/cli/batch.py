"""Running a job on one input or many, and telling how it went."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ..calibrate.z import OPTICS
from ..cluster import mapper_for
from ..errors import Cancelled
from ..io.reading.recording import separate_movies
from ..io.reading.report import load_settings
from ..parallel import Mapper
from ..pipeline.batch import MovieTask, Task, run_many
from ..pipeline.files import Outputs
from ..pipeline.job import job
from ..progress import Progress
from ..settings import Settings, specs
from ..wording import brief
from .following import follow_movie
from .status import FAILED, INTERRUPTED, status_of
from .summary import summarise
from .terminal import ProgressBars, interruption, say


def run_batch(
    movies: tuple[Path, ...],
    output: Path,
    saved: Path | None,
    scheduler: str | None,
    molecules: bool,
    join: bool,
    follow: float | None,
    **options: Any,
) -> int:
    """Run each movie, and return the exit status."""
    outputs = Outputs(**{field.name: options.pop(field.name, False) for field in fields(Outputs)})
    given = {name: value for name, value in options.items() if value is not None}
    settings = (load_settings(saved) if saved else Settings()).changed(**given)
    outputs.check(settings)
    if settings.method != "paper":
        _note_unused([spec.name for spec in specs("paper") if spec.name in given], "--method paper")
    if not molecules and settings.sharpen is None:
        _note_unused(
            [name for name in ("sharp_window", "sharp_steps", "correct_drift") if given.get(name)], "--sharpen"
        )
    if not (settings.fit_z or follow):
        _note_unused([name for name in (*OPTICS, "mask") if name in given], "--fit-z")
    make_task = partial(MovieTask, settings, outputs, molecules)
    if follow is not None:
        return follow_movie(make_task, movies, output, scheduler, follow, join=join)
    return run_each(make_task, movies if join else _with_folders_split(movies), output, scheduler)


def _note_unused(names: list[str], needed_flag: str) -> None:
    if names:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in names)
        say(f"Note: {flags} will have no effect without {needed_flag}.", error=True)


def _with_folders_split(paths: tuple[Path, ...]) -> tuple[Path, ...]:
    """Return the movies, with a folder's files in its place where they look like separate movies."""
    movies: list[Path] = []
    for path in paths:
        files = separate_movies(path)
        if files:
            note = (
                f"Note: the files in {path} look like separate movies, so each is run alone. To join them, give --join."
            )
            say(note, error=True)
        movies += files or [path]
    return tuple(movies)


def run_each(make_task: Callable[[Mapper], Task], movies: tuple[Path, ...], output: Path, scheduler: str | None) -> int:
    """Run the task on each input, print how it went, and return the exit status."""
    with interruption() as stop, mapper_for(scheduler, stop.is_set) as mapper, closing(ProgressBars()) as bars:
        try:
            with job(bars, stop.is_set) as progress:
                if len(movies) > 1:
                    return _run_many(make_task(mapper), movies, output, progress, bars)
                done = make_task(mapper)(movies[0], output, progress)
            bars.close()
            return summarise(movies[0], *done)
        except Cancelled:
            bars.close()
            say("Stopped. Nothing was written for the movie in progress.", error=True)
            return INTERRUPTED


def _run_many(task: Task, movies: tuple[Path, ...], output: Path, progress: Progress, bars: ProgressBars) -> int:
    problems: dict[Path, tuple[int, str]] = {}
    for each in run_many(task, movies, output, progress):
        bars.close()
        if each.report is None:
            problems[each.movie] = status_of(each.error), each.remark
            say(f"{each.movie}: no result")
            continue
        if each.files:
            summarise(each.movie, each.report, list(each.files))
        else:
            say(f"{each.movie}: skipped, as {each.folder} holds its results ({each.report.verdict})")
        if each.report.verdict == "failed":
            problems[each.movie] = FAILED, brief(each.report.reasons_on("psf"), with_flags=True)
    if problems:
        say(f"{len(problems)} of {len(movies)} movies gave no result:", error=True)
    for path, (_, reason) in problems.items():
        say(f"  {path}: {reason}", error=True)
    return min((status for status, _ in problems.values()), default=0)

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
from ..describe import headline, report_lines
from ..errors import Cancelled
from ..io.reading.recording import separate_movies
from ..io.reading.report import load_settings
from ..parallel import Mapper
from ..pipeline.batch import MovieTask, Task, run_many
from ..pipeline.files import Outputs
from ..pipeline.job import job
from ..progress import Progress
from ..report import Report
from ..settings import Settings, specs
from .status import FAILED, INTERRUPTED, status_of
from .terminal import Bars, interruption, say


def run_batch(
    movies: tuple[Path, ...],
    output: Path,
    saved: Path | None,
    scheduler: str | None,
    molecules: bool,
    join: bool,
    **options: Any,
) -> int:
    """Run each movie, and return the exit status."""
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
    apart = {path: [] if join else separate_movies(path) for path in movies}
    for path in filter(apart.get, apart):
        say(
            f"Note: the files in {path} look like separate movies, and are taken so. To join them, give --join.",
            error=True,
        )
    each = tuple(file for path in movies for file in apart[path] or [path])
    return run_each(partial(MovieTask, settings, outputs, molecules), each, output, scheduler)


def run_each(make_task: Callable[[Mapper], Task], movies: tuple[Path, ...], output: Path, scheduler: str | None) -> int:
    with interruption() as stop, mapper_for(scheduler, stop.is_set) as mapper, closing(Bars()) as bars:
        try:
            with job(bars, stop.is_set) as progress:
                if len(movies) > 1:
                    return _run_many(make_task(mapper), movies, output, progress, bars)
                done = make_task(mapper)(movies[0], output, progress)
            bars.close()
            return _summarise(movies[0], *done)
        except Cancelled:
            bars.close()
            say("Stopped. Nothing was written for the movie in progress.", error=True)
            return INTERRUPTED


def _run_many(task: Task, movies: tuple[Path, ...], output: Path, progress: Progress, bars: Bars) -> int:
    problems: dict[Path, tuple[int, str]] = {}
    for each in run_many(task, movies, output, progress):
        bars.close()
        if each.report is None:
            problems[each.movie] = status_of(each.error), each.remark
            say(f"{each.movie}: no result")
            continue
        if each.files:
            _summarise(each.movie, each.report, list(each.files))
        else:
            say(f"{each.movie}: skipped, as {each.folder} holds its results ({each.report.verdict})")
        if each.report.verdict == "failed":
            problems[each.movie] = FAILED, each.report.reasons[0]
    if problems:
        say(f"{len(problems)} of {len(movies)} movies gave no result:", error=True)
    for path, (_, reason) in problems.items():
        say(f"  {path}: {reason}", error=True)
    return min((status for status, _ in problems.values()), default=0)


def _summarise(path: Path, report: Report, files: list[Path]) -> int:
    say(f"{path}: {headline(report)}")
    for line in report_lines(report):
        say(f"  {line}")
    say(f"  Wrote {', '.join(file.name for file in files)} in {files[0].parent}")
    return FAILED if report.verdict == "failed" else 0

"""Carrying on from what was saved: our results, with their movie if it is there, and other programs' tables."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..findings import notice, quoted
from ..io.names import CALIBRATION, FITTED, TABLE, file_beside
from ..io.paths import file_name_in
from ..io.reading.fitted import read_fitted
from ..io.reading.results import SavedResults, report_beside
from ..io.reading.tables.any_table import read_any
from ..io.reading.tables.edits import is_unedited
from ..preprocess.fingerprint import fingerprint_of
from ..preprocess.view import View
from ..progress import Progress
from ..report import Report
from ..settings import Settings
from ..table.filters import is_filtered
from ..table.foreign import foreign_localisations
from ..table.reconstruction import Reconstruction
from .deconvolve import solve
from .job import OnProgress, ShouldStop, job
from .result import Result
from .source import chosen_movie
from .views import chosen_views

OTHER_MOVIE = "That is not the movie of these results"
UNLIKE = 0.5  # the distance from a saved PSF at which a movie's molecules can't be those that gave it


def load_molecules(
    folder: str | os.PathLike[str],
    *,
    pixel_size: float | str | None = None,
    on_progress: OnProgress = None,
    should_stop: ShouldStop = None,
) -> Result:
    """Open saved localisations, to filter, link, undrift and draw them anew.

    Args:
        folder: Results of `localize` from any release: their folder, report.json or molecules.csv. Or a table from
            ThunderSTORM, Picasso, SMAP, N-STORM, a Zeiss Elyra or an ONI Nanoimager.
        pixel_size: In nm. It sets the grid where the file has none. By default, 100.
        on_progress: Called with each `Update`.
        should_stop: Polled from any thread. A true answer raises `Cancelled`.

    Returns:
        What `localize` returns.
    """
    path, size = Path(folder), Settings(pixel_size=pixel_size).pixel_size
    with job(on_progress, should_stop) as progress:
        progress.stage("Reading the table")
        if (named := report_beside(path)) is None:
            if path.name.endswith(FITTED) and path.is_file():
                raise InputError(f"{path} opens only with its report.json beside it. Copy the whole folder of results.")
            return _foreign(path, size, progress)
        result = open_results(named, progress, only_fitted=path.name.endswith(FITTED))
    if result.drawn is None:
        raise InputError(
            f"{named} is of a run that found no molecules. Choose the results of localize or Super-resolve."
        )
    return result


def _foreign(path: Path, pixel_size_nm: float | None, progress: Progress) -> Result:
    read = read_any(path, pixel_size_nm, progress.check)
    table = foreign_localisations(path.name, read.table, read.pixel_size_nm, read.light_unit, read.notices)
    settings = Settings(pixel_size=read.pixel_size_nm, correct_drift=False)
    (_, top, left), (_, height, width) = table.origin, table.shape
    if min(top, left) >= 0:  # no part of a movie begins anywhere else
        settings = settings.changed(rows=(top, top + height), columns=(left, left + width))
    return Result(settings, inputs=frozenset([path])).with_table(table, settings, progress)


def open_results(named: Path, progress: Progress, *, only_fitted: bool = False) -> Result:
    """Return the results of a report, without their movie.

    Any table starts from all the localisations that were fitted, unless molecules.csv has been edited since.
    """
    saved = SavedResults.at(named)
    settings, summary = saved.report.settings, saved.report.molecules
    result = Result(settings, saved=saved, inputs=frozenset(saved.files))
    if summary is None:
        return result
    table_file, fitted_file, whole = file_beside(named, TABLE), file_beside(named, FITTED), None
    if fitted_file.is_file():
        whole = result.with_table(saved.localisations(read_fitted(fitted_file, progress.check)), settings, progress)
    if whole and (only_fitted or not table_file.exists()):
        return whole
    read = read_any(table_file, settings.pixel_size, progress.check)
    if whole and is_unedited(read.table, whole.table, read.pixel_size_nm, progress.check):
        return whole
    notices = quoted("table", read.notices)
    if len(read.table) != summary.count:
        notices.append(notice("table", "other length", name=table_file.name, rows=len(read.table), saved=summary.count))
    if whole:
        notices.append(notice("table", "edited", name=table_file.name, fitted=FITTED))
    elif settings.link or is_filtered(settings):
        notices.append(notice("table", "only kept"))
    table = saved.localisations(read.table).noting(*notices)
    return result.with_drawn(Reconstruction.as_saved(table, saved.report.dyes, settings, progress), settings)


def places_of_movie(named: Path, report: Report) -> list[Path]:
    """Return what has the movie's name: where the report says, and in the results' folder or the two above it."""
    if report.movie is None:
        return []
    nearby = [folder / file_name_in(report.movie) for folder in named.absolute().parents[:3]]
    return [path for path in dict.fromkeys([Path(report.movie), *nearby]) if os.path.lexists(path)]


def movie_of(named: Path, report: Report, progress: Progress | None = None) -> Path | None:
    """Return the first of those places that holds the report's own frames."""
    places = places_of_movie(named, report)
    return next((path for path in places if is_movie_of(report, path, progress or Progress())), None)


def is_movie_of(report: Report, stack: Any, progress: Progress) -> bool:
    """Return whether a file, or a stack, holds the frames that a report was made from."""
    frames_only = report.settings.changed(psf=None, dark=None, fit_z=False)
    try:
        _views_of(report, stack, frames_only, progress)
    except InputError:
        return False
    return True


def _views_of(report: Report, stack: Any, settings: Settings, progress: Progress) -> list[View]:
    """Return the views of a saved run, and refuse any others. Before format 6, only their shape tells."""
    if isinstance(stack, str | os.PathLike):  # a folder was one movie then, whatever its files look like
        stack = chosen_movie(stack, settings, progress)
    views = chosen_views(stack, settings, progress)[0]
    if views[0].frames.shape != report.shape:
        raise InputError(f"{OTHER_MOVIE}: it gives {views[0].frames.shape}, not {report.shape}.")
    if report.fingerprint and report.fingerprint != fingerprint_of((view.frames for view in views), progress):
        raise InputError(f"{OTHER_MOVIE}: its frames differ from those that were analysed.")
    return views


def resumed(named: Path, saved: SavedResults, stack: Any, progress: Progress) -> Result:
    """Return saved results on their movie, without their table. A calibration spares the solve."""
    report = saved.report
    settings = report.settings.changed(fista=None, sharpen=None)
    if saved.calibration is None:
        return _solved_anew(saved, _views_of(report, stack, settings, progress), settings, progress)
    calibration = saved.whole_calibration()
    only_applied = settings.changed(fit_z=False, dark=None, register_by=None, mask=None)
    views = _views_of(report, stack, only_applied, progress)
    if settings.views == "channels" and any(each.code == "dark view: first" for each in saved.findings):
        views = views[1:]
    # Applying it measures what no file holds: the first look at the movie, and the inverse filter's regularisation.
    applied = solve(views[: len(calibration.channels)], only_applied, file_beside(named, CALIBRATION), progress)
    movie, checked = applied.solved()
    looks_unlike = checked.first.quality.evidence.get("supplied_change", 0) > UNLIKE
    if report.fingerprint is None and looks_unlike and report.verdict_on("psf") == "reliable":
        raise InputError(f"{OTHER_MOVIE}: its molecules don't look like their PSF.")
    filters = {each.view: each.noise_to_signal for each in checked.channels}
    channels = (
        replace(each, noise_to_signal=filters.get(each.view, checked.first.noise_to_signal))
        for each in calibration.channels
    )
    looked_at = tuple(replace(view, findings=()) for view in movie.views)  # the saved findings include theirs
    movie = replace(movie, views=looked_at, fingerprint=report.fingerprint or movie.fingerprint)
    return Result(settings, movie, calibration.with_channels(*channels), inputs=applied.inputs)


def _solved_anew(saved: SavedResults, views: list[View], settings: Settings, progress: Progress) -> Result:
    """Return a new solve. A saved table still rests on the earlier PSF, so the doubts on that stay."""
    result = solve(views, settings, None, progress)
    if saved.report.molecules is None:
        return result
    first, *others = result.solved()[1].channels
    doubts = (each for each in saved.findings if each.verdict == "doubtful")
    return replace(result, calibration=result.solved()[1].with_channels(first.noting(*doubts), *others))

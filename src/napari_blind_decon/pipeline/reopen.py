"""Carrying on from what was saved: our results, with their movie if it is there, and other programs' tables."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.paths import file_name_in
from ..io.reading.calibration import CALIBRATION
from ..io.reading.results import TABLE, file_beside, read_results, report_beside
from ..io.reading.tables.any_table import read_any
from ..io.reading.tables.edits import is_unedited
from ..io.saving.fitted import FITTED, read_fitted
from ..io.saving.products import Products
from ..preprocess.fingerprint import fingerprint_of
from ..progress import Progress
from ..report import Judgement, Report
from ..settings import Settings
from ..table.filters import is_filtered
from .deconvolve import solve_views
from .foreign import foreign_table
from .job import OnProgress, ShouldStop, job
from .localization import Localization
from .result import Result
from .source import chosen_movie
from .views import View, views_of

OTHER_MOVIE = "That is not the movie of these results"
ONLY_KEPT = "Only the molecules that were left after linking or filtering are here, so those can't be undone."


def load_molecules(
    folder: str | os.PathLike[str],
    *,
    pixel_size: float | str | None = None,
    on_progress: OnProgress = None,
    should_stop: ShouldStop = None,
) -> Localization:
    """Open saved molecules, to filter, link, undrift and draw them anew.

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
            return foreign_table(path, read_any(path, size, progress.check), progress)
        saved = read_results(named)
        if saved.report.molecules is None:
            raise InputError(
                f"{named} is of a run that found no molecules. Choose the results of localize or Super-resolve."
            )
        return _ours(named, saved, path.name.endswith(FITTED), progress)


def _ours(named: Path, saved: Products, only_fitted: bool, progress: Progress) -> Localization:
    """From all the fitted molecules, unless the table beside them has been edited since."""
    report, (table_file, fitted_file) = saved.report, (file_beside(named, name) for name in (TABLE, FITTED))
    assert report.molecules is not None
    whole = (
        Localization.of(read_fitted(fitted_file, progress.check), saved, progress) if fitted_file.is_file() else None
    )
    if whole and (only_fitted or not table_file.exists()):
        return whole
    read = read_any(table_file, report.settings.pixel_size, progress.check)
    if whole and is_unedited(read.table, whole.table, read.pixel_size_nm, progress.check):
        return whole
    if len(read.table) != report.molecules.count:
        read.notices.append(
            f"{table_file.name} has {len(read.table):,} rows, but was saved with {report.molecules.count:,}."
        )
    if whole:
        read.notices.append(f"{table_file.name} was edited, and is shown. For all the fitted molecules, open {FITTED}.")
    elif report.settings.link or is_filtered(report.settings):
        read.notices.append(ONLY_KEPT)
    saved = replace(saved, report=report.changed(notices=(*report.notices, *read.notices)))
    return Localization.of(read.table, saved, progress, read.table, is_filtered_already=True)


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
        _check_movie(report, _saved_views(stack, frames_only, None, progress), progress)
    except InputError:
        return False
    return True


def _saved_views(stack: Any, settings: Settings, psf: Any, progress: Progress) -> list[View]:
    """Return the views of a saved run. Its folder was one movie then, whatever its files look like."""
    if isinstance(stack, str | os.PathLike):
        stack = chosen_movie(stack, settings, progress)
    return views_of(stack, settings, psf, progress)


def _check_movie(report: Report, views: list[View], progress: Progress) -> None:
    """Reports from before format 6 have no fingerprint, so only their shape tells."""
    if views[0].movie.shape != report.shape:
        raise InputError(f"{OTHER_MOVIE}: it gives {views[0].movie.shape}, not {report.shape}.")
    if report.fingerprint and report.fingerprint != fingerprint_of((view.movie for view in views), progress):
        raise InputError(f"{OTHER_MOVIE}: its frames differ from those that were analysed.")


def resumed(named: Path, saved: Products, stack: Any, progress: Progress) -> Result:
    """The saved result, on its movie. With a calibration there is no new solve, and the verdicts are the saved ones."""
    report, calibration = saved.report, file_beside(named, CALIBRATION) if saved.calibration else None
    settings = report.settings.changed(fista=None, sharpen=None)
    asked = settings.changed(fit_z=False, dark=None, register_by=None, mask=None) if calibration else settings
    views = _saved_views(stack, asked, calibration, progress)
    _check_movie(report, views, progress)
    result = solve_views(views, asked, progress)
    if calibration is None:
        return result
    looks_unlike = (result.analysis.estimate.evidence.supplied_change or 0) > 0.5
    if report.fingerprint is None and looks_unlike and report.on("psf")[0] == "reliable":
        raise InputError(f"{OTHER_MOVIE}: its molecules don't look like their PSF.")

    def unaligned(own: Result) -> Result:
        """A calibration's z is as it was aligned, and the report's alignment will be applied again."""
        if (depth := own.depth) is None:
            return own
        psf = depth.psf.z_aligned(-settings.shift_z, False).z_aligned(0, settings.flip_z)
        optics = depth.optics and replace(
            depth.optics, pupil=depth.optics.pupil.mirrored() if settings.flip_z else depth.optics.pupil
        )
        return replace(own, depth=replace(depth, psf=psf, optics=optics))

    result = replace(unaligned(result), second=result.second and unaligned(result.second))
    grounds = tuple(ground for ground in report.grounds if ground.about != "table")
    verdicts = report.verdicts and report.verdicts.model_copy(update={"table": None})
    own = report.changed(settings=settings, molecules=None, dyes=None, request=None, grounds=grounds, verdicts=verdicts)
    if verdicts and verdicts.psf:
        own = own.judged("psf", Judgement(verdicts.psf, {g.code: g.text for g in grounds if g.about == "psf"}))
    found = result.report
    return replace(result, report=own.changed(movie=found.movie, fingerprint=found.fingerprint))

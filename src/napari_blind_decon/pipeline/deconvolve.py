"""The main job."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..calibrate.given import laid_on
from ..calibrate.z import StatedOptics
from ..deconvolution.sharp.planning import check_sharpening
from ..io.reading.psf import load_psf
from ..model.calibration import Calibration
from ..model.given import GivenPsf
from ..preprocess.fingerprint import fingerprint_of
from ..preprocess.halves import AXES
from ..preprocess.view import View
from ..progress import Progress
from ..settings import Settings, specs
from .aids import masks_of
from .calibrate import calibrate, needs_a_pupil
from .comparison import check_comparison
from .job import OnProgress, ShouldStop, job
from .movie import Movie
from .result import Result, files_named
from .views import chosen_views


def deconvolve(
    stack: Any,
    settings: Settings | None = None,
    *,
    psf: Any = None,
    on_progress: OnProgress = None,
    should_stop: ShouldStop = None,
    **changes: Any,
) -> Result:
    """Recover the PSF from a movie's blinking molecules, and deconvolve its frames.

    Only a bounded sample of the movie is read here.

    Args:
        stack: An (N, Y, X) array-like in camera counts, possibly lazy, or the path of a TIFF or a folder.
        settings: The settings to start from. By default, the default ones.
        psf: A PSF to apply without a solve, as an array, a TIFF file, a folder of results, its calibration.h5 or
            an earlier result.
        on_progress: Called with each `Update`.
        should_stop: Polled from any thread. A true answer raises `Cancelled`.
        **changes: Any field of `Settings`, by name.

    Returns:
        The PSF, the lazy frames and the report. Check `report.verdict` before believing the PSF.
    """
    with job(on_progress, should_stop) as progress:
        views, asked = chosen_views(stack, (settings or Settings()).changed(**changes), progress)
        check_sharpening(asked, views[0].frames.shape)
        result = solve(views, asked, psf, progress)
    if result.has_failed:
        return result
    if asked.sharpen is not None:
        values = asked.model_dump(include={"sharp_window", "sharp_steps", "correct_drift"})
        result = result.sharpened(asked.sharpen, **values, on_progress=on_progress, should_stop=should_stop)
    if asked.fista is not None:
        result = result.compared_with(asked.fista, on_progress=on_progress, should_stop=should_stop)
    return result


def solve(views: list[View], settings: Settings, psf: Any, progress: Progress) -> Result:
    """Look at the chosen views, calibrate on them, and return the result as the settings align it."""
    psf = settings.psf if psf is None else psf
    given = None if psf is None else load_psf(psf)
    known = check_for_later(given, views, settings)
    settings = settings.changed(psf=given and given.name)

    movie = Movie.of(views, settings, known, progress)
    calibration = calibrate(movie, settings, given, known, progress)

    view = movie.views[calibration.first.view]
    settings = settings.changed(rows=view.rows, columns=view.columns, **calibration.first.chosen)
    if calibration.first.view and settings.views in AXES:
        # Only the second half is lit. It is saved as the first, so that the settings repeat the run.
        settings = settings.changed(second_part=(views[0].rows, views[0].columns)[AXES[settings.views] - 1])
        movie = replace(movie, fingerprint=fingerprint_of((each.frames for each in reversed(views)), progress))
    inputs = movie.files.union(given.files if given else (), files_named(settings.mask, settings.register_by))
    alignment = settings.model_dump(include={spec.name for spec in specs("alignment")})
    return Result(settings, movie, calibration, inputs=inputs).aligned(**alignment)


def check_for_later(given: GivenPsf | None, views: list[View], settings: Settings) -> Calibration | None:
    """Check what later steps will need, so that a wrong name costs no waiting. Return a given PSF on the views."""
    known = laid_on(given, views, settings) if given else None
    if needs_a_pupil(settings, known):
        StatedOptics.of(settings, views[0].frames.facts)
        masks_of(settings.mask)
    if settings.align_to is not None:
        load_psf(settings.align_to, as_exported=True)
    if settings.fista is not None:
        check_comparison(settings.fista, settings.pixel_size)
    return known

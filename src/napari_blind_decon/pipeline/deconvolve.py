"""The main job."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..calibrate.estimate import by_camera_method, by_paper_method
from ..calibrate.verdicts.psf import judge_psf, psf_error_of, width_error_of
from ..calibrate.verdicts.z import BEAD_FAULTS
from ..errors import InputError
from ..io.reading.dates import date_of
from ..model.calibration import Calibration
from ..model.images.measures import half_maximum
from ..preprocess.clipping import Clipping, Unclipped
from ..preprocess.fingerprint import fingerprint_of
from ..preprocess.frames import recorded_length
from ..preprocess.screening import Screened, screen_of
from ..preprocess.survey import survey
from ..progress import Progress
from ..report import PsfMeasures, Report
from ..settings import Settings, specs
from ..stack import CroppedStack, LazyStack
from .analysis import Analysis
from .calibration import dark_of
from .comparison import comparison_psf
from .course import with_course
from .depth import fit_depth, judged, microscope_of
from .job import OnProgress, ShouldStop, job
from .mask import HAS_LOBES, NEEDS_OPTICS, masks_of
from .result import Result
from .sharpen import check_sharpening
from .source import file_name, origin, supplied_psf
from .standing import no_surer_than
from .supplied import Supplied
from .views import SPLIT, View, split_of, views_of

SPOT_WIDTHS = 80, 2000  # nm
MOST_CROWDING = 2.5  # close neighbours of a molecule; beyond this, a table misses about half of them
TOO_DENSE = "The molecules are too dense to localise well. Sharpen (--sharpen) works at any density."
ODD_SIZE = "A pixel size of "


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
        psf: A PSF to apply without a solve, as an array, a TIFF file, a folder of results or its calibration.h5.
        on_progress: Called with each `Update`.
        should_stop: Polled from any thread. A true answer raises `Cancelled`.
        **changes: Any field of `Settings`, by name.

    Returns:
        The PSF, the lazy frames and the report. Check `report.verdict` before believing the PSF.
    """
    with job(on_progress, should_stop) as progress:
        resolved = (settings or Settings()).changed(**changes)
        views = views_of(stack, resolved, psf, progress)
        check_sharpening(resolved, views[0].movie.shape)
        result = solve_views(views, resolved, progress)
    if result.report.verdict == "failed":
        return result
    if resolved.sharpen is not None:
        values = resolved.model_dump(include={"sharp_window", "sharp_steps", "correct_drift"})
        result = result.sharpened(resolved.sharpen, **values, on_progress=on_progress, should_stop=should_stop)
    if resolved.fista is not None:
        result = result.compared_with(resolved.fista, on_progress=on_progress, should_stop=should_stop)
    return result


def solve_views(views: list[View], settings: Settings, progress: Progress) -> Result:
    """Of two, the first view's result holds the second's. One that is dark is left out."""
    fingerprint = fingerprint_of((view.movie for view in views), progress)
    solved = (solve(*view, progress) for view in views)
    first, *others = (replace(each, report=each.report.changed(fingerprint=fingerprint)) for each in solved)
    if not others:
        return first
    second, failed = others[0], [each.report.verdict == "failed" for each in (first, *others)]
    if any(failed):
        lit, dark = (second, first) if failed == [True, False] else (first, second)
        notice = f"The {'first' if dark is first else 'second'} view gives no PSF, and was left out."
        notice += f" {dark.report.reasons[0]}"
        lit = replace(lit, report=lit.report.changed(notices=(*lit.report.notices, notice)))
    else:
        lit = first.paired(second, progress)
    return lit.with_depth(lit.report.settings, progress) if settings.fit_z and not (all(failed) or lit.depth) else lit


def solve(movie: LazyStack, settings: Settings, psf: Any, progress: Progress) -> Result:
    """The aligned result for frames and settings that were checked against each other."""
    psf = settings.psf if psf is None else psf
    settings, notices = (
        settings.changed(psf=settings.psf if isinstance(psf, Calibration) else file_name(psf)),
        list(movie.notices),
    )
    # Files are read first, so that a wrong name costs no waiting.
    supplied = Supplied.of(psf, settings, movie.shape) if psf is not None else None
    is_3d = supplied is not None and supplied.psf.z is not None
    if settings.fit_z and not is_3d:
        microscope_of(settings, movie)
        masks_of(settings.mask)
    notices += supplied.notices if supplied else []
    dark, dark_files = dark_of(settings, movie, progress) if settings.dark else (None, ())
    if settings.align_to is not None:
        supplied_psf(settings.align_to)
    if settings.fista is not None:
        comparison_psf(settings.fista, settings.pixel_size)

    length = recorded_length(movie, progress)
    is_paper = psf is None and settings.method == "paper"
    if clipping := None if is_paper else Clipping.of(movie, progress):
        movie, notices = Unclipped(movie, clipping), [*notices, clipping.notice()]
    if length < 2:
        raise InputError("Only the first frame holds an image; the rest are blank. The acquisition must be repeated.")
    recorded: LazyStack = CroppedStack(movie, range(length), range(movie.shape[1]), range(movie.shape[2]))
    depth, screen, left_out = None, None, []
    if is_paper:
        camera, estimate = None, by_paper_method(recorded, settings, progress)
    else:
        if not settings.keep_all_frames and (screen := screen_of(recorded, progress)):
            movie, recorded = Screened(movie, screen), Screened(recorded, screen)
            left_out = screen.notices(origin(settings)[0])
        camera = survey(recorded, progress, dark or (supplied.sensor if supplied else None))
        notices += [*left_out, *camera.notices()]
        if supplied is None:
            estimate = by_camera_method(recorded, camera, settings, progress)
        else:
            estimate, depth, remarks = supplied.checked(recorded, camera, progress, learn=settings.refit)
            notices += remarks
    automatic = tuple(name for name in estimate.resolved if getattr(settings, name) is None)
    settings = settings.changed(**estimate.resolved)
    if "lasers" not in movie.facts and (blanks := len(movie) - length + estimate.blank_frames * (not left_out)):
        notices.append(f"{blanks} blank frames were left out.")
    if psf is not None and settings.psf is None and not isinstance(psf, Calibration):
        notices.append("The PSF was supplied as an image. To repeat this run, supply it again.")

    estimate = replace(estimate, evidence=replace(estimate.evidence, clipped=clipping.share if clipping else None))
    judgement, error = judge_psf(estimate.evidence), psf_error_of(estimate.evidence)
    verdict, measures = judgement.verdict, measures_of(estimate.psf.image(), settings.pixel_size, error)
    split = None if settings.views or is_paper or verdict == "failed" else split_of(recorded, progress)
    notices += [SPLIT.format(split)] if split else []
    if verdict != "failed":
        notices += odd_pixel_size(measures, settings.pixel_size)
        notices += [HAS_LOBES, *[NEEDS_OPTICS] * (not is_3d)] if estimate.evidence.lobed else []
        notices += [TOO_DENSE] if (estimate.evidence.crowding or 0) > MOST_CROWDING else []
    if supplied and supplied.faults and "supplied" in judgement.reasons:
        judgement.reasons["supplied"] = " ".join(BEAD_FAULTS[fault] for fault in supplied.faults)
    report = Report(
        verdict=verdict,
        reasons=(),
        notices=tuple(notices),
        psf=measures,
        evidence=estimate.evidence.measured(),
        objective=estimate.objective,
        movie=str(movie.path) if movie.path else None,
        recorded=movie.recorded or (date_of(movie.files[0]) if movie.files else None),
        shape=movie.shape,
        settings=settings,
        seed=settings.seed,
        estimated_error=error,
        variation=estimate.variation,
        automatic=automatic,
        timeline=screen.timeline(origin(settings)[0]) if screen else (),
    ).judged("psf", judgement)
    report = (
        with_course(report, estimate.focus_over_time) if estimate.focus_over_time and verdict != "failed" else report
    )
    analysis = Analysis(movie, recorded, estimate, camera, inputs={*movie.files, *dark_files}, split=split)
    analysis.protect(psf)
    if supplied and is_3d:
        report = judged(report, analysis, depth, supplied.faults)
    elif settings.fit_z and verdict != "failed":
        depth, report = fit_depth(analysis, report, settings, progress)
    if supplied and supplied.standing:
        standing = supplied.standing if is_3d else replace(supplied.standing, z=None)
        report = no_surer_than(standing, report)
    alignment = settings.model_dump(include={spec.name for spec in specs("alignment")})
    return Result(report, None, analysis, depth=depth).aligned(**alignment)


def odd_pixel_size(psf: PsfMeasures, size: float | None) -> list[str]:
    """A notice where no light microscope's spots are as wide as this pixel size makes them."""
    if size is None or SPOT_WIDTHS[0] < (width := size * min(psf.fwhm_x_px, psf.fwhm_y_px)) < SPOT_WIDTHS[1]:
        return []
    fitting = size * 10.0 ** round(np.log10(300 / max(width, 1e-3)))
    likely = f"Its unit or its decimal point may be wrong: {fitting:g} nm ({fitting / 1000:g} µm) would fit."
    if width > SPOT_WIDTHS[1] and size > 2000:
        likely = f"It looks like the camera's own pixel of {size / 1000:g} µm. Divide that by the magnification."
    return [f"{ODD_SIZE}{size:g} nm makes the spots {width:,.0f} nm wide, which no microscope gives. {likely}"]


def measures_of(psf: np.ndarray, pixel_size_nm: float | None, error: float | None = None) -> PsfMeasures:
    y, x, ellipticity = half_maximum(psf)
    y_nm, x_nm = (round(width * pixel_size_nm, 1) if pixel_size_nm else None for width in (y, x))
    return PsfMeasures(
        fwhm_y_px=round(y, 3),
        fwhm_x_px=round(x, 3),
        fwhm_y_nm=y_nm,
        fwhm_x_nm=x_nm,
        ellipticity=round(ellipticity, 3),
        fwhm_error=width_error_of(error),
    )

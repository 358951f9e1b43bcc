"""From a PSF to a table of molecules and a super-resolved image."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..calibrate.verdicts.table import judge_table
from ..errors import InputError
from ..fitting.beads import Beads, OnTimes
from ..fitting.columns import dtype_of, has_z
from ..fitting.finder import Audit, Finder, Found
from ..fitting.fit import Fitter
from ..fitting.pair_finder import PairFinder
from ..fitting.spot import FAINTEST_FOR_TABLE
from ..io.saving.products import Products
from ..model.likelihood import THRESHOLD
from ..parallel import Mapper, thread_map
from ..progress import Progress, carry_on
from ..report import Judgement, MoleculeSummary, Report
from ..settings import Settings, specs
from ..table.beads import bead_places, flagged, listed
from ..table.drift import NOTICES, Drift, DriftDecision, find_drift
from ..table.evidence import TableEvidence
from ..table.linking import error_ratios, nena
from ..table.store import Table
from .colours import two_colours
from .deconvolve import solve_views
from .given import camera_summary, contradictions, guesses
from .job import OnProgress, ShouldStop, job
from .localization import Localization, drift_summary
from .result import Result
from .source import origin
from .views import SPLIT, views_of

TIME_BINS = 200


def localize(
    stack: Any,
    settings: Settings | None = None,
    *,
    psf: Any = None,
    on_progress: OnProgress = None,
    should_stop: ShouldStop = None,
    **changes: Any,
) -> Localization:
    """Find each frame's molecules with the PSF that the movie itself gives, or with a supplied one.

    The pixel size must be known.

    Args:
        stack: An (N, Y, X) array-like in camera counts, possibly lazy, or the path of a TIFF or a folder.
        settings: The settings to start from. By default, the default ones.
        psf: A PSF to apply without a solve, as an array, a TIFF file, a folder of results or its calibration.h5.
        on_progress: Called with each `Update`.
        should_stop: Polled from any thread. A true answer raises `Cancelled`.
        **changes: Any field of `Settings`, by name.

    Returns:
        The molecules, their reconstruction, the PSF and the report. Where the PSF failed, the table is empty.
    """
    with job(on_progress, should_stop) as progress:
        return localize_movie(stack, (settings or Settings()).changed(**changes), psf, progress)


def localize_movie(
    stack: Any, settings: Settings, psf: Any, progress: Progress, mapper: Mapper = thread_map
) -> Localization:
    views = views_of(stack, settings, psf, progress)
    _pixel_size(views[0].settings)
    result = solve_views(views, settings, progress)
    return localize_result(result, result.report.settings, progress, mapper)


def localize_result(
    result: Result, settings: Settings, progress: Progress, mapper: Mapper = thread_map
) -> Localization:
    """With a result's PSF as it is aligned. `settings` are the result's own, with any changes to those of molecules."""
    _pixel_size(settings)
    if result.report.verdict == "failed":
        base, shape = _base(result, result.report), result.report.shape[1:]
        empty = Table([], dtype_of(z=False))
        return Localization(empty, empty, replace(base, table=empty, reconstruction=np.zeros(shape, np.float32)))
    if settings.filter_z and result.depth is None and not settings.fit_z:
        raise InputError("There will be no z to filter by. Fit z too, or drop that filter.")
    table, report, evidence, beads = _listed(result, settings, progress, mapper)
    if result.second is not None and not result.pairing.same_blinks:
        own = settings.model_dump(include={spec.name for spec in specs("molecules", "shift_z", "flip_z")})
        other = _listed(result.second, result.second.report.settings.changed(**own), progress, mapper)
        result = result.registered(result.pairing.with_own_beads(beads, other[3], report.shape[1:]))
        table, report = two_colours(result, (table, report), other[:2], progress)
    elif result.analysis.split:
        report = report.judged("table", Judgement("doubtful", {"split": SPLIT.format(result.analysis.split)}))
    return replace(Localization.of(table, _base(result, report), progress), evidence=evidence)


def _base(result: Result, report: Report) -> Products:
    return replace(result.products(), frames=None, fista_frames=None, sharp=None, report=report)


def _listed(
    result: Result, settings: Settings, progress: Progress, mapper: Mapper
) -> tuple[Table, Report, TableEvidence, np.ndarray]:
    """One view's molecules, or those that two share. Also the (y, x) of its beads, without the drift."""
    size, report, shape = _pixel_size(settings), result.report, result.report.shape[1:]
    fitter, notices = _fitter(result, settings, progress), [n for n in report.notices if n not in NOTICES]
    table, beads, used, audits = _find(result, _finder(result, fitter, settings, progress, mapper), progress, mapper)
    table = flagged(table, beads, progress.check)
    molecules = listed(table, progress.check)
    evidence = TableEvidence.of(molecules, audits, beads, shape, fitter.spot.sigma, used)
    # Where molecules are so crowded that many pass for haze, the table alone looks sparser than the movie.
    evidence = replace(evidence, crowding=max(evidence.crowding, report.evidence.get("crowding", 0)))
    finding = DriftDecision() if settings.correct_drift is False else find_drift(molecules, shape, progress, beads.rows)
    drift = finding.drift
    notices += finding.notices if settings.correct_drift else []

    sensor = result.analysis.channel(progress, result.depth).likelihood.sensor
    summary = camera_summary(sensor, settings, result.analysis.movie.facts.get("excess_noise"))
    ratios = error_ratios(molecules)
    table = table.mapped(lambda rows: _finished(rows, drift, ratios, summary, settings), progress.check)
    molecules = listed(table, progress.check)
    precision = nena(molecules)
    conditions = {"is_strict": settings.threshold > THRESHOLD, "has_haze": bool(fitter.likelihood.haze)}
    judgement, false, missed = judge_table(evidence, len(molecules), report.shape[0], **conditions)
    level = float(np.median(result.analysis.camera(progress).background.image))
    if doubts := guesses(summary, sensor) | contradictions(
        summary, sensor, level, is_clipped="clipped" in report.evidence
    ):
        judgement = Judgement("doubtful", doubts | judgement.reasons)
    judgement = finding.applied_to(judgement, size)
    measured = {"beads": beads.count, "nena_nm": precision and precision * size}
    measured |= {"false_share": false, "missed_share": missed}
    measured_over_time = drift_summary(drift, size, origin(settings)[0], -1 if settings.flip_z else 1) | {
        "per_frame": _per_frame(molecules, used, origin(settings)[0])
    }
    report = report.judged("table", judgement).changed(
        molecules=summary.model_copy(update=measured | measured_over_time),
        notices=tuple(notices),
        settings=settings if result.depth else settings.changed(filter_z=None),
        evidence=report.evidence | {f"table_{name}": value for name, value in evidence.measured().items()},
    )
    return table, report, evidence, bead_places(beads, drift)


def _pixel_size(settings: Settings) -> float:
    if settings.pixel_size is None:
        raise InputError(
            "The molecule table is in nanometres, but this movie doesn't state its pixel size. "
            "Give it (--pixel-size NM, or pixel_size=)."
        )
    return settings.pixel_size


def _fitter(result: Result, settings: Settings, progress: Progress) -> Fitter:
    channel = result.analysis.channel(progress, result.depth)
    likelihood, sensor = channel.likelihood, channel.likelihood.sensor
    # A measured slope is kept even beside a given gain, since an EMCCD's noise grows twice as fast as its gain.
    if settings.gain and not sensor.slope:
        slope = settings.gain * (settings.excess_noise or 1)
        likelihood = replace(likelihood, sensor=sensor.through(sensor.offset, sensor.variance, slope))
    return replace(Fitter.of(channel.psf, likelihood, progress.check, FAINTEST_FOR_TABLE), threshold=settings.threshold)


def _finder(result: Result, fitter: Fitter, settings: Settings, progress: Progress, mapper: Mapper) -> Finder:
    remote = replace(fitter, check=carry_on)  # the caller's stop check can't travel
    z = result.depth.psf.z if result.depth else None
    parts = result.analysis.movie, result.analysis.camera(progress), fitter if mapper is thread_map else remote, z
    if result.second is None or not result.pairing.same_blinks or result.pairing.view_map is None:
        return Finder(*parts)
    second = _finder(result.second, _fitter(result.second, settings, progress), settings, progress, mapper)
    if second.z != z:
        raise InputError("The two views' 3D PSFs don't cover the same depths. Use results of both, or fit z anew.")
    slopes = fitter.likelihood.sensor.slope, second.fitter.likelihood.sensor.slope
    ratio = slopes[0] / slopes[1] if settings.views == "channels" and all(slopes) else 1.0  # halves share a camera
    return PairFinder(*parts, second=second, view_map=result.pairing.view_map, gain_ratio=ratio)


def _find(
    result: Result, finder: Finder, progress: Progress, mapper: Mapper
) -> tuple[Table, Beads, np.ndarray, list[Audit]]:
    """Every row, in counts; the beads among them; a mask of the frames that were used; and the audits."""
    movie, fitter = result.analysis.movie, finder.fitter
    blocks, found, used = finder.blocks(), list[Found](), np.zeros(len(movie), bool)

    def rows() -> Generator[np.ndarray]:
        progress.stage("Finding molecules", len(movie))
        for block, part in zip(blocks, mapper(finder, blocks), strict=True):
            found.append(replace(part, molecules=part.molecules[:0].copy()))
            used[part.used] = True
            progress.advance(block.stop - block.start)
            yield part.molecules

    with closing(rows()) as parts:  # an error must also stop the threads behind them
        table = Table(parts, finder.dtype)
    suspects, bright = np.concatenate([part.suspects for part in found]), np.concatenate([p.bright for p in found])
    lasting, on_times = [part.lasting for part in found], sum((part.on_times for part in found), OnTimes())
    beads = Beads.of(suspects, bright, lasting, blocks, fitter.spot.sigma, on_times)
    return table, beads, used, [audit for part in found for audit in part.audits]


def _finished(
    rows: np.ndarray, drift: Drift | None, ratios: dict[str, float], camera: MoleculeSummary, settings: Settings
) -> np.ndarray:
    """In photons, without drift, aligned, and in the whole movie's frames and pixels."""
    rows, (first, top, left) = drift.removed(rows) if drift else rows, origin(settings)
    rows["background"] -= camera.offset
    for name in ("photons", "background", "background_std"):
        rows[name] /= camera.gain
    rows["frame"] += first
    rows["y"] += top - settings.shift_y
    rows["x"] += left - settings.shift_x
    if has_z(rows):
        rows["z"] = settings.shift_z + (-rows["z"] if settings.flip_z else rows["z"])
    for name, ratio in ratios.items():
        rows[name] *= ratio
    rows["uncertainty"] = np.hypot(rows["uncertainty_y"], rows["uncertainty_x"]) / 2**0.5
    return rows


def _per_frame(table: Table, used: np.ndarray, first: int) -> tuple[tuple[float, float, float], ...]:
    bins, counts = np.arange(len(used)) * min(TIME_BINS, len(used)) // len(used), np.zeros(len(used))
    for rows in table.chunks():
        counts += np.bincount(rows["frame"] - first, minlength=len(used))
    frames, found, share = (
        np.bincount(bins, part) / np.bincount(bins) for part in (np.arange(len(used)), counts, used)
    )
    return tuple(
        map(tuple, np.column_stack([first + frames, found / np.maximum(share, 1e-9), share]).round(2).tolist())
    )

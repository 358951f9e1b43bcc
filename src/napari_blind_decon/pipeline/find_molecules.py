"""From a movie and its calibration to `Localisations`: fitting, then drift, then photons, then the verdict."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..calibrate.verdicts.table import judge_table
from ..calibrate.views.pairing import with_own_beads
from ..errors import InputError
from ..findings import doubt, find
from ..fitting.finder import Finder
from ..model.calibration import Calibration, Channel
from ..model.likelihood import THRESHOLD
from ..parallel import Mapper
from ..preprocess.view import View
from ..progress import Progress
from ..settings import Settings
from ..table.beads import bead_places, listed
from ..table.colours import two_colours
from ..table.drift import DriftDecision, find_drift
from ..table.evidence import TableEvidence
from ..table.listing import Listing, finder_for, in_photons, pair_finder, per_frame
from ..table.localisations import TABLE_EVIDENCE, Localisations
from ..table.photons import camera_values, photon_doubts
from ..table.precision import error_ratios, nena
from ..table.stitching import stitched
from .calibrate import for_fitting
from .movie import Movie


def needed_pixel_size(settings: Settings) -> float:
    if settings.pixel_size is None:
        raise InputError(
            "The table of localisations is in nanometres, but this movie doesn't state its pixel size. "
            "Give it (--pixel-size NM, or pixel_size=)."
        )
    return settings.pixel_size


def find_molecules(
    movie: Movie,
    calibration: Calibration,
    settings: Settings,
    progress: Progress,
    mapper: Mapper,
    *,
    is_judged: bool = True,
) -> Localisations:
    """Return one table. Two views of the same blinks are fitted together, and any others one by one."""
    channels, pairing = for_fitting(movie, calibration, progress).channels, calibration.pairing
    views = [movie.views[channel.view] for channel in channels]
    finders = [finder_for(*each, settings, progress, mapper) for each in zip(views, channels, strict=True)]
    if pairing is not None and pairing.view_map is not None and pairing.same_blinks:
        finders = [pair_finder(finders[0], finders[1], pairing.view_map, share_a_camera=settings.views != "channels")]
    if not is_judged:
        finders = [replace(finder, audits=0) for finder in finders]
    found = [_of_one_finder(*each, settings, progress, mapper) for each in zip(finders, views, channels, strict=False)]
    (first, first_beads), *others = found
    if pairing is None or not others:
        return replace(first, pairing=pairing)
    second, second_beads = others[0]
    pairing = with_own_beads(pairing, first_beads, second_beads, first.shape[1:])
    return two_colours(first, second, pairing, progress, are_two_files=settings.second is not None)


def _of_one_finder(
    finder: Finder, view: View, channel: Channel, settings: Settings, progress: Progress, mapper: Mapper
) -> tuple[Localisations, np.ndarray]:
    """Return a finder's localisations, and the (y, x) of its beads. They are judged if the finder audits them."""
    size, shape, fitter = needed_pixel_size(settings), view.frames.shape, finder.fitter
    listing = Listing.of(finder, progress, mapper)
    in_counts = listed(listing.rows, progress.check)

    decision = DriftDecision()
    if settings.correct_drift is not False:
        decision = find_drift(in_counts, shape[1:], progress, listing.beads.rows)
    drift, sensor, ratios = decision.drift, channel.fitting_likelihood.sensor, error_ratios(in_counts)
    camera = camera_values(sensor, settings, view.frames.facts.get("excess_noise"))
    rows = listing.rows.mapped(lambda part: in_photons(part, camera, drift, ratios, view.origin), progress.check)
    rows = stitched(rows, listing.sizes, view.first_frame + np.flatnonzero(listing.used), progress.check)
    whole_drift = drift and replace(drift, frames=drift.frames + view.first_frame)
    table = Localisations(rows, view.origin, shape, size, camera, drift=whole_drift, beads=listing.beads.count)
    if not finder.audits:
        return table, bead_places(listing.beads, drift)

    molecules = listed(rows, progress.check)
    audit = TableEvidence.of(in_counts, listing.audits, listing.beads, shape[1:], fitter.spot.sigma, listing.used)
    # Where molecules are so crowded that many pass for haze, the table alone looks sparser than the movie.
    audit = replace(audit, crowding=max(audit.crowding, channel.quality.evidence.get("crowding", 0)))
    conditions = {"is_strict": settings.threshold > THRESHOLD, "has_haze": bool(fitter.likelihood.haze)}
    reasons, false_share, missed_share = judge_table(audit, len(molecules), shape[0], **conditions)
    level = float(np.median(view.camera(progress).background.image))
    findings = [*photon_doubts(camera, sensor, level, is_clipped=view.clipped is not None), *reasons]
    findings += decision.findings(size, was_asked=bool(settings.correct_drift))
    if split := find(channel.quality.findings, "split"):
        findings.insert(0, doubt("table", "split", **split.figures))

    precision = nena(molecules)
    table = replace(
        table,
        findings=tuple(findings),
        nena_nm=precision and precision * size,
        false_share=false_share,
        missed_share=missed_share,
        per_frame=per_frame(molecules, listing.used, view.first_frame),
        evidence={TABLE_EVIDENCE + name: value for name, value in audit.measured().items()},
        audit=audit,
    )
    return table, bead_places(listing.beads, drift)

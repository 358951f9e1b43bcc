"""The one place where a movie's report is made. It is derived from a result's parts, and never changed or read back."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..calibrate.depth.summary import depth_summary
from ..calibrate.verdicts.psf import width_error_of
from ..deconvolution.comparison import Comparison
from ..findings import Finding, notice, of_two_views
from ..io.reading.dates import date_of
from ..io.reading.results import SavedResults
from ..model.alignment import Alignment
from ..model.calibration import Calibration, Channel, Pairing
from ..model.images.measures import half_maximum
from ..report import FistaSummary, MoleculeSummary, PsfMeasures, Registration, Report, SharpSummary
from ..settings import Settings
from ..table.reconstruction import Reconstruction
from ..wording import CONCLUSIONS, text_of
from .movie import Movie

SPOT_WIDTHS_NM = 80, 2000  # the narrowest and the widest that a light microscope gives
USUAL_WIDTH_NM = 300
NO_PSF = PsfMeasures(fwhm_y_px=0, fwhm_x_px=0, fwhm_y_nm=None, fwhm_x_nm=None, ellipticity=0)

Section = tuple[dict[str, Any], list[Finding]]  # some of the report's fields, and some of its findings


def report_of(settings: Settings, *sections: Section) -> Report:
    """Return the report that the sections make up."""
    fields: dict[str, Any] = {"psf": NO_PSF, "evidence": {}}
    findings: list[Finding] = []
    for own, its_findings in sections:
        fields |= own | {"evidence": fields["evidence"] | own.get("evidence", {})}
        findings += its_findings
    if not any(finding.verdict == "failed" for finding in findings):
        findings += _odd_pixel_size(fields["psf"], settings.pixel_size)
    return Report.of(findings, **fields | {"settings": settings, "seed": settings.seed})


def of_run(movie: Movie, calibration: Calibration, settings: Settings) -> Section:
    """Return what the movie and its calibration say. With two views, the figures are the first one's."""
    first = calibration.first
    view, quality = movie.views[first.view], first.quality
    frames = view.frames
    fields: dict[str, Any] = {
        "movie": str(frames.path) if frames.path else None,
        "recorded": frames.recorded or (date_of(frames.files[0]) if frames.files else None),
        "fingerprint": movie.fingerprint,
        "shape": frames.shape,
        "timeline": view.timeline,
        "automatic": tuple(first.chosen),
        "psf": _measures(first, settings),
        "estimated_error": quality.error,
        "evidence": dict(quality.evidence),
        "objective": quality.objective,
        "variation": quality.variation,
        "over_time": quality.over_time,
    }
    if first.depth is not None:
        fields["depth"], fields["aberrations"] = depth_summary(first.depth, Alignment.of(settings))
    findings = [_findings(movie, channel) for channel in calibration.channels]
    if calibration.pairing is None:
        return fields, findings[0]
    second_psf = _measures(calibration.channels[1], settings)
    fields["registration"] = _registration(calibration.pairing, second_psf, settings.pixel_size)
    return fields, of_two_views(*findings)


def of_saved(saved: SavedResults) -> Section:
    """Return what the report of results says, where they were opened without their movie."""
    left_behind = {"files", "request", "fista", "sharp", "molecules", "dyes"}
    return {name: value for name, value in saved.report if name not in left_behind}, list(saved.findings)


def of_comparison(comparison: Comparison, settings: Settings) -> Section:
    decision = comparison.decision
    summary = FistaSummary(
        psf=settings.fista or "an image",
        weight=comparison.weight,
        frames=comparison.scored_frames,
        supplied=comparison.supplied,
        recovered=comparison.recovered,
        corrections=tuple(map(text_of, comparison.corrections)),
        better=decision.better,
        undecided=decision.undecided,
        conclusion=CONCLUSIONS[decision.better or decision.undecided or "alike"],
    )
    return {"fista": summary}, []


def of_sharpening(summary: SharpSummary | None, *, lacks_asked_drift: bool) -> Section:
    return {"sharp": summary}, [notice("table", "no drift: not measured")] if lacks_asked_drift else []


def of_table(drawn: Reconstruction, settings: Settings) -> Section:
    table, size = drawn.source, settings.pixel_size or drawn.source.pixel_size_nm
    summary = dict(table.camera) | {
        "count": len(drawn.table),
        "fitted_count": drawn.selection.fitted_count,
        "median_uncertainty_nm": drawn.median_uncertainty_px and drawn.median_uncertainty_px * size,
        "resolution_nm": drawn.resolution_px and drawn.resolution_px * size,
        "frc_is_precision": drawn.repeats,
        "nena_nm": table.nena_nm and table.nena_nm * (size / table.pixel_size_nm),
        "false_share": table.false_share,
        "missed_share": table.missed_share,
        "beads": table.beads,
        "per_frame": table.per_frame,
        "light_unit": table.light_unit,
        "corner": table.origin[1:] if min(table.origin) < 0 else None,
    }
    if (drift := table.drift) is not None:
        z_sign = Alignment.of(settings).since(table.alignment).z_sign
        summary |= {
            "drift": np.column_stack([drift.frames, drift.path[:, :2] * size]).round(2).tolist(),
            "drift_z": (z_sign * drift.path[:, 2:].ravel()).round(2).tolist(),
            "drift_uncertainty_nm": round(drift.uncertainty * size, 2),
            "drift_source": drift.source,
        }
    fields: dict[str, Any] = {"dyes": drawn.dyes, "evidence": dict(table.evidence)}
    if table.is_unfinished:
        summary["frames"] = table.origin[0], table.origin[0] + table.shape[0]
    else:
        fields["shape"] = table.shape
    return fields | {"molecules": MoleculeSummary(**summary)}, list(drawn.findings)


def measures_of(psf: np.ndarray, pixel_size_nm: float | None, width_error: float | None = None) -> PsfMeasures:
    y, x, ellipticity = half_maximum(psf)
    y_nm, x_nm = (round(width * pixel_size_nm, 1) if pixel_size_nm else None for width in (y, x))
    return PsfMeasures(
        fwhm_y_px=round(y, 3),
        fwhm_x_px=round(x, 3),
        fwhm_y_nm=y_nm,
        fwhm_x_nm=x_nm,
        ellipticity=round(ellipticity, 3),
        fwhm_error=width_error,
    )


def _measures(channel: Channel, settings: Settings) -> PsfMeasures:
    width_error = channel.quality.saved_width_error or width_error_of(channel.quality.error)
    return measures_of(channel.average.image(), settings.pixel_size, width_error)


def _findings(movie: Movie, channel: Channel) -> list[Finding]:
    return [*movie.views[channel.view].findings, *channel.quality.findings]


def _registration(pairing: Pairing, second_psf: PsfMeasures, size: float | None) -> Registration:
    fields: dict[str, Any] = {"source": pairing.source, "same_blinks": pairing.same_blinks, "pairs": pairing.pairs}
    if pairing.view_map is not None:
        fields |= {"mirrored": pairing.view_map.is_mirrored, "degree": pairing.view_map.degree}
        fields["planes_apart_nm"] = pairing.apart_nm and round(pairing.apart_nm, 1)
    if size and pairing.residual_px is not None:
        fields["residual_nm"] = round(pairing.residual_px * size, 1)
        fields["misses"] = (np.reshape(pairing.misses, (-1, 4)) * [1, 1, size, size]).round(1).tolist()
    return Registration(second_psf=second_psf, **fields)


def _odd_pixel_size(psf: PsfMeasures, size: float | None) -> list[Finding]:
    """Return a notice where no light microscope's spots are as wide as this pixel size makes them."""
    width = (size or 0) * min(psf.fwhm_x_px, psf.fwhm_y_px)
    if not size or not width or SPOT_WIDTHS_NM[0] < width < SPOT_WIDTHS_NM[1]:
        return []
    if min(width, size) > SPOT_WIDTHS_NM[1]:
        return [notice("movie", "pixel size: camera's", size=size, width=width, size_um=size / 1000)]
    likely = size * 10.0 ** round(math.log10(USUAL_WIDTH_NM / width))
    return [notice("movie", "pixel size: unit", size=size, width=width, likely=likely, likely_um=likely / 1000)]

"""Bringing results up to date with a pixel size or an alignment that came after them, with no new fit."""

from __future__ import annotations

from dataclasses import replace

from ..saving.products import Products
from ..settings import specs
from ..table.render import reconstruct
from .deconvolve import measures_of
from .localize import Localization
from .result import Result
from .source import origin

_ALIGNMENT = {spec.name for spec in specs("alignment")}


def with_pixel_size(result: Result, pixel_size_nm: float | None) -> Result:
    settings = result.report.settings.changed(pixel_size=pixel_size_nm)
    measures = measures_of(result.analysis.estimate.psf.image(), pixel_size_nm)
    return replace(result, report=result.report.changed(settings=settings, psf=measures))


def rescaled(found: Localization, pixel_size_nm: float) -> Localization:
    """The table itself is in pixels, so only its report changes."""
    summary, earlier = found.report.molecules, found.report.settings.pixel_size
    assert summary is not None and earlier is not None
    ratio = pixel_size_nm / earlier
    lengths = {
        "median_uncertainty_nm": summary.median_uncertainty_nm and summary.median_uncertainty_nm * ratio,
        "resolution_nm": summary.resolution_nm and summary.resolution_nm * ratio,
        "drift": tuple((frame, y * ratio, x * ratio) for frame, y, x in summary.drift),
    }
    report = found.report.changed(
        settings=found.report.settings.changed(pixel_size=pixel_size_nm),
        psf=measures_of(found.analysis.estimate.psf.image(), pixel_size_nm),
        molecules=summary.model_copy(update=lengths),
    )
    return replace(found, report=report)


def is_aligned_with(found: Localization, result: Result) -> bool:
    ours, theirs = (part.report.settings.model_dump(include=_ALIGNMENT) for part in (found, result))
    return ours == theirs


def aligned_with(found: Localization, result: Result) -> Localization:
    """The molecules as they would have been found with the result's alignment."""
    if is_aligned_with(found, result):
        return found
    earlier = found.report.settings
    settings = earlier.changed(**result.report.settings.model_dump(include=_ALIGNMENT))
    molecules, (_, top, left) = found.molecules.copy(), origin(settings)
    molecules["y"] -= settings.shift_y - earlier.shift_y + top
    molecules["x"] -= settings.shift_x - earlier.shift_x + left
    reconstruction = reconstruct(molecules, found.report.shape[1:], settings.zoom)
    molecules["y"] += top
    molecules["x"] += left
    report = found.report.changed(settings=settings)
    return Localization(molecules, reconstruction, result.psf, report, found.analysis, result.psf_map)


def products_of(result: Result, found: Localization | None) -> Products:
    """All that there is to save of a result and its molecules, under one report."""
    if found is None:
        return result.products()
    found = aligned_with(found, result)
    values = found.report.settings.model_dump(include={spec.name for spec in specs("molecules")})
    told = {name: getattr(found.report, name) for name in ("molecules", "notices", "verdict", "reasons", "evidence")}
    report = result.report.changed(settings=result.report.settings.changed(**values), **told)
    return replace(result.products(), report=report, molecules=found.molecules, reconstruction=found.reconstruction)

"""Bringing results up to date with a pixel size or an alignment that came after them, with no new fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..fitting.columns import has_z
from ..io.saving.products import Products
from ..progress import Progress
from ..settings import specs
from .deconvolve import ODD_SIZE, measures_of, odd_pixel_size
from .localization import Localization
from .result import Result

_FOLLOWED = {spec.name for spec in specs("alignment", "pixel_size")}


def with_pixel_size(result: Result, pixel_size_nm: float | None) -> Result:
    settings = result.report.settings.changed(pixel_size=pixel_size_nm)
    measures = measures_of(result.analysis.estimate.psf.image(), pixel_size_nm, result.report.estimated_error)
    notices = [notice for notice in result.report.notices if not notice.startswith(ODD_SIZE)]
    notices += odd_pixel_size(measures, pixel_size_nm) * (result.report.verdict != "failed")
    result = replace(result, report=result.report.changed(settings=settings, psf=measures, notices=tuple(notices)))
    if result.second is None:
        return result
    return replace(result, second=with_pixel_size(result.second, pixel_size_nm)).registered(result.pairing)


def is_in_step(found: Localization, result: Result) -> bool:
    ours, theirs = (part.report.settings.model_dump(include=_FOLLOWED) for part in (found, result))
    return ours == theirs


def in_step(found: Localization, result: Result, progress: Progress) -> Localization:
    """The molecules as they would have been found with the result's alignment and pixel size."""
    if is_in_step(found, result):
        return found
    old, summary = found.report.settings, found.report.molecules
    new = old.changed(**result.report.settings.model_dump(include=_FOLLOWED))
    assert summary is not None and old.pixel_size is not None and new.pixel_size is not None
    ratio, sign = new.pixel_size / old.pixel_size, 1 if new.flip_z == old.flip_z else -1

    def moved(rows: np.ndarray) -> np.ndarray:
        rows["y"] -= new.shift_y - old.shift_y
        rows["x"] -= new.shift_x - old.shift_x
        if has_z(rows):
            rows["z"] = new.shift_z + sign * (rows["z"] - old.shift_z)
        return rows

    if old.filter_z:  # it keeps the same molecules
        ends = [None if z is None else new.shift_z + sign * (z - old.shift_z) for z in old.filter_z]
        new = new.changed(filter_z=ends[::sign])
    lengths = {
        "drift": tuple((frame, y * ratio, x * ratio) for frame, y, x in summary.drift),
        "drift_z": tuple(sign * z for z in summary.drift_z),
        "drift_uncertainty_nm": summary.drift_uncertainty_nm and summary.drift_uncertainty_nm * ratio,
        "nena_nm": summary.nena_nm and summary.nena_nm * ratio,
    }
    told = {name: getattr(result.report, name) for name in ("psf", "depth", "aberrations")}
    notices = [notice for notice in found.report.notices if not notice.startswith(ODD_SIZE)]
    told["notices"] = (*notices, *odd_pixel_size(result.report.psf, new.pixel_size))
    report = found.report.changed(settings=new, molecules=summary.model_copy(update=lengths), **told)
    products = result.products()
    psfs = {name: getattr(products, name) for name in ("psf", "psf_map", "psf_3d", "calibration")}
    is_by_own_beads = result.pairing.view_map is None or (summary.beads and not result.pairing.same_blinks)
    if found.report.registration and is_by_own_beads:  # then only the molecules know the map
        del psfs["calibration"]
    base = replace(found.products, report=report, **psfs)
    return Localization.of(found.fitted.mapped(moved, progress.check), base, progress)


def products_of(result: Result, found: Localization | None) -> Products:
    """All that there is to save of a result and of molecules that are in step with it, under one report."""
    if found is None:
        return result.products()
    values = found.report.settings.model_dump(
        include={spec.name for spec in specs("molecules", "table", "filter", "dyes")}
    )
    names = "molecules", "notices", "verdict", "verdicts", "reasons", "grounds", "evidence", "registration", "dyes"
    told = {name: getattr(found.report, name) for name in names}
    report = result.report.changed(settings=result.report.settings.changed(**values), **told)
    drawn = replace(result.products(), reconstruction=found.reconstruction, depth_image=found.reconstruction_z)
    return replace(drawn, report=report, table=found.table, fitted=found.fitted, calibration=found.products.calibration)

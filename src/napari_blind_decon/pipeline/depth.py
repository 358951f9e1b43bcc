"""The 3D PSF of a result: the optics that it needs, and what the report says of it."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np

from ..calibrate.depth.aberrations import findings
from ..calibrate.depth.estimate import DepthEstimate, recover_depth
from ..calibrate.estimate import SAMPLE_PIXELS
from ..calibrate.verdicts.z import judge_z, scale_error_of
from ..errors import InputError
from ..model import zernike
from ..model.images.beads import Fault
from ..model.pupil import DEPTH, Microscope, Pupil
from ..preprocess.sample import take_sample
from ..progress import Progress
from ..report import DepthSummary, Report
from ..settings import Settings
from ..stack import LazyStack
from .analysis import Analysis
from .course import with_course
from .mask import NEEDS_OPTICS, masks_of

OPTICS = ("na", "wavelength", "immersion_index", "sample_index")
USUAL_INDICES = {"immersion_index": 1.518, "sample_index": 1.33}
MASKED = "A phase mask was found. Aberrations can't be told from it, so none are listed."
_TAKEN = "For z, "
MASK_UNUSED = f"{_TAKEN}the given mask was not used: these molecules don't show its lobes."
_NAMES = {
    "na": "the NA",
    "wavelength": "the wavelength",
    "immersion_index": "the immersion's index",
    "sample_index": "the specimen's index",
    "pixel_size": "the pixel size",
}


def microscope_of(settings: Settings, movie: LazyStack) -> tuple[Microscope, dict[str, float], list[str]]:
    """Also returns the settings that weren't given, as they were filled in, and notices of that."""
    missing = [name for name in OPTICS if getattr(settings, name) is None]
    filled = {name: value for name, value in (USUAL_INDICES | dict(movie.facts)).items() if name in missing}
    values = settings.changed(**filled).model_dump(include=set(_NAMES))
    if unknown := [name for name in _NAMES if values[name] is None]:
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in unknown)
        raise InputError(
            f"z needs {' and '.join(map(_NAMES.__getitem__, unknown))}, which this movie doesn't state. "
            f"Give that ({flags}, or {unknown[0]}=)."
        )
    microscope = Microscope(*(values[name] for name in _NAMES))
    if microscope.na >= microscope.immersion_index:
        raise InputError(
            f"An NA of {microscope.na:g} needs an immersion index above it, not {microscope.immersion_index:g}. "
            "Check both."
        )
    if not 1.5 < microscope.airy_px < 25:
        raise InputError(
            f"These optics give a spot about {microscope.airy_px / 2:.2g} px wide, which can't be fitted. "
            "Check the NA, the wavelength and the pixel size."
        )
    told = [
        f"{_NAMES[name]} is {value:g}, {'from the file' if name in movie.facts else 'by default'}"
        for name, value in filled.items()
    ]
    return microscope, filled, [f"{_TAKEN}{'; '.join(told)}."] * bool(told)


def fit_depth(
    analysis: Analysis, report: Report, settings: Settings, progress: Progress
) -> tuple[DepthEstimate | None, Report]:
    """The report has the verdict and the settings, but no summary yet: that depends on the alignment."""
    microscope, report = with_optics(report, settings, analysis.movie)
    masks, channel = masks_of(settings.mask), analysis.channel(progress)
    analysis.protect(settings.mask)
    sample = take_sample(analysis.recorded, analysis.camera(progress), SAMPLE_PIXELS[0], progress)
    depth = recover_depth(channel.psf, channel.likelihood, microscope, sample, progress, masks)
    return depth, judged(report, analysis, depth)


def with_optics(report: Report, settings: Settings, movie: LazyStack) -> tuple[Microscope, Report]:
    microscope, filled, notices = microscope_of(settings, movie)
    return microscope, report.changed(
        settings=settings.changed(fit_z=True, **filled),
        automatic=(*(name for name in report.automatic or () if name not in OPTICS), *filled),
        notices=(*(notice for notice in report.notices if not notice.startswith((_TAKEN, NEEDS_OPTICS))), *notices),
    )


def judged(
    report: Report, analysis: Analysis, depth: DepthEstimate | None, faults: tuple[Fault, ...] | None = None
) -> Report:
    """`faults` are those of a supplied PSF's beads."""
    measured = {f"depth_{name}": round(float(v), 5) for name, v in (asdict(depth.evidence) if depth else {}).items()}
    is_guessed = faults is None and "sample_index" in set(report.automatic or ()) - set(analysis.movie.facts)
    report = report.judged("z", judge_z(depth.evidence if depth else None, faults, is_index_guessed=is_guessed))
    if depth and depth.evidence.mask_unused:
        report = report.changed(notices=(*report.notices, MASK_UNUSED))
    report = report.changed(evidence=analysis.estimate.evidence.measured() | measured)
    return with_course(report, depth.focus_over_time) if depth and depth.focus_over_time else report


def aligned_pupil(depth: DepthEstimate, settings: Settings) -> Pupil | None:
    pupil = depth.optics.pupil if depth.optics else None
    return pupil.mirrored() if pupil and settings.flip_z else pupil


def summarised(report: Report, depth: DepthEstimate | None) -> Report:
    """For the report's own alignment."""
    if depth is None:
        return report.changed(depth=None, aberrations=None)
    settings, optics, pupil = report.settings, depth.optics, aligned_pupil(depth, report.settings)
    low, high = sorted(round(settings.shift_z + (-z if settings.flip_z else z), 1) for z in depth.psf.axes[-1][1:])
    size = settings.pixel_size or 1
    precision = [(z, round(across * size, 1), round(along, 1)) for z, across, along in depth.precision]
    summary = DepthSummary(
        z_range_nm=(low, high),
        uncertainty_z_nm=round(depth.evidence.uncertainty_nm, 1),
        scale_error=scale_error_of(depth.evidence),
        precision=tuple(
            sorted((round(settings.shift_z + (-z if settings.flip_z else z), 1), *rest) for z, *rest in precision)
        ),
        sign_of_z="supplied" if optics is None else "index mismatch" if optics.sign_is_known else "convention",
    )
    if pupil is None or optics is None:
        return report.changed(depth=summary, aberrations=None)
    if pupil.mask is not None:  # which takes up any aberration
        phase = np.angle(pupil.factor()[::2, ::2]).round(1)
        found = {"mask_phase": tuple(map(tuple, phase.tolist())), "findings": (MASKED,)}
        return report.changed(depth=summary.model_copy(update=found), aberrations=None)
    errors = dict(zip(zernike.INDICES, optics.errors.tolist(), strict=False))
    told = {
        "aberration_errors": {str(noll): round(error, 4) for noll, error in errors.items()},
        "strehl": round(depth.strehl[0], 3),
        "strehl_without_astigmatism": round(depth.strehl[1], 3),
        "focus_height_nm": None if pupil.microscope.is_matched else round(1000 * float(pupil.values[DEPTH])),
        "findings": findings(pupil, errors),
    }
    aberrations = dict(zip(map(str, zernike.INDICES), pupil.values.round(4).tolist(), strict=False))
    return report.changed(depth=summary.model_copy(update=told), aberrations=aberrations)

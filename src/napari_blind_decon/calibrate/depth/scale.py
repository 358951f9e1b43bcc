"""How far the scale of z may be off, by fitting the same molecules with other optics."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any

import numpy as np

from ...model.psf import OVERSAMPLING
from ...model.pupil import CUTOFF, DEPTH, Pupil, Z
from ...parallel import thread_map
from ...progress import Progress
from ..classes import Classes
from ..defocus import FIRST_STEPS, first_fit
from ..fitted_sample import FittedSample
from ..masks.fit import Images, fit_mask
from ..pupil_fit import EVERY, Check, PupilFit, fit_pupil

EXPLAINED = 0.4  # share of the misfit that another index must explain to be believed
STRETCH, MASK_STEPS = 0.15, 50  # the logarithm of another scale of z, and the steps in which a mask is suited to it
INDEX_STEP = 0.06  # about from water to a mounting medium, or from that to oil


def against_other_optics(
    fit: PupilFit, free: np.ndarray, check: Check, stated_na: float | None = None
) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the errors of the pupil's parameters, and what `DepthEvidence` holds of the scale.

    The `stated_na` is the user's, which may be above the pupil's own.
    """
    pupil = fit.pupil
    given = fit.pupil.microscope

    def refitted(start: Pupil, free: np.ndarray = free) -> tuple[PupilFit, float, float]:
        """Return the fit from another start, how many squared errors worse it is, and the scale of our z by it."""
        states = fit.states.copy()
        states[:, Z] *= start.microscope.reach_nm / given.reach_nm
        rival = fit_pupil(start, fit.classes, states, FIRST_STEPS, check, free)
        worse = (rival.chi_square - fit.chi_square) / fit.beyond_noise**2
        return rival, worse, float(fit.classes.slope(rival.states[:, Z], fit.states[:, Z]))

    def with_index(step: float) -> tuple[float, float]:
        immersion = max(given.immersion_index + step * given.is_matched, given.na + 0.005)
        other = replace(given, sample_index=given.sample_index + step, immersion_index=immersion)
        return refitted(replace(pupil, microscope=other))[1:]

    trials: list[Callable[[], Any]] = [partial(with_index, step) for step in (-INDEX_STEP, INDEX_STEP)]
    trials.append(partial(refitted, pupil, EVERY))
    below, above, (freed, *_) = thread_map(call, trials, balanced=True)
    band = math.exp(freed.pupil.values[CUTOFF])
    # A wrong NA changes the scale most, unless the critical angle sets the band; a wrong wavelength always does.
    by_na = given.reach_nm / replace(given, na=given.na * band).reach_nm
    stated = replace(given, na=stated_na or given.na)
    band *= given.na / stated.na
    by_wavelength = band * given.reach_nm / stated.reach_nm
    worse, by_index = min(below, above)
    # Aberrations that no pupil makes can favour another index too, but that then explains little of their misfit.
    if -worse < max(1, EXPLAINED * fit.misfit**2 * fit.classes.signal / fit.beyond_noise**2):
        by_index = 1.0
    errors = fit.errors * fit.beyond_noise
    noise = fit.scale_error * fit.beyond_noise
    if not given.is_matched:
        # Depth mimics spherical aberration ever better as it grows, which the curvature at the answer can't show.
        # So a pupil three times as deep is fitted too.
        deeper, apart, scale = refitted(
            replace(pupil, values=pupil.values * (1 + 2 * (EVERY == DEPTH))), free[free != DEPTH]
        )
        apart = math.sqrt(max(apart, 1))
        errors[EVERY] = np.maximum(errors[EVERY], np.abs(deeper.pupil.values - pupil.values) / apart)
        noise = max(noise, abs(scale - 1) / apart)
    return errors, {
        "band": band,
        "scale": max(by_na, by_wavelength, key=lambda scale: abs(math.log(scale))),
        "scale_noise": noise,
        "scale_by_index": by_index,
        "scale_by_mask": 0.0 if pupil.mask is None else _by_free_mask(fit, check),
        "per_index": abs(above[1] - below[1]) / (2 * INDEX_STEP),
    }


def _by_free_mask(fit: PupilFit, check: Check) -> float:
    """Return the standard error of z's scale that a free mask leaves, since a stronger one turns faster with depth."""
    images = Images.of_classes(fit.classes)
    signals = images.products(*[images.levelled(images.values)] * 2)

    def chi_square(stretch: float) -> float:
        states = fit.states[:, : Z + 1] * [1, 1, math.exp(stretch)]
        return float(fit_mask(fit.pupil, images, states, MASK_STEPS, check, hold_z=True).misfits @ signals)

    less, same, more = thread_map(chi_square, (-STRETCH, 0, STRETCH), balanced=True)
    return STRETCH * fit.beyond_noise / math.sqrt(max((less + more) / 2 - same, fit.beyond_noise**2))


def against_the_movie(fitted: FittedSample, progress: Progress) -> dict[str, Any]:
    """Return what `DepthEvidence` holds of the scale of a supplied PSF.

    A pupil is fitted to that PSF, and then moved to suit the molecules.
    """
    theirs = first_fit(fitted, None, progress, to_psf=True)
    classes = Classes.of(fitted, len(theirs.images[0]) // OVERSAMPLING + 1)
    ours = fit_pupil(theirs.pupil, classes, theirs.states, FIRST_STEPS, progress.check, EVERY[EVERY != CUTOFF])
    scale = float(classes.slope(ours.states[:, Z], theirs.states[:, Z]))
    return {"scale": scale, "scale_noise": ours.scale_error * ours.beyond_noise}

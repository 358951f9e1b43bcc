"""From molecules that differ in shape to the pupil whose defocus explains them, with the optics given or unknown."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model.microscope import Microscope
from ..model.psf import PLACE
from ..model.pupil import CUTOFF, FIELD_POWERS, VARYING, states_of
from ..preprocess.sample import Clip
from ..progress import Progress
from .classes import Classes
from .fitted_sample import FittedSample, NoSpot
from .psf_update import PsfUpdate, settle
from .pupil_fit import EVERY, PupilFit, first_pupil, fit_pupil

SPOT_REACH = 1.6  # λ / NA, over which a pupil is fitted
SMALLEST_FIELD = 100  # px, over which the pupil may change
FIRST_STEPS = 8  # Gauss–Newton steps of a first fit
LATER_STEPS = 2  # and of each later one
# Unknown optics are taken to be these. The band limit is fitted, so only the scale of the defocus depends on them.
USUAL = Microscope(1.35, 680, 1.43, 1.43, 100)
AIRY_PER_SIGMA = 3.0, 3.9  # λ / NA over the σ of the sharpest molecules, with a cylindrical lens and without


def first_fit(
    fitted: FittedSample, microscope: Microscope | None, progress: Progress, *, to_psf: bool = False
) -> PupilFit:
    """Return a first pupil, fitted to the molecules of a sample whose PSF has shapes.

    With `to_psf`, it is fitted to the PSF's own images of those molecules.
    """
    if not fitted.count:
        raise NoSpot
    sigma = float(np.quantile(np.sqrt(fitted.details["sigma"].prod(axis=1)), 0.2))
    lens, plain = (replace(USUAL, pixel_nm=USUAL.pixel_nm * USUAL.airy_px / (k * sigma)) for k in AIRY_PER_SIGMA)
    lens, plain = microscope or lens, microscope or plain
    classes = Classes.of(fitted, _size(plain, fitted))
    classes = replace(classes, images=classes.expected) if to_psf else classes
    rough = first_pupil((lens, plain), classes, progress.check)
    fit = fit_pupil(rough.pupil, classes, rough.states, FIRST_STEPS, progress.check)
    return replace(fit, axis="defocus" if microscope is None else "z")


def through_pupil(
    fitted: FittedSample, fit: PupilFit, progress: Progress, free: np.ndarray = EVERY, clips: list[Clip] | None = None
) -> PsfUpdate:
    """Find the molecules again with the pupil, and fit it to those, until it settles.

    They are found in the same frames, unless other `clips` are given.
    """
    is_wide = bool(np.ptp(fitted.psf.bounds, axis=0).max() >= SMALLEST_FIELD)
    is_first = True

    def improve(fitted: FittedSample, earlier: PsfUpdate) -> PsfUpdate:
        nonlocal is_first
        assert earlier.pupil_fit is not None
        pupil = earlier.pupil_fit.pupil
        # A change over the field is looked for once, and followed further only if it was found.
        by_place = is_wide and (is_first or earlier.psf.varies_over_field)
        is_first = False
        classes = Classes.of(fitted, _size(pupil.microscope, fitted, pupil.values[CUTOFF]), by_place=by_place)
        states = states_of(fitted.psf.axes[-1].value_of(classes.coordinates[:, -1]), classes.coordinates[:, PLACE])
        if by_place and not len(pupil.over_field):
            pupil = replace(pupil, over_field=np.zeros((len(FIELD_POWERS), VARYING)))
        better = fit_pupil(pupil, classes, states, LATER_STEPS, progress.check, free)
        if not better.has_field:
            better = replace(better, pupil=replace(better.pupil, over_field=np.zeros((0, VARYING))))
        return PsfUpdate.of_pupil(fitted, replace(better, axis=fit.axis))

    first = replace(PsfUpdate.of_pupil(fitted, fit), change=max(fit.misfit, 0.05), noise_error=0.0)
    return settle(first, improve, progress, clips=clips)


def _size(microscope: Microscope, fitted: FittedSample, cutoff: float = 0.0) -> int:
    """Return the width in px of the images that a pupil is fitted to."""
    reach = round(SPOT_REACH * microscope.airy_px / np.exp(cutoff))
    return min(2 * reach + 1, min(fitted.clips[0].frames.shape[1:]) | 1, 41)

"""From a 2D PSF to the 3D one, for optics that are given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model import zernike
from ...model.calibration import FittedPupil
from ...model.likelihood import Likelihood
from ...model.microscope import Microscope
from ...model.psf import OVERSAMPLING, Psf
from ...model.pupil import BLUR, CUTOFF, DEPTH, Z
from ...parallel import meanwhile
from ...preprocess.camera import Camera
from ...preprocess.sample import Sample
from ...progress import Progress
from ..candidates import MASK_MOLECULES, TRIAL_MOLECULES, with_remainder
from ..defocus import FIRST_STEPS, first_fit, through_pupil
from ..fitted_sample import FittedSample, NoSpot
from ..masks.first import first_mask
from ..masks.learn import FREE, first_psf, through_mask
from ..masks.spots import lone_spots
from ..noise import kept_whole, measured_sensor, with_haze
from ..over_time import FocusOverTime
from ..psf_update import PsfUpdate
from ..pupil_fit import EVERY, Check, PupilFit, fit_pupil
from ..stretches import stretchable
from ..train_test import TrainTestSplit
from .aperture import HELD_BAND, narrowed
from .evidence import DepthEvidence, Precision, precision_of
from .scale import against_other_optics, against_the_movie

LEAST_GAIN = 0.012  # of the images' norm, that another band limit must explain to overrule the given optics
DEEP = 2.9  # µm, of a second start
CLEAR_SIDE = 40.0  # of χ², by which one sign of z must beat the other


@dataclass(frozen=True, eq=False)
class DepthEstimate:
    """A 3D PSF and the evidence for it, before it is judged."""

    psf: Psf
    likelihood: Likelihood
    evidence: DepthEvidence
    optics: FittedPupil | None = None  # a supplied stack has none
    focus_over_time: FocusOverTime | None = None
    precision: Precision = ()
    molecules_per_frame: float | None = None


def recover_depth(
    psf: Psf,
    likelihood: Likelihood,
    microscope: Microscope,
    sample: Sample,
    progress: Progress,
    masks: Sequence[np.ndarray] = (),
) -> DepthEstimate | None:
    """Return the 3D PSF, or None where there are too few molecules. `psf` and `likelihood` list each one once."""
    progress.stage("Fitting the 3D PSF")
    psf = (psf if psf.varies_over_field else psf.over(sample.bounds)).oversampled(OVERSAMPLING)
    try:
        masked = _by_mask(likelihood, microscope, masks, sample, progress) if psf.has_lobes or masks else None
        if masked and not psf.has_lobes and not _is_preferred(*masked, psf):
            masked = None
        if masked:
            update, train_test, sign_is_known, free = *masked, False, FREE
        else:
            train_test = TrainTestSplit.of(psf, sample, likelihood, TRIAL_MOLECULES, progress)
            shaped, lenient = psf if psf.shape_count else stretchable(psf), max(likelihood.mismatch, 0.1)
            fitted = FittedSample.of(train_test.glance, shaped, replace(likelihood, mismatch=lenient), progress)
            fit, sign_is_known = _right_way_up(first_fit(fitted, microscope, progress), progress.check)
            fit, free = _as_given(fit, progress.check)
            update = through_pupil(fitted, fit, progress, free, train_test.clips)
        last = update.pupil_fit
        assert last is not None
        with meanwhile(lambda: against_other_optics(last, free, progress.check, microscope.na)) as other_optics:
            update = with_remainder(update, train_test)
            fitted = kept_whole(update.own_sample(progress), progress)
            evidence = DepthEvidence.of(fitted, is_learnt=True)
            errors, scale = other_optics()
    except NoSpot:
        return None
    evidence = replace(evidence, misfit=last.misfit, mask_unused=bool(masks) and not masked, **scale)
    psf = update.psf.populated(fitted.coordinates, fitted.typical).centred()
    return DepthEstimate(
        psf,
        with_haze(fitted),
        evidence,
        FittedPupil(last.pupil, errors, sign_is_known),
        FocusOverTime.of(fitted),
        precision_of(fitted),
        fitted.per_frame() * sample.tiles,
    )


def _by_mask(
    likelihood: Likelihood, microscope: Microscope, masks: Sequence[np.ndarray], sample: Sample, progress: Progress
) -> tuple[PsfUpdate, TrainTestSplit]:
    first = first_mask(lone_spots(sample.clips, likelihood.sensor), [microscope], progress.check, masks)
    psf = first_psf(first, "z", sample.bounds)
    train_test = TrainTestSplit.of(psf, sample, likelihood, MASK_MOLECULES, progress)
    return through_mask(first, psf, train_test), train_test


def _is_preferred(masked: PsfUpdate, train_test: TrainTestSplit, plain: Psf) -> bool:
    """Return whether a given mask passes the test that a found one must. Any other is too free to give z a scale."""
    return masked.psf.has_lobes and train_test.prefers(masked.psf, plain, masked.fitted.likelihood)


def check_stack(
    psf: Psf, sample: Sample, camera: Camera, progress: Progress
) -> tuple[DepthEstimate | None, Likelihood]:
    """A supplied 3D PSF is kept as it is, and compared with the movie's molecules."""
    progress.stage("Checking the 3D PSF")
    train_test = TrainTestSplit.begun(psf, sample, camera, TRIAL_MOLECULES, progress)
    fitted = kept_whole(FittedSample.of(train_test.clips, psf, train_test.likelihood, progress), progress)
    likelihood = replace(with_haze(fitted), sensor=measured_sensor(fitted))
    try:
        # No smooth pupil makes lobes, so it can't check their scale.
        scale = {} if psf.has_lobes else against_the_movie(fitted, progress)
        evidence = replace(DepthEvidence.of(fitted, is_learnt=False), **scale)
    except NoSpot:
        return None, likelihood
    psf = psf.populated(fitted.coordinates, fitted.typical)
    return DepthEstimate(
        psf, likelihood, evidence, focus_over_time=FocusOverTime.of(fitted), precision=precision_of(fitted)
    ), likelihood


def _right_way_up(fit: PupilFit, check: Check) -> tuple[PupilFit, bool]:
    """Return the fit, and whether the molecules show which way is up. If not, the main astigmatism is positive."""
    states = fit.states.copy()
    states[:, Z] *= -1
    other = fit_pupil(fit.pupil.mirrored(), fit.classes, states, FIRST_STEPS, check)
    best, worst = sorted((fit, other), key=lambda each: each.chi_square)
    lead = (worst.chi_square - best.chi_square) / max(best.chi_square / best.images.size, 1)
    if lead > CLEAR_SIDE and not fit.pupil.microscope.is_matched:
        return best, True
    return (fit if fit.pupil.values[np.abs(fit.pupil.values[:2]).argmax()] >= 0 else other), False


def _as_given(fit: PupilFit, check: Check) -> tuple[PupilFit, np.ndarray]:
    """Return the fit with the given optics' band limit, unless the spots contradict it, and its free parameters.

    On real spots, a wider band with more blur always gains a little. So unless the spots are sharper than the
    given optics allow, it must gain more than is left unexplained. A narrower band is put down to a lower NA,
    unless another wavelength or pixel size suits the spots clearly better.
    """
    given = replace(fit.pupil, values=fit.pupil.values * (EVERY != CUTOFF))
    held = fit_pupil(given, fit.classes, fit.states, FIRST_STEPS, check, HELD_BAND)
    if not given.microscope.is_matched:  # far from the coverslip, the critical angle passes for a smaller band
        values = given.values * np.isin(EVERY, range(zernike.SPHERICAL)) + DEEP * (EVERY == DEPTH)
        deep = fit_pupil(replace(given, values=values), fit.classes, None, FIRST_STEPS, check, HELD_BAND)
        held = min(held, deep, key=lambda each: each.chi_square)
    is_suspect = held.pupil.values[BLUR] > 0 and fit.pupil.values[CUTOFF] > 0
    most = fit.chi_square + max(LEAST_GAIN, fit.misfit * is_suspect) ** 2 * fit.classes.signal
    if held.chi_square > most and fit.pupil.values[CUTOFF] < 0:
        held = narrowed(fit, check)
    return (fit, EVERY) if held.chi_square > most else (held, HELD_BAND)

"""From a 2D PSF to the 3D one: fit a pupil to the molecules, find them again with it, and fit it to those."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...camera.sample import Sample
from ...progress import Progress
from ...psf.dipole import BLUR, CUTOFF, FIELD_POWERS, PARAMETERS, VARYING, Microscope, Pupil
from ...psf.model import Psf
from ...psf.volume import VolumePsf, depths_about
from ..refit import prepared
from ..rounds import Round
from .evidence import DepthEvidence
from .pupil_fit import Check, PupilFit, first_pupil, fit_pupil, volume_of
from .spots import MARGIN, Spots, Z

MOLECULES = 7000
FIRST_SPOTS, SPOTS, FEWEST_SPOTS = 500, 2000, 30
STEPS, DEGREE = 10, 8
SPOT_REACH, PSF_REACH = 1.6, 3.0  # λ / NA
SMALLEST_FIELD = 100  # px, over which the pupil may change
TOLERANCE = 0.05  # the fitter's
LEAST_GAIN = 0.012  # of a spot's norm, that another band limit must explain to overrule the given optics
CLEAR_SIDE = 40.0  # of χ², by which one sign of z must beat the other


@dataclass(frozen=True, eq=False)
class DepthEstimate:
    volume: VolumePsf
    evidence: DepthEvidence
    tolerance: float
    pupil: Pupil | None = None  # a supplied stack has none
    errors: np.ndarray | None = None
    sign_is_known: bool = False

    @cached_property
    def strehl(self) -> tuple[float, float]:
        """With all aberrations, and without astigmatism, which is mostly wanted."""
        assert self.pupil is not None
        return self.pupil.strehl(), self.pupil.strehl(without=(5, 6))


def recover_depth(
    psf: Psf, tolerance: float, microscope: Microscope, sample: Sample, sigma: float, progress: Progress
) -> DepthEstimate | None:
    """`psf` and `tolerance` are those that list each molecule once. None where too few molecules stand clear."""
    progress.stage("Fitting the pupil", 5)
    psf, check = replace(psf, bounds=psf.bounds if psf.varies_over_field else sample.bounds), progress.check
    fitter, frames = prepared(psf, sample, sigma, progress, MOLECULES)
    fitted = Round.of(frames.tracks, psf, fitter.tolerating(max(tolerance, 0.1)))
    size = min(2 * round(SPOT_REACH * microscope.airy_px) + 1, min(sample.frame_shape) | 1, 41)
    if fitted.count < FEWEST_SPOTS or len(spots := Spots.of(fitted, FIRST_SPOTS, size)) < FEWEST_SPOTS:
        return None
    progress.advance()
    fit = fit_pupil(first_pupil(microscope, spots, check), spots, STEPS, check)
    progress.advance()
    sign_is_known = False
    if not microscope.is_matched:
        other = fit_pupil(fit.pupil.mirrored(), spots, STEPS, check)
        lead = abs(fit.cost - other.cost) / fit.cost * spots.images.size
        fit, sign_is_known = min(fit, other, key=lambda each: each.cost), lead > CLEAR_SIDE
    fit, free = _as_given(fit, check)
    if np.ptp(sample.bounds, axis=0).max() >= SMALLEST_FIELD:
        uneven = replace(fit.pupil, over_field=np.zeros((len(FIELD_POWERS), VARYING)))
        uneven_fit = fit_pupil(uneven, spots, 4, check, free)
        fit = uneven_fit if uneven_fit.has_field else fit
    if not sign_is_known and fit.pupil.values[np.abs(fit.pupil.values[:2]).argmax()] < 0:  # the convention
        fit = fit_pupil(fit.pupil.mirrored(), spots, 3, check, free)
    progress.advance()

    volume = _for_molecules(fit, psf.bounds)
    fitted = Round.of(fitted.fresh_tracks(), volume.psf, fitter.tolerating(TOLERANCE))
    progress.advance()
    if (
        fitted.count < FEWEST_SPOTS
        or len(spots := Spots.of(fitted, min(SPOTS, fitted.count // 2), size)) < FEWEST_SPOTS
    ):
        return None
    fit = fit_pupil(fit.pupil, spots, STEPS, check, free)
    progress.advance()
    evidence = DepthEvidence.of(fit.spots, volume_of(fit.pupil, size), is_learnt=True)
    evidence = replace(evidence, band=float(np.exp(fit.pupil.values[CUTOFF])))
    volume = _for_molecules(fit, psf.bounds)
    volume = replace(volume, psf=volume.psf.centred())
    return DepthEstimate(volume, evidence, TOLERANCE, fit.pupil, fit.errors, sign_is_known)


def check_stack(volume: VolumePsf, sample: Sample, sigma: float, progress: Progress) -> DepthEstimate | None:
    """A supplied 3D PSF is kept as it is, and compared with the movie's molecules."""
    progress.stage("Checking the 3D PSF")
    fitter, frames = prepared(volume.psf, sample, sigma, progress, MOLECULES // 2)
    fitted = Round.of(frames.tracks, volume.psf, fitter.tolerating(2 * TOLERANCE))
    size = min(2 * round(5 * fitter.spot.sigma) + 1, min(sample.frame_shape) | 1)
    if fitted.count < FEWEST_SPOTS or len(spots := Spots.of(fitted, FIRST_SPOTS * 2, size)) < FEWEST_SPOTS:
        return None
    small = replace(volume, psf=volume.psf.oversampled(2).resized(size + 2 * MARGIN))
    spots = spots.placed(small).settled(small, 4)
    evidence = DepthEvidence.of(spots, small, is_learnt=False)
    tolerance = float(np.clip(evidence.misfit, TOLERANCE, 0.3))
    return DepthEstimate(volume.populated(spots.places, spots.own[:, Z]), evidence, tolerance)


def _as_given(fit: PupilFit, check: Check) -> tuple[PupilFit, np.ndarray]:
    """With the band limit of the given optics, unless the spots contradict it. Also the parameters that stay free.

    On real spots, a wider band with more blur always gains a little. So unless the spots are sharper than the
    given optics allow, it must gain more than is left unexplained.
    """
    every, spots = np.arange(PARAMETERS), fit.spots
    given = replace(fit.pupil, values=fit.pupil.values * (every != CUTOFF))
    held = fit_pupil(given, spots, STEPS, check, every[every != CUTOFF])
    gain = (held.cost - fit.cost) / np.median(np.mean((spots.images * spots.root_weights) ** 2, axis=(1, 2)))
    misfit = DepthEvidence.of(spots, volume_of(fit.pupil, spots.size), is_learnt=True).misfit
    is_suspect = held.pupil.values[BLUR] > 0 and fit.pupil.values[CUTOFF] > 0
    least = max(LEAST_GAIN, misfit * is_suspect)
    return (fit, every) if gain > least**2 else (held, every[every != CUTOFF])


def _for_molecules(fit: PupilFit, bounds: np.ndarray) -> VolumePsf:
    microscope, z_nm = fit.pupil.microscope, fit.spots.own[:, Z]
    depths = depths_about(z_nm, (-microscope.reach_nm, microscope.reach_nm))
    size = min(2 * round(PSF_REACH * microscope.airy_px / np.exp(fit.pupil.values[CUTOFF])) + 1, 63)
    psf = replace(fit.pupil.psf(depths, size, DEGREE), bounds=bounds)
    return VolumePsf(psf, depths).populated(fit.spots.places, z_nm)

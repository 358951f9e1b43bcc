"""A z-stack's own PSF, and what the stack says of one that was given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...deconvolution.restore import guesses
from ...deconvolution.restore.psfs import Computed, PicturePsf
from ...deconvolution.restore.solver import DepthPsfs
from ...deconvolution.restore.suiting import Suited, theoretical_psf
from ...deconvolution.restore.trial import lead_of
from ...findings import Finding, doubt, find, notice, without
from ...model.microscope import Microscope
from ...model.pupil import BLUR, DEPTH, ZERNIKES, Pupil
from ...settings import Settings
from ..anchor import standing_out
from ..pupil_fit import Check
from .blur import blur_of
from .filters import image_filter
from .learn import StackOptics, learnt_optics
from .rim import OtherScale, Rim
from .sample import StackSample
from .tiles import Tiles
from .torus import Torus

# A given PSF is doubted where the stack's own makes it more skewed by so many standard errors, and by this share.
CLEAR_LEAD, LEAST_GAIN = 3.5, 0.04
FLAWED = 0.1  # radians RMS


def with_own_psf(theoretical: Suited, sample: StackSample, settings: Settings, check: Check) -> Suited:
    """Return the PSF that the stack shows. Where it shows none, the theoretical one stays."""
    psf = theoretical.psf
    assert isinstance(psf, Computed)
    tiles = sample.tiles(psf.pupil.microscope)
    optics = learnt_optics(tiles, psf.pupil.microscope, check, is_index_known=settings.sample_index is not None)
    if optics is None and not find(theoretical.findings, "immersion_index"):  # nothing is left to ask of the rim
        return _saying_nothing_shows(theoretical)
    pupil = optics.pupil if optics else psf.pupil
    torus = Torus.of(pupil)
    if optics is None:
        suited = _saying_nothing_shows(theoretical)
    else:
        suited = _with_learnt(theoretical, optics, blur_of(tiles, torus), sample)
    microscope, findings = pupil.microscope, suited.findings
    rim = Rim.of(tiles, suited.psf.at(0, 0).middle, sample.voxel_nm)
    if find(findings, "immersion_index"):
        if (index := _shown_immersion(rim, pupil)) is None:
            return suited  # the doubt stays, and a wrong immersion would explain a wrong scale
        if index != microscope.immersion_index:
            settings = settings.changed(immersion_index=index)
            suited = with_own_psf(theoretical_psf(settings, psf.planes), sample, settings, check)
            return replace(suited, findings=[*suited.findings, notice("psf", "index shown: immersion", index=index)])
        findings = list(without(findings, "immersion_index"))
    if optics is not None:  # aberrations that weren't learnt would distort the rim
        findings = findings + _doubts_of_scale(rim.other_scale(torus), psf, sample, check)
    return replace(suited, findings=findings)


def _with_learnt(theoretical: Suited, optics: StackOptics, blur: float, sample: StackSample) -> Suited:
    assert isinstance(theoretical.psf, Computed)
    values, microscope = optics.pupil.values.copy(), optics.pupil.microscope
    # Nothing shows a blur apart from the specimen's own, so optics that seem flawless are given none.
    values[BLUR] = blur * microscope.airy_px**2 * standing_out(float(np.linalg.norm(values[ZERNIKES])), FLAWED)
    optics = replace(optics, pupil=replace(optics.pupil, values=values))
    findings = list(without(theoretical.findings, "theoretical", "sample_index"))
    if microscope != theoretical.psf.pupil.microscope:
        findings.append(notice("psf", "index shown: specimen", index=microscope.sample_index))
    own = _computed(optics, theoretical.psf.planes, sample)
    return replace(theoretical, psf=own, findings=findings, learnt=optics.fitted)


def _saying_nothing_shows(theoretical: Suited) -> Suited:
    told = find(theoretical.findings, "theoretical")
    assert told is not None
    findings = [told.changed(code="theoretical: nothing shown"), *without(theoretical.findings, "theoretical")]
    return replace(theoretical, findings=findings)


def _shown_immersion(rim: Rim, pupil: Pupil) -> float | None:
    """Return the one of the usual immersions for this NA that the stack clearly shows, if any."""
    guessed = pupil.microscope
    microscopes = [
        replace(guessed, immersion_index=index, sample_index=index if guessed.is_matched else guessed.sample_index)
        for index in guesses.usual_immersions(guessed.na)
    ]
    chosen = rim.clear_choice([Torus.of(replace(pupil, microscope=each)) for each in microscopes])
    return None if chosen is None else microscopes[chosen].immersion_index


def doubts_of_given(
    psf: PicturePsf, microscope: Microscope, sample: StackSample, planes: int, check: Check
) -> list[Finding]:
    """Return a doubt if the stack clearly prefers other optics to those of a given PSF, which is for so many planes."""
    if psf.follows_field:
        sample = replace(sample, light=sample.light[:1])
    tiles, given = sample.tiles(microscope), psf.at(*sample.middle[1:])
    if (optics := learnt_optics(tiles, microscope, check, is_index_known=True)) is None:
        return []
    own = _computed(optics, planes, sample).at(0, 0)
    if isinstance(psf, Computed):
        other = Rim.of(tiles, own.middle, sample.voxel_nm).other_scale(Torus.of(optics.pupil))
        if other.is_clear:
            return _doubts_of_scale(other, psf, sample, check)
    theirs, ours = (_skewness(tiles, each, sample) for each in (given, own))
    is_better = lead_of(ours, theirs) > CLEAR_LEAD and theirs.sum() < (1 - LEAST_GAIN) * ours.sum()
    return [doubt("psf", "other aberrations")] if is_better else []


def _computed(optics: StackOptics, planes: int, sample: StackSample) -> Computed:
    """Return the learnt PSF for a stack of so many planes, whose middle may not be that of the sample."""
    step = float(sample.voxel_nm[0])
    rise = ((planes - 1) / 2 - sample.middle[0]) * step * (1 - 2 * optics.reversed) / optics.pupil.refocus
    height = max(1000 * optics.pupil.values[DEPTH] + rise, 0.0)
    return Computed(optics.pupil, planes, step, height, reversed=optics.reversed, is_settled=True)


def _skewness(tiles: Tiles, psfs: DepthPsfs, sample: StackSample) -> np.ndarray:
    """Return each block's skewness once the phase of these PSFs is undone."""
    filters, phases = zip(*(image_filter(image[None], sample.voxel_nm, tiles) for image in psfs.images), strict=True)
    shares = tiles.shares_of((psfs.planes - sample.middle[0]) * sample.voxel_nm[0])
    return tiles.objective.at(np.array(filters), np.array(phases), shares).values


def _doubts_of_scale(other: OtherScale, psf: Computed, sample: StackSample, check: Check) -> list[Finding]:
    """Return the doubt with the values that suit the stack, if the rim is clear.

    Aberrations that were learnt with the wrong optics exaggerate the change, so it is measured again from half-way.
    """
    if not other.is_clear:
        return []
    stated = psf.pupil.microscope
    nearer = replace(stated, wavelength_nm=stated.wavelength_nm * other.wavelength**0.5)
    tiles = sample.tiles(nearer)
    if optics := learnt_optics(tiles, nearer, check, is_index_known=True):
        image = _computed(optics, psf.planes, sample).at(0, 0).middle
        rest = Rim.of(tiles, image, sample.voxel_nm).other_scale(Torus.of(optics.pupil))
        other = OtherScale(other.wavelength**0.5 * rest.wavelength, rest.z_step / other.wavelength**0.5, is_clear=True)
    better = {"wavelength": stated.wavelength_nm * other.wavelength, "z_step": psf.step_nm * other.z_step}
    return [doubt("psf", "other optics", **{name: float(f"{value:.2g}") for name, value in better.items()})]

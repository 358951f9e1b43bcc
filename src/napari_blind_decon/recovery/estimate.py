"""Getting a PSF and the evidence for it: by the camera method, by the paper's, or from the user."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..camera.frames import filled, read_spread
from ..camera.model import Camera
from ..camera.sample import Sample, take_sample
from ..progress import Progress
from ..psf.align import centred, normalised
from ..psf.measures import negative_share, outskirts_share, psf_error, resized
from ..psf.model import Psf
from ..settings import Settings
from ..stack import LazyStack
from .camera_method import solve_camera
from .paper_method import solve_paper, stable_step
from .refit import MOST_ROUNDS, Refit, refit_psf
from .spectrum import Blinking, Spectrum, spot_extent
from .stacking import OVERSAMPLING
from .verdict import Evidence, judge, nothing_blinks

SAMPLE_PIXELS = (2_800_000, 17_000_000)  # the larger is taken only where the smaller's halves disagree
AGREED = 0.08
PAPER_PIXELS = 2**24
MOST_NOISE_TO_SIGNAL = 0.05  # where nothing blinks, the filter should still sharpen what is there


@dataclass(frozen=True)
class PsfEstimate:
    """A PSF, the evidence for it, and what else was learnt in finding it."""

    psf: Psf
    evidence: Evidence
    noise_to_signal: float = 0.0  # regularises the inverse filter
    objective: tuple[float, ...] = ()
    blank_frames: int = 0
    resolved: dict[str, Any] = field(default_factory=dict)  # the automatic settings, as they came out


def by_camera_method(movie: LazyStack, camera: Camera, settings: Settings, progress: Progress) -> PsfEstimate:
    for pixels in SAMPLE_PIXELS:
        sample = take_sample(movie, camera, pixels, progress)
        candidate, spectrum, evidence = solve_camera(sample, camera.sigma, settings, progress)
        if sample.is_everything or (evidence.halves is not None and evidence.halves < AGREED):
            break
    psf, fine = candidate.psf, None
    if judge(evidence)[0] != "failed":
        # Even unwanted, one round is run, for what it shows.
        refit = refit_psf(normalised(psf), sample, camera.sigma, progress, MOST_ROUNDS if settings.refit else 1)
        evidence = _with_refit(evidence, refit)
        if refit is not None:
            refitted = centred(refit.psf)
            pixels_only = refitted[::OVERSAMPLING, ::OVERSAMPLING]
            evidence = replace(evidence, refit_change=psf_error(pixels_only, psf))
            if settings.refit and refit.better:
                psf, fine = pixels_only, refitted
                evidence = replace(evidence, refit_unsettled=refit.last_change)
    size = settings.psf_size or len(psf)
    evidence = replace(evidence, negative=negative_share(psf), outskirts=outskirts_share(psf, size))
    if size != len(psf):
        psf, fine = resized(psf, (size, size)), None
    psf = normalised(psf)
    evidence = replace(evidence, spectrum=spectrum.mismatch(psf))
    return PsfEstimate(
        Psf(psf) if fine is None else Psf(fine, OVERSAMPLING),
        evidence,
        _regularisation(spectrum, psf),
        candidate.descent.objective,
        sample.blank_frames,
        {"psf_size": size},
    )


def from_supplied(psf: np.ndarray, movie: LazyStack, camera: Camera, progress: Progress) -> PsfEstimate:
    """No solve: the PSF is kept as it is, and only checked against the movie."""
    sample = take_sample(movie, camera, SAMPLE_PIXELS[0], progress)
    spectrum = _spectrum(sample, camera, progress)
    refit = refit_psf(psf, sample, camera.sigma, progress, rounds=1)
    evidence = _with_refit(Evidence(), refit)
    if refit is not None:
        change = psf_error(refit.psf[::OVERSAMPLING, ::OVERSAMPLING], psf)
        evidence = replace(evidence, spectrum=spectrum.mismatch(psf), supplied_change=change)
    return PsfEstimate(Psf(psf), evidence, _regularisation(spectrum, psf), blank_frames=sample.blank_frames)


def by_paper_method(movie: LazyStack, settings: Settings, progress: Progress) -> PsfEstimate:
    count = min(len(movie), max(16, PAPER_PIXELS // (movie.shape[1] * movie.shape[2])))
    progress.stage("Sampling frames", count)
    frames = filled(read_spread(movie, count, progress))
    progress.stage("Descending on the sphere", settings.iterations)
    settings = settings.changed(step=settings.step or stable_step(frames, settings.theta, progress))
    candidate = solve_paper(frames, settings, progress, show=True)
    pedestal = abs(float(np.median(candidate.psf))) * candidate.psf.size**0.5 / float(np.linalg.norm(candidate.psf))
    evidence = Evidence(
        kurtosis=candidate.kurtosis,
        clutter=candidate.clutter,
        pedestal=pedestal,
        negative=negative_share(candidate.psf),
    )
    if not nothing_blinks(evidence):
        progress.stage("Checking the movie's halves", 2 * settings.iterations)
        first, second = (solve_paper(half, settings, progress).psf for half in np.array_split(frames, 2))
        evidence = replace(evidence, halves=psf_error(first, second))
    return PsfEstimate(
        Psf(candidate.psf, periodic=True),
        evidence,
        objective=candidate.objective,
        blank_frames=count - len(frames),
        resolved={"step": settings.step},
    )


def _with_refit(evidence: Evidence, refit: Refit | None) -> Evidence:
    if refit is None:
        return replace(evidence, molecules=0)
    return replace(
        evidence,
        molecules=refit.molecules,
        refit_noise=refit.noise_error,
        residual=refit.chi_square,
        saturated=refit.saturated,
    )


def _spectrum(sample: Sample, camera: Camera, progress: Progress) -> Spectrum:
    blinking = Blinking.of(sample, camera.sigma, progress)
    autocorrelation = blinking.autocorrelation()
    return Spectrum.of(blinking.fourier, autocorrelation, spot_extent(blinking.fourier, autocorrelation))


def _regularisation(spectrum: Spectrum, psf: np.ndarray) -> float:
    # The least stands for the PSF's own error, which no brightness takes away.
    return float(np.clip(spectrum.noise_to_signal(psf), 2e-5, MOST_NOISE_TO_SIGNAL))

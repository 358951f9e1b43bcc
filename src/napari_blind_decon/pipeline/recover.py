"""Getting a PSF and the evidence for it: by the camera method, by the paper's, or from the user."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..camera.frames import read_spread
from ..camera.model import Camera
from ..camera.sample import Sample, take_sample
from ..molecules.refit import MOST_ROUNDS, Refit, refit_psf
from ..molecules.spot import Spot
from ..molecules.stacking import OVERSAMPLING
from ..progress import Progress
from ..psf.align import centred, normalised
from ..psf.camera_method import solve_camera
from ..psf.inverse import filled
from ..psf.measures import negative_share, outskirts_share, psf_error, resized
from ..psf.paper_method import solve_paper, stable_step
from ..psf.spectrum import Blinking, Spectrum, spot_extent
from ..psf.verdict import Evidence, judge, nothing_blinks
from ..settings import Settings
from ..stack import LazyStack

SAMPLE_PIXELS = (2_800_000, 17_000_000)  # the larger is taken only where the smaller's halves disagree
AGREED = 0.08
PAPER_PIXELS = 2**24
MOST_NOISE_TO_SIGNAL = 0.05  # where nothing blinks, the filter should still sharpen what is there


@dataclass(frozen=True)
class Recovery:
    psf: np.ndarray
    evidence: Evidence
    noise_to_signal: float | None  # None for the paper's unregularised, circular inverse
    objective: tuple[float, ...] = ()
    fine_psf: np.ndarray | None = None  # OVERSAMPLING samples to a pixel
    blank_frames: int = 0
    resolved: dict[str, Any] = field(default_factory=dict)  # the automatic settings, as they came out

    def spot(self) -> Spot:
        return Spot.from_psf(self.psf) if self.fine_psf is None else Spot.from_psf(self.fine_psf, OVERSAMPLING)


def by_camera_method(movie: LazyStack, camera: Camera, settings: Settings, progress: Progress) -> Recovery:
    for pixels in SAMPLE_PIXELS:
        sample = take_sample(movie, camera, pixels, progress)
        solve, spectrum, evidence = solve_camera(sample, camera.sigma, settings, progress)
        if sample.is_everything or (evidence.halves is not None and evidence.halves < AGREED):
            break
    psf, fine = solve.psf, None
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
    return Recovery(
        psf,
        evidence,
        _regularisation(spectrum, psf),
        solve.descent.objective,
        fine,
        sample.blank_frames,
        {"psf_size": size},
    )


def from_supplied(psf: np.ndarray, movie: LazyStack, camera: Camera, progress: Progress) -> Recovery:
    """No solve: the PSF is kept as it is, and only checked against the movie."""
    sample = take_sample(movie, camera, SAMPLE_PIXELS[0], progress)
    spectrum = _spectrum(sample, camera, progress)
    refit = refit_psf(psf, sample, camera.sigma, progress, rounds=1)
    evidence = _with_refit(Evidence(), refit)
    if refit is not None:
        change = psf_error(refit.psf[::OVERSAMPLING, ::OVERSAMPLING], psf)
        evidence = replace(evidence, spectrum=spectrum.mismatch(psf), supplied_change=change)
    return Recovery(psf, evidence, _regularisation(spectrum, psf), blank_frames=sample.blank_frames)


def by_paper_method(movie: LazyStack, settings: Settings, progress: Progress) -> Recovery:
    count = min(len(movie), max(16, PAPER_PIXELS // (movie.shape[1] * movie.shape[2])))
    progress.stage("Sampling frames", count)
    frames = filled(read_spread(movie, count, progress))
    progress.stage("Descending on the sphere", settings.iterations)
    settings = settings.changed(step=settings.step or stable_step(frames, settings.theta, progress))
    solve = solve_paper(frames, settings, progress, show=True)
    pedestal = abs(float(np.median(solve.psf))) * solve.psf.size**0.5 / float(np.linalg.norm(solve.psf))
    evidence = Evidence(
        kurtosis=solve.kurtosis, clutter=solve.clutter, pedestal=pedestal, negative=negative_share(solve.psf)
    )
    if not nothing_blinks(evidence):
        progress.stage("Checking the movie's halves", 2 * settings.iterations)
        first, second = (solve_paper(half, settings, progress).psf for half in np.array_split(frames, 2))
        evidence = replace(evidence, halves=psf_error(first, second))
    return Recovery(
        solve.psf, evidence, None, solve.objective, blank_frames=count - len(frames), resolved={"step": settings.step}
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

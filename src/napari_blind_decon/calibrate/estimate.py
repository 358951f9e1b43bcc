"""Getting a PSF and the evidence for it: by the camera method, by the paper's, or from the user."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..deconvolution.linear import FilteredStack, InverseFilter
from ..model.images.align import normalised
from ..model.images.measures import negative_share, outskirts_share, psf_error
from ..model.likelihood import Likelihood
from ..model.psf import Psf
from ..model.variation import blur_of, field_variation, local_distance, shape_variation
from ..preprocess.blinking import abruptness, unison
from ..preprocess.camera import Camera
from ..preprocess.frames import filled, own_frames, read_spread
from ..preprocess.sample import Sample, scattered, take_sample
from ..progress import Progress
from ..report import Variation
from ..settings import Settings
from ..stack import LazyStack
from .camera_method import solve_camera
from .depth.estimate import DepthEstimate, check_stack
from .evidence import Evidence
from .field import local_average
from .over_time import FocusOverTime
from .paper_method import solve_paper, stable_step
from .refit import Refit, refit_psf
from .spectrum import Blinking, Spectrum, spot_extent
from .starts import isolated_average, zero_phase

SAMPLE_PIXELS = (2_800_000, 17_000_000)  # the larger is taken only where the smaller's halves disagree
AGREED = 0.08
PAPER_PIXELS = 2**24
RUN_FRAMES = 40  # consecutive ones, that show how abruptly the light changes
SPOT_SIGMA, COARSE_SIGMA = 1.2, 3.0  # px, of the features in which that is measured
MOST_NOISE_TO_SIGNAL = 0.05  # where nothing blinks, the filter should still sharpen what is there


@dataclass(frozen=True)
class PsfEstimate:
    """A PSF, the evidence for it, and what else was learnt in finding it."""

    psf: Psf  # the average molecule at each place
    evidence: Evidence
    noise_to_signal: float = 0.0  # regularises the inverse filter
    objective: tuple[float, ...] = ()
    blank_frames: int = 0
    resolved: dict[str, Any] = field(default_factory=dict)  # the automatic settings, as they came out
    for_molecules: Psf | None = None  # with their shapes
    likelihood: Likelihood | None = None  # None where no molecules were looked for
    variation: Variation | None = None
    focus_over_time: FocusOverTime | None = None


def by_camera_method(movie: LazyStack, camera: Camera, settings: Settings, progress: Progress) -> PsfEstimate:
    for pixels in SAMPLE_PIXELS:
        sample = take_sample(movie, camera, pixels, progress)
        candidate, spectrum, evidence = solve_camera(sample, camera.sigma, settings, progress)
        if sample.is_everything or (evidence.halves is not None and evidence.halves < AGREED):
            break
    start, size = Psf.rigid(normalised(candidate.psf)), len(candidate.psf)
    evidence = _with_blinking(replace(evidence, negative=negative_share(candidate.psf)), sample, movie)
    if progress.on_update and not evidence.nothing_blinks:
        first = InverseFilter(start, _regularisation(spectrum, start.image()))
        progress.advance(0, psf=start.image(), frames=FilteredStack(movie, camera, first))
    psf, refit, average = Psf.rigid(candidate.psf), None, isolated_average(sample, size) if settings.refit else None
    if (average is not None or not evidence.nothing_blinks) and not evidence.stays_lit:
        rivals = [zero_phase(spectrum, size), average] if settings.refit else []
        larger = None if pixels == SAMPLE_PIXELS[-1] else _larger(sample, movie, camera, progress)
        refit = refit_psf(start, sample, camera, progress, rivals=rivals, larger=larger, learn=settings.refit)
        psf, evidence = psf if refit.start is start else refit.start, _with_refit(evidence, refit)
    if refit and (step := refit.step) and refit.start.has_lobes:  # the solver's one image has no bearing on it
        psf, size, evidence = step.psf.centred(), step.psf.size, replace(evidence, refit_unsettled=step.change)
    elif refit and (step := refit.step):
        change, solver_change = (psf_error(step.psf.image(), other) for other in (psf.samples(), candidate.psf))
        evidence = replace(evidence, refit_change=change, solver_change=solver_change)
        if settings.refit and refit.better:
            psf, evidence = step.psf.centred(), replace(evidence, refit_unsettled=step.change)
    size, unclipped = settings.psf_size or size, psf.samples()[:: psf.oversampling, :: psf.oversampling]
    evidence = replace(evidence, negative=negative_share(unclipped), outskirts=outskirts_share(unclipped, size))
    own_size = min(psf.size, size) if psf.shape_count else size  # zeros around a pupil's images would slow the fitter
    psf = psf.resized(size) if psf.oversampling > 1 else Psf.rigid(psf.resized(size).image())
    return PsfEstimate(
        local := local_average(psf),
        replace(evidence, spectrum=spectrum.mismatch(psf)),
        _regularisation(spectrum, psf.image()),
        candidate.descent.objective,
        sample.blank_frames,
        {"psf_size": size},
        for_molecules=psf.resized(own_size),
        likelihood=refit.likelihood if refit else None,
        variation=_variation(local, psf) if refit and refit.step and settings.refit else None,
        focus_over_time=FocusOverTime.of(refit.step.fitted) if refit and refit.step else None,
    )


def from_supplied(
    psf: Psf, movie: LazyStack, camera: Camera, progress: Progress, *, learn: bool, shaped: Psf | None = None
) -> PsfEstimate:
    """No solve: the PSF is kept as it is, and checked against the movie. Only molecules get shapes that it lacks.

    Or else they are fitted with the `shaped` one, which came with it.
    """
    sample = take_sample(movie, camera, SAMPLE_PIXELS[0], progress)
    spectrum, model = _spectrum(sample, camera, progress), shaped or psf
    refit = refit_psf(model, sample, camera, progress, learn=learn and shaped is None)
    evidence = _with_refit(_with_blinking(Evidence(), sample, movie), refit)
    if step := refit.step:
        model = step.psf if shaped is None and refit.better and step.psf.shape_count else model
        change = local_distance(local_average(step.psf), psf)
        evidence = replace(evidence, spectrum=spectrum.mismatch(psf), supplied_change=change)
    return PsfEstimate(
        psf,
        evidence,
        _regularisation(spectrum, psf.image()),
        blank_frames=sample.blank_frames,
        for_molecules=model,
        likelihood=refit.likelihood,
        variation=_variation(psf, model),
        focus_over_time=FocusOverTime.of(step.fitted) if step else None,
    )


def from_stack(
    psf: Psf, movie: LazyStack, camera: Camera, progress: Progress
) -> tuple[PsfEstimate, DepthEstimate | None]:
    """No solve: the 2D PSF is the supplied 3D one, averaged over the depths of this movie's molecules."""
    sample = take_sample(movie, camera, SAMPLE_PIXELS[0], progress)
    depth, likelihood = check_stack(psf, sample, camera, progress)
    average, evidence = (depth.psf if depth else psf).without_shapes(), Evidence(molecules=0)
    average = average if psf.has_lobes else average.centred()
    if depth and (seen := depth.evidence):
        evidence = Evidence(molecules=seen.spots, supplied_change=seen.misfit, refit_noise=seen.noise)
        evidence = _with_blinking(
            replace(evidence, haze=seen.haze, blur=blur_of(depth.psf), lobed=psf.has_lobes or None), sample, movie
        )
    regularisation = _regularisation(_spectrum(sample, camera, progress), average.image())
    estimate = PsfEstimate(average, evidence, regularisation, blank_frames=sample.blank_frames, likelihood=likelihood)
    return estimate, depth


def likelihood_for(psf: Psf, movie: LazyStack, camera: Camera, progress: Progress) -> Likelihood:
    """For a PSF that was found without fitting molecules."""
    sample = take_sample(movie, camera, SAMPLE_PIXELS[0], progress)
    return refit_psf(psf, sample, camera, progress, learn=False).likelihood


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
    if not evidence.nothing_blinks:
        progress.stage("Checking the movie's halves", 2 * settings.iterations)
        first, second = (solve_paper(half, settings, progress).psf for half in np.array_split(frames, 2))
        evidence = replace(evidence, halves=psf_error(first, second))
    return PsfEstimate(
        Psf.rigid(candidate.psf, periodic=True),
        evidence,
        objective=candidate.objective,
        blank_frames=count - len(frames),
        resolved={"step": settings.step},
    )


def _larger(sample: Sample, movie: LazyStack, camera: Camera, progress: Progress) -> Callable[[], Sample] | None:
    return None if sample.is_everything else partial(take_sample, movie, camera, SAMPLE_PIXELS[-1], progress)


def _variation(psf: Psf, for_molecules: Psf) -> Variation:
    shape = shape_variation(for_molecules, local_average(for_molecules))
    return Variation(field=round(field_variation(psf), 4), shape=round(shape, 4))


def _with_blinking(evidence: Evidence, sample: Sample, movie: LazyStack) -> Evidence:
    liveliest = max(scattered(sample.clips, 16), key=lambda clip: clip.frames[:, ::2, ::2].var(axis=0).sum())
    frames = liveliest.frames
    # The sample may skip frames, which would make any change abrupt.
    own = own_frames(movie)
    middle = int(np.searchsorted(own, np.median(liveliest.times)))
    first = max(min(middle - RUN_FRAMES // 2, len(own) - RUN_FRAMES), 0)
    times = own[first : first + RUN_FRAMES].tolist()
    run = filled(np.concatenate([movie.read([time])[:, *liveliest.window] for time in times]))
    return replace(
        evidence,
        unison=unison(frames[:: -(-len(frames) // 48)]),
        abruptness=abruptness(run, SPOT_SIGMA),
        switching=abruptness(run, SPOT_SIGMA, if_faint=0),
        coarse_abruptness=abruptness(run, COARSE_SIGMA),
    )


def _with_refit(evidence: Evidence, refit: Refit) -> Evidence:
    if refit.step is None:
        return replace(evidence, molecules=0)
    fitted = refit.step.fitted
    return replace(
        evidence,
        molecules=fitted.count,
        refit_noise=refit.step.noise_error,
        residual=fitted.chi_square(),
        saturated=fitted.saturated_share(),
        tolerance=refit.likelihood.mismatch,
        doubling=fitted.pairs.doubling(),
        companions=fitted.pairs.companions(),
        crowding=fitted.pairs.crowding(),
        haze=refit.likelihood.haze.share(fitted.fitter.plain.sigma),
        blur=blur_of(refit.step.psf),
        lobed=refit.step.psf.has_lobes or None,
    )


def _spectrum(sample: Sample, camera: Camera, progress: Progress) -> Spectrum:
    blinking = Blinking.of(sample, camera.sigma, progress)
    autocorrelation = blinking.autocorrelation()
    return Spectrum.of(blinking.fourier, autocorrelation, spot_extent(blinking.fourier, autocorrelation))


def _regularisation(spectrum: Spectrum, psf: np.ndarray) -> float:
    # The least stands for the PSF's own error, which no brightness takes away.
    return float(np.clip(spectrum.noise_to_signal(psf), 2e-5, MOST_NOISE_TO_SIGNAL))

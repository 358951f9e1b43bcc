"""One view's channel: by the camera method, by the paper's, or from a PSF that is only checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..deconvolution.linear import FilteredStack, InverseFilter
from ..model.calibration import Channel, Quality
from ..model.images.align import normalised
from ..model.images.measures import negative_share, outskirts_share, psf_error
from ..model.psf import Psf
from ..model.variation import blur_of, field_variation, local_distance, shape_variation
from ..preprocess.blinking import abruptness, unison
from ..preprocess.camera import Camera
from ..preprocess.frames import filled, own_frames, read_spread
from ..preprocess.sample import Sample, scattered, take_sample
from ..preprocess.view import View
from ..progress import Progress
from ..report import Variation
from ..settings import Settings
from ..stack import LazyStack
from .camera_method import solve_camera
from .depth.estimate import DepthEstimate, check_stack
from .evidence import Evidence
from .field import local_average
from .judging import with_verdict
from .over_time import FocusOverTime
from .paper_method import solve_paper, stable_step
from .refit import Refit, refit_psf
from .sampling import PAPER_PIXELS, SAMPLE_PIXELS
from .spectrum import Blinking, Spectrum, spot_extent
from .starts import isolated_average, zero_phase

AGREED = 0.08  # the distance between the PSFs of a sample's halves, under which no larger sample is needed
RUN_FRAMES = 40  # consecutive ones, that show how abruptly the light changes
SPOT_SIGMA, COARSE_SIGMA = 1.2, 3.0  # px, of the features in which that is measured
MOST_NOISE_TO_SIGNAL = 0.05  # where nothing blinks, the filter should still sharpen what is there


def by_camera_method(view: View, settings: Settings, progress: Progress) -> Channel:
    """Return the channel that MGD finds in the movie, refitted to the molecules that this PSF shows."""
    movie, camera = view.recorded, view.camera(progress)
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

    psf, refit = Psf.rigid(candidate.psf), None
    isolated = isolated_average(sample, size) if settings.refit else None
    if (isolated is not None or not evidence.nothing_blinks) and not evidence.stays_lit:
        rivals = [zero_phase(spectrum, size), isolated] if settings.refit else []
        larger = None if pixels == SAMPLE_PIXELS[-1] else _larger(sample, movie, camera, progress)
        refit = refit_psf(start, sample, camera, progress, rivals=rivals, larger=larger, learn=settings.refit)
        evidence = _with_refit(evidence, refit)
        if refit.has_new_start:
            psf = refit.start
    update = refit.update if refit else None
    if refit and update and refit.start.has_lobes:  # the solver's one image has no bearing on it
        psf, size = update.psf.centred(), update.psf.size
        evidence = replace(evidence, refit_unsettled=update.change)
    elif refit and update:
        change, solver_change = (psf_error(update.psf.image(), other) for other in (psf.samples(), candidate.psf))
        evidence = replace(evidence, refit_change=change, solver_change=solver_change)
        if settings.refit and refit.better:
            psf = update.psf.centred()
            evidence = replace(evidence, refit_unsettled=update.change)

    size, unclipped = settings.psf_size or size, psf.samples()[:: psf.oversampling, :: psf.oversampling]
    evidence = replace(evidence, negative=negative_share(unclipped), outskirts=outskirts_share(unclipped, size))
    own_size = min(psf.size, size) if psf.shape_count else size  # zeros around a pupil's images would slow the fitter
    psf = psf.resized(size) if psf.oversampling > 1 else Psf.rigid(psf.resized(size).image())
    average = local_average(psf)
    variation = _variation(average, psf) if update and settings.refit else None
    channel = Channel(
        average,
        psf.resized(own_size),
        refit.likelihood if refit else None,
        view.window,
        noise_to_signal=_regularisation(spectrum, psf.image()),
        quality=Quality(objective=candidate.descent.objective, variation=variation),
        chosen={} if settings.psf_size else {"psf_size": size},
    )
    evidence = replace(evidence, spectrum=spectrum.mismatch(psf))
    over_time = FocusOverTime.of(update.fitted) if update else None
    return with_verdict(channel, view, evidence, sample.blank_frames, over_time)


def checked_flat(psf: Psf, view: View, progress: Progress, *, learn: bool, shaped: Psf | None = None) -> Channel:
    """Return the channel of a supplied 2D PSF, which is kept as it is and checked against the movie.

    Molecules are fitted with the `shaped` one that came with it. Without that, they may `learn` the shapes it lacks.
    """
    movie, camera = view.recorded, view.camera(progress)
    sample = take_sample(movie, camera, SAMPLE_PIXELS[0], progress)
    spectrum, model = _spectrum(sample, camera, progress), shaped or psf
    refit = refit_psf(model, sample, camera, progress, learn=learn and shaped is None)
    evidence = _with_refit(_with_blinking(Evidence(), sample, movie), refit)
    if update := refit.update:
        if shaped is None and refit.better and update.psf.shape_count:
            model = update.psf
        change = local_distance(local_average(update.psf), psf)
        evidence = replace(evidence, spectrum=spectrum.mismatch(psf), supplied_change=change)
    channel = Channel(
        psf,
        model,
        refit.likelihood,
        view.window,
        noise_to_signal=_regularisation(spectrum, psf.image()),
        quality=Quality(variation=_variation(psf, model)),
    )
    over_time = FocusOverTime.of(update.fitted) if update else None
    return with_verdict(channel, view, evidence, sample.blank_frames, over_time)


def checked_in_depth(psf: Psf, view: View, progress: Progress) -> tuple[Channel, DepthEstimate | None]:
    """Return the channel of a supplied 3D PSF, averaged over this movie's depths, and the evidence on its z."""
    movie, camera = view.recorded, view.camera(progress)
    sample = take_sample(movie, camera, SAMPLE_PIXELS[0], progress)
    depth, likelihood = check_stack(psf, sample, camera, progress)
    average, evidence = (depth.psf if depth else psf).without_shapes(), Evidence(molecules=0)
    average = average if psf.has_lobes else average.centred()
    if depth is not None:
        seen = depth.evidence
        evidence = Evidence(molecules=seen.spots, supplied_change=seen.misfit, refit_noise=seen.noise, haze=seen.haze)
        evidence = replace(evidence, blur=blur_of(depth.psf), lobed=psf.has_lobes or None)
        evidence = _with_blinking(evidence, sample, movie)
    regularisation = _regularisation(_spectrum(sample, camera, progress), average.image())
    channel = Channel(average, average, likelihood, view.window, noise_to_signal=regularisation)
    return with_verdict(channel, view, evidence, sample.blank_frames), depth


def with_likelihood(channel: Channel, view: View, progress: Progress) -> Channel:
    """Return a channel with which molecules can be fitted, also where its PSF was found without fitting any."""
    if channel.likelihood is not None:
        return channel
    psf, camera = channel.average.compact(), view.camera(progress)
    sample = take_sample(view.recorded, camera, SAMPLE_PIXELS[0], progress)
    likelihood = refit_psf(psf, sample, camera, progress, learn=False).likelihood
    return replace(channel, shaped=channel.shaped.compact(), likelihood=likelihood)


def by_paper_method(view: View, settings: Settings, progress: Progress) -> Channel:
    """Return the channel that the published algorithm finds. Its PSF is periodic, and as large as a frame."""
    movie = view.recorded
    count = min(len(movie), max(16, PAPER_PIXELS // (movie.shape[1] * movie.shape[2])))
    progress.stage("Sampling frames", count)
    frames = filled(read_spread(movie, count, progress))
    progress.stage("Estimating the PSF", settings.iterations)
    chosen = {} if settings.step else {"step": stable_step(frames, settings.theta, progress)}
    settings = settings.changed(**chosen)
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
    psf = Psf.rigid(candidate.psf, periodic=True)
    channel = Channel(psf, psf, None, view.window, quality=Quality(objective=candidate.objective), chosen=chosen)
    return with_verdict(channel, view, evidence, count - len(frames))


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
    if refit.update is None:
        return replace(evidence, molecules=0)
    fitted = refit.update.fitted
    return replace(
        evidence,
        molecules=fitted.count,
        refit_noise=refit.update.noise_error,
        residual=fitted.chi_square(),
        saturated=fitted.saturated_share(),
        tolerance=refit.likelihood.mismatch,
        doubling=fitted.pairs.doubling(),
        companions=fitted.pairs.companions(),
        crowding=fitted.pairs.crowding(),
        haze=refit.likelihood.haze.share(fitted.fitter.plain.sigma),
        blur=blur_of(refit.update.psf),
        lobed=refit.update.psf.has_lobes or None,
    )


def _spectrum(sample: Sample, camera: Camera, progress: Progress) -> Spectrum:
    blinking = Blinking.of(sample, camera.sigma, progress)
    autocorrelation = blinking.autocorrelation()
    return Spectrum.of(blinking.fourier, autocorrelation, spot_extent(blinking.fourier, autocorrelation))


def _regularisation(spectrum: Spectrum, psf: np.ndarray) -> float:
    # The least stands for the PSF's own error, which no brightness takes away.
    return float(np.clip(spectrum.noise_to_signal(psf), 2e-5, MOST_NOISE_TO_SIGNAL))

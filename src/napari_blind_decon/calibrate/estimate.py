"""One view's channel: by the camera method, by the paper's, or from a PSF that is only checked."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..deconvolution.linear import FilteredStack, InverseFilter
from ..findings import verdict_on
from ..model.calibration import Channel, Quality
from ..model.images.measures import negative_share, outskirts_share, psf_error
from ..model.psf import OVERSAMPLING, Psf
from ..model.variation import blur_of, field_variation, local_distance, shape_variation
from ..parallel import meanwhile
from ..preprocess.blinking import abruptness, unison
from ..preprocess.frames import filled, own_frames, read_spread
from ..preprocess.sample import Sample, scattered, take_sample
from ..preprocess.view import View
from ..progress import Progress
from ..report import Variation
from ..settings import Settings
from ..stack import LazyStack
from .anchor import Anchor
from .camera_method import MgdPsf, solve_camera
from .depth.estimate import DepthEstimate, check_stack
from .evidence import Evidence
from .field import local_average, local_mean
from .judging import with_advice, with_verdict
from .observed import Observed
from .over_time import FocusOverTime
from .paper_method import solve_paper, stable_step
from .parts import better_half
from .refit import Refit, refit_psf
from .sampling import PAPER_PIXELS, SAMPLE_PIXELS
from .starts import isolated_average

NOISY = 0.02  # the error that noise leaves in a sample's modulus, over which a larger sample is taken
SCARCE = 0.06  # and over which that is worth the time for the descent too
NOISY_PHASE = 0.2  # the distance between MGD's PSFs of two halves, over which other first PSFs compete with it
UNCHECKED_NOISE = 0.5  # and what that is taken to be where no halves measure it
RUN_FRAMES = 40  # consecutive ones, that show how abruptly the light changes
SPOT_SIGMA, COARSE_SIGMA = 1.2, 3.0  # px, of the features in which that is measured


def by_camera_method(view: View, settings: Settings, progress: Progress) -> Channel:
    """Return the channel that MGD finds in the movie, refitted to the molecules that this PSF shows."""
    movie, camera = view.recorded, view.camera(progress)
    seen, solution, evidence = _solved(view, settings.psf_size or 0, progress)
    size = len(solution.psf)
    # Halves differ by twice the noise of the whole, but a start that is too smooth costs less than a crooked one.
    phase_noise = UNCHECKED_NOISE if evidence.halves is None else evidence.halves
    shaped = average = seen.anchor.held(Psf.rigid(solution.psf), phase_noise).psf.centred()
    if progress.on_update and not evidence.nothing_blinks:
        first = InverseFilter(Psf.rigid(average.image()), seen.regularisation(average))
        progress.advance(0, psf=average.image(), frames=FilteredStack(movie, camera, first))

    starts, refit = [average], None
    isolated = isolated_average(seen.sample, size) if settings.refit and phase_noise > NOISY_PHASE else None
    if settings.refit and phase_noise > NOISY_PHASE:
        starts = [seen.anchor.symmetric(size), average, *([] if isolated is None else [Psf.rigid(isolated)])]
    if (isolated is not None or not evidence.nothing_blinks) and not evidence.stays_lit:
        larger = None if seen.is_largest else partial(take_sample, movie, camera, SAMPLE_PIXELS[-1], progress)
        options = {"learn": settings.refit, "may_be_masked": settings.refit}
        with meanwhile(lambda: seen.anchor.halves_apart):
            refit = refit_psf(starts, seen.anchor, seen.sample, camera, progress, larger=larger, **options)
        evidence = _with_refit(evidence, refit, seen.anchor)
    update = refit.update if refit else None
    if refit and update and settings.refit:
        shaped, average = _shaped_and_average(refit)
        size = shaped.size if shaped.has_lobes else size  # the solver's one image has no bearing on a mask
        evidence = evidence.changed(refit_unsettled=update.change if update.psf.shape_count else None)
        if not update.psf.shape_count:
            evidence = evidence.changed(refit_unsettled=psf_error(update.fitted.psf.image(), average.image()))
    elif refit and refit.average:
        evidence = evidence.changed(unrefined=psf_error(refit.average.psf.image(), average.image()))

    size, unclipped = settings.psf_size or size, average.samples()[::OVERSAMPLING, ::OVERSAMPLING]
    evidence = evidence.changed(outskirts=outskirts_share(unclipped, size), spectrum=seen.spectrum.mismatch(shaped))
    if update and settings.refit:
        evidence = evidence.changed(negative=negative_share(unclipped))
    own_size = min(shaped.size, size) if shaped.shape_count else size  # zeros around a pupil would slow the fitter
    shaped, average = shaped.resized(own_size), average.resized(size)
    variation = _variation(average, shaped) if update and settings.refit else None
    channel = Channel(
        average,
        shaped,
        refit.likelihood if refit else None,
        view.window,
        noise_to_signal=seen.regularisation(average),
        quality=Quality(objective=solution.descent.objective, variation=variation),
        chosen={} if settings.psf_size else {"psf_size": size},
    )
    over_time = FocusOverTime.of(update.fitted) if update else None
    channel = with_verdict(channel, view, evidence, seen.sample.blank_frames, over_time)
    if update and not update.psf.has_lobes and verdict_on("psf", channel.quality.findings) == "doubtful":
        axes = range(1 if settings.views else 3)  # the parts of two views must stay alike
        channel = with_advice(
            channel, better_half(evidence.changed(clipped=view.clipped), update.fitted, seen.anchor, view, axes)
        )
    return channel


def _solved(view: View, size: int, progress: Progress) -> tuple[Observed, MgdPsf, Evidence]:
    """Return a sample that is large enough for the modulus, MGD's answer, and the evidence so far."""
    first = seen = Observed.of(view, SAMPLE_PIXELS[0], progress)
    with meanwhile(lambda: (first.anchor, _with_blinking(Evidence(), first.sample, view.recorded))) as rest:
        solution, evidence = solve_camera(first.differences, size, progress)
        anchor, blinking = rest()
    if anchor.noise_error > NOISY and not first.is_largest:
        seen = Observed.of(view, SAMPLE_PIXELS[-1], progress)
        if anchor.noise_error > SCARCE:
            solution, evidence = solve_camera(seen.differences, size, progress)
            blinking = _with_blinking(Evidence(), seen.sample, view.recorded)
    return (
        seen,
        solution,
        blinking.changed(kurtosis=evidence.kurtosis, halves=evidence.halves, negative=evidence.negative),
    )


def _shaped_and_average(refit: Refit) -> tuple[Psf, Psf]:
    """Return the PSF that molecules are fitted with, and the one for frames. Both have the second one's centre."""
    assert refit.update is not None
    shaped = refit.update.psf.centred()
    if refit.average is None:
        return shaped, local_average(shaped)
    average = refit.average.psf.centred()
    return shaped.centred(refit.average.psf) if shaped.shape_count else average, average


def checked_flat(psf: Psf, view: View, progress: Progress, *, learn: bool, shaped: Psf | None = None) -> Channel:
    """Return the channel of a supplied 2D PSF, which is kept as it is and checked against the movie.

    Molecules are fitted with the `shaped` one that came with it. Without that, they may `learn` the shapes it lacks.
    """
    seen, model = Observed.of(view, SAMPLE_PIXELS[0], progress), shaped or psf
    refit = refit_psf([model], seen.anchor, seen.sample, view.camera(progress), progress, learn=learn and not shaped)
    evidence = _with_refit(_with_blinking(Evidence(), seen.sample, view.recorded), refit, seen.anchor)
    if update := refit.update:
        learnt, average = _shaped_and_average(refit)
        if shaped is None and learnt.shape_count:
            model = update.psf
        evidence = evidence.changed(spectrum=seen.spectrum.mismatch(psf), supplied_change=local_distance(average, psf))
    channel = Channel(
        psf,
        model,
        refit.likelihood,
        view.window,
        noise_to_signal=seen.regularisation(psf),
        quality=Quality(variation=_variation(psf, model)),
    )
    over_time = FocusOverTime.of(update.fitted) if update else None
    return with_verdict(channel, view, evidence, seen.sample.blank_frames, over_time)


def checked_in_depth(psf: Psf, view: View, progress: Progress) -> tuple[Channel, DepthEstimate | None]:
    """Return the channel of a supplied 3D PSF, averaged over this movie's depths, and the evidence on its z."""
    seen = Observed.of(view, SAMPLE_PIXELS[0], progress)
    depth, likelihood = check_stack(psf, seen.sample, view.camera(progress), progress)
    average, evidence = local_average(depth.psf if depth else psf), Evidence(molecules=0)
    average = average if psf.has_lobes else average.centred()
    if depth is not None:
        fit = depth.evidence
        evidence = Evidence(molecules=fit.spots, supplied_change=fit.misfit, refit_noise=fit.noise, haze=fit.haze)
        evidence = evidence.changed(blur=blur_of(depth.psf), lobed=psf.has_lobes or None)
        evidence = _with_blinking(evidence, seen.sample, view.recorded)
    channel = Channel(average, average, likelihood, view.window, noise_to_signal=seen.regularisation(average))
    return with_verdict(channel, view, evidence, seen.sample.blank_frames), depth


def with_likelihood(channel: Channel, view: View, progress: Progress) -> Channel:
    """Return a channel with which molecules can be fitted, also where its PSF was found without fitting any."""
    if channel.likelihood is not None:
        return channel
    seen, psf = Observed.of(view, SAMPLE_PIXELS[0], progress), channel.average.compact()
    likelihood = refit_psf([psf], seen.anchor, seen.sample, view.camera(progress), progress, learn=False).likelihood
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


def _variation(psf: Psf, for_molecules: Psf) -> Variation:
    shape = shape_variation(for_molecules, local_mean(for_molecules))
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


def _with_refit(evidence: Evidence, refit: Refit, anchor: Anchor) -> Evidence:
    if refit.update is None:
        return replace(evidence, molecules=0)
    fitted = refit.update.fitted
    evidence = evidence.changed(refit_noise=refit.update.noise_error)
    if held := refit.average:
        time_halves, field_halves = anchor.halves_apart
        evidence = evidence.changed(
            refit_noise=held.noise_error,
            disagreement=held.disagreement,
            doubtful_detail=held.doubtful_detail,
            modulus_noise=anchor.noise_error,
            wings=anchor.modulus.wings,
            time_halves=time_halves,
            field_halves=field_halves,
        )
    return replace(
        evidence,
        molecules=fitted.count,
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

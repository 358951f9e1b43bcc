"""One view's channel, by the camera method or by the paper's."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..deconvolution.linear import FilteredStack, InverseFilter
from ..findings import verdict_on
from ..model.calibration import Channel, Quality
from ..model.images.measures import negative_share, outskirts_share, psf_error
from ..model.psf import Psf
from ..parallel import meanwhile
from ..preprocess.frames import filled, read_spread
from ..preprocess.view import View
from ..progress import Progress
from ..settings import Settings
from .camera_method import MgdPsf, solve_camera
from .evidence import Evidence
from .judging import with_advice, with_verdict
from .measurements import variation_of, with_blinking, with_refit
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


def by_camera_method(view: View, settings: Settings, progress: Progress) -> Channel:
    """Return the channel that MGD finds in the movie, refitted to the molecules that this PSF shows."""
    seen, solution, evidence = _solved(view, settings.psf_size or 0, progress)
    first = seen.anchor.held(Psf.rigid(solution.psf), _phase_noise(evidence)).psf.centred()
    if progress.on_update and not evidence.nothing_blinks:
        inverse = InverseFilter(Psf.rigid(first.image()), seen.regularisation(first))
        progress.advance(0, psf=first.image(), frames=FilteredStack(view.recorded, view.camera(progress), inverse))

    refit = _refitted(first, seen, evidence, view, settings.refit, progress)
    update = refit.update if refit else None
    shaped = average = first
    if refit:
        evidence = with_refit(evidence, refit, seen.anchor)
    if refit and update and settings.refit:
        shaped, average = refit.shaped_and_average()
        unsettled = update.change if shaped.shape_count else psf_error(update.fitted.psf.image(), average.image())
        evidence = replace(evidence, refit_unsettled=unsettled, negative=negative_share(_unclipped(average)))
    elif refit and refit.average:
        evidence = replace(evidence, unrefined=psf_error(refit.average.psf.image(), first.image()))

    size = settings.psf_size or (shaped if shaped.has_lobes else first).size  # MGD's one image says nothing of a mask
    outskirts = outskirts_share(_unclipped(average), size)
    evidence = replace(evidence, outskirts=outskirts, spectrum=seen.spectrum.mismatch(shaped), clipped=view.clipped)
    own_size = min(shaped.size, size) if shaped.shape_count else size  # zeros around a pupil would slow the fitter
    shaped, average = shaped.resized(own_size), average.resized(size)
    variation = variation_of(average, shaped) if update and settings.refit else None
    per_frame = update.fitted.per_frame() * seen.sample.tiles if update else None
    channel = Channel(
        average,
        shaped,
        refit.likelihood if refit else None,
        view.window,
        noise_to_signal=seen.regularisation(average),
        quality=Quality(objective=solution.descent.objective, variation=variation, molecules_per_frame=per_frame),
        chosen={} if settings.psf_size else {"psf_size": size},
    )
    over_time = FocusOverTime.of(update.fitted) if update else None
    channel = with_verdict(channel, view, evidence, seen.sample.blank_frames, over_time)
    if (
        update is None
        or shaped.has_lobes
        or view.is_stretch
        or verdict_on("psf", channel.quality.findings) != "doubtful"
    ):
        return channel
    axes = range(1 if settings.views else 3)  # the parts of two views must stay alike
    return with_advice(channel, better_half(evidence, update.fitted, seen.anchor, view, axes))


def _unclipped(psf: Psf) -> np.ndarray:
    return psf.samples()[:: psf.oversampling, :: psf.oversampling]


def _phase_noise(evidence: Evidence) -> float:
    """Return the error that MGD's PSF is taken to have.

    Its halves differ by twice the noise of the whole, but a start that is too smooth costs less than a crooked one.
    """
    return UNCHECKED_NOISE if evidence.halves is None else evidence.halves


def _refitted(
    first: Psf, seen: Observed, evidence: Evidence, view: View, learn: bool, progress: Progress
) -> Refit | None:
    """Return the refit of MGD's PSF, or None where there are no blinking molecules to fit."""
    starts, isolated = [first], None
    if learn and _phase_noise(evidence) > NOISY_PHASE:
        isolated = isolated_average(seen.sample, first.size)
        starts = [seen.anchor.symmetric(first.size), first, *([] if isolated is None else [Psf.rigid(isolated)])]
    if evidence.stays_lit or (evidence.nothing_blinks and isolated is None):
        return None
    camera = view.camera(progress)
    larger = None if seen.is_largest or view.is_stretch else partial(view.sample, SAMPLE_PIXELS[-1], progress)
    before = view.psf_before
    kinds = {
        "may_be_masked": learn and (before is None or before.has_lobes),
        "was_plain": before is not None and not before.shape_count,
    }
    return refit_psf(starts, seen.anchor, seen.sample, camera, progress, larger=larger, learn=learn, **kinds)


def _solved(view: View, size: int, progress: Progress) -> tuple[Observed, MgdPsf, Evidence]:
    """Return a sample that is large enough for the modulus, MGD's answer, and the evidence so far."""
    first = seen = Observed.of(view, SAMPLE_PIXELS[0], progress)
    with meanwhile(lambda: (first.anchor, with_blinking(Evidence(), first.sample, view.recorded))) as rest:
        solution, evidence = solve_camera(first.differences, size, progress)
        anchor, blinking = rest()
    if anchor.noise_error > NOISY and not first.is_largest:
        seen = Observed.of(view, SAMPLE_PIXELS[-1], progress)
        if anchor.noise_error > SCARCE:
            solution, evidence = solve_camera(seen.differences, size, progress)
            blinking = with_blinking(Evidence(), seen.sample, view.recorded)
    return seen, solution, replace(evidence, **blinking.known())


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

"""Refitting the PSF to the molecules that it finds. Ever freer PSFs are tried, and each must win the held-out test."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..camera.camera import Camera
from ..camera.sample import Sample
from ..model.likelihood import Likelihood
from ..model.psf import OVERSAMPLING, Psf
from ..progress import Progress
from ..psf.measures import psf_error
from .defocus import USUAL, first_fit, through_pupil
from .field import with_field
from .lesson import Lesson
from .masks.first import first_mask
from .masks.learn import first_psf, through_mask
from .masks.spots import lobed_share, lone_spots
from .noise import MOST_MISMATCH, kept_whole, measured_sensor, with_haze
from .regression import Regression
from .rounds import NoSpot, Round
from .settling import SMALL_CHANGE, Step, settle
from .stretches import stretchable

MOST_MOLECULES, TRIAL_MOLECULES = 35_000, 6000  # more would cost time and leave the error as it is
MASK_MOLECULES = 3000  # each of which costs several times as much
USUAL_AIRY = 3.2, 4.0, 5.0, 6.2  # λ / NA in px, as cameras sample it
ALIKE = 0.12  # the refit takes starts as close as this to the same end
RIGID = np.zeros((1, 2), int)
REMAINDER = np.array([(0, 0, power) for power in range(4)])  # the powers of what a pupil may leave to be learnt


@dataclass(frozen=True)
class Refit:
    start: Psf  # the first PSF that did best
    likelihood: Likelihood
    step: Step | None = None  # the last of the best PSF that was learnt; None where there are too few molecules
    better: bool = False  # than the start


def refit_psf(
    psf: Psf,
    sample: Sample,
    camera: Camera,
    progress: Progress,
    *,
    rivals: Sequence[np.ndarray | None] = (),
    larger: Callable[[], Sample] | None = None,
    learn: bool = True,
) -> Refit:
    """The `rivals` compete with `psf` first. Where it changes over the field, a `larger` sample is taken.

    Unless it may `learn`, one round is run, for what that shows.
    """
    progress.stage("Refitting the PSF to molecules")
    whole, start = Lesson.begun(psf, sample, camera, MOST_MOLECULES, progress), psf
    for rival in (Psf.rigid(image) for image in rivals if image is not None):
        is_unlike = psf_error(rival.image(), start.image()) >= ALIKE
        if is_unlike and whole.shortened(TRIAL_MOLECULES).prefers(rival, start, whole.likelihood):
            start = rival
    whole = whole if start is psf else Lesson.begun(start, sample, camera, MOST_MOLECULES, progress)
    lesson = whole.shortened(TRIAL_MOLECULES) if whole.probed.splits_molecules() else whole
    first = (start if start.varies_over_field else start.over(sample.bounds)).oversampled(OVERSAMPLING)
    step = None
    with suppress(NoSpot):
        step = Step.of_images(Round.of(lesson.clips, first, lesson.likelihood, progress))
        step = settle(step, lambda fitted, _: Step.of_images(fitted), progress) if learn else step
    with suppress(NoSpot):
        may_have_lobes = learn and bool(rivals) and (step is None or step.fitted.lists_lobes())
        if may_have_lobes and (masked := _with_mask(step.psf if step else first, lesson, sample, camera)):
            return masked
    with suppress(NoSpot):
        if step is not None:
            step, lesson = _learnt(step, lesson, whole, larger) if learn else (step, lesson)
            better = lesson.prefers(step.psf, first, step.fitted.likelihood)
            return _refit(start, _finished(step, lesson, learn), better)
    return Refit(start, lesson.likelihood)


def _refit(start: Psf, step: Step, better: bool) -> Refit:
    return Refit(start, replace(with_haze(step.fitted), sensor=measured_sensor(step.fitted)), step, better)


def _with_mask(holder: Psf, lesson: Lesson, sample: Sample, camera: Camera) -> Refit | None:
    """Where the spots have lobes, and a mask that turns or parts them with depth wins. The optics are unknown."""
    progress, spots = lesson.progress, lone_spots(sample.clips, lesson.likelihood.sensor)
    if lobed_share(spots) < 2 / 3:
        return None
    progress.stage("Looking for a phase mask")
    microscopes = [replace(USUAL, pixel_nm=USUAL.pixel_nm * USUAL.airy_px / airy) for airy in USUAL_AIRY]
    first = first_mask(spots, microscopes, progress.check)
    if not (psf := first_psf(first, "defocus", sample.bounds)).has_lobes or not lesson.may_prefer(psf, holder):
        return None
    lesson = Lesson.begun(psf, sample, camera, MASK_MOLECULES, progress)
    step = with_remainder(through_mask(first, psf, lesson), lesson)
    if step.psf.has_lobes and lesson.prefers(step.psf, holder, step.fitted.likelihood):
        return _refit(step.psf, _finished(step, lesson, learn=True), better=True)
    return None


def _learnt(even: Step, lesson: Lesson, whole: Lesson, larger: Callable[[], Sample] | None) -> tuple[Step, Lesson]:
    """The best PSF, and the lesson that taught it. Freer kinds are tried on a short one, if there is a sign of them."""
    progress, short = whole.progress, lesson.shortened(TRIAL_MOLECULES)
    step = _over_field(even, short)
    if step.fitted.splits_molecules() or step.fitted.differ_in_width():
        step = _with_shapes(step, short)
    if step.psf.shape_count or step is even:
        return step, lesson if step is even else short
    if larger is not None:
        whole = Lesson.of(step.psf, larger(), step.fitted.likelihood, MOST_MOLECULES, progress, step.fitted)
        progress.stage("Refitting the PSF over the field")
    return settle(_with_field(step.next_round(progress, whole.clips)), _with_field, progress, 2), whole


def _winner(challenger: Step, holder: Step, lesson: Lesson) -> Step:
    """Under the thicker haze of the two, since a freer PSF could explain haze as molecules."""
    sigma = holder.fitted.fitter.spot.sigma
    likelihood = max(
        (step.fitted.likelihood for step in (challenger, holder)), key=lambda each: each.haze.burden(sigma)
    )
    return challenger if lesson.prefers(challenger.psf, holder.psf, likelihood) else holder


def _with_field(fitted: Round, _: Step | None = None) -> Step:
    return Step.of_images(fitted, with_field(fitted, RIGID))


def _over_field(even: Step, lesson: Lesson) -> Step:
    if len(powers := with_field(even.fitted, RIGID)) == 1:
        return even
    lesson.progress.stage("Refitting the PSF over the field")
    # Split molecules hide most of the change, so its first sight says little of how wrong the PSF still is.
    fitted = Step.of_images(even.fitted, powers).next_round(lesson.progress, lesson.clips, MOST_MISMATCH)
    return _winner(settle(_with_field(fitted), _with_field, lesson.progress, 3), even, lesson)


def _with_shapes(holder: Step, lesson: Lesson) -> Step:
    progress, likelihood = lesson.progress, replace(holder.fitted.likelihood, mismatch=MOST_MISMATCH / 1.5)
    progress.stage("Learning the molecules' shapes")
    probed = Round.of(lesson.clips, stretchable(holder.psf), likelihood, progress)
    try:
        deep = with_remainder(through_pupil(probed, first_fit(probed, None, progress), progress), lesson)
    except NoSpot:
        return holder
    stretched = replace(holder, fitted=probed, psf=probed.psf.populated(probed.coordinates, probed.typical))
    return _winner(_winner(stretched, deep, lesson), holder, lesson)


def with_remainder(step: Step, lesson: Lesson) -> Step:
    """A pupil's PSF, with whatever no smooth pupil makes added to its images, if that wins."""
    fitted = step.next_round(lesson.progress, mismatch=0.0)
    powers = with_field(fitted, REMAINDER, step.psf)
    freer = Step.of_images(fitted, powers, step.psf)
    noise = step.noise_error if step.psf.has_lobes else Regression.of(fitted, fitted.psf.powers[:1]).noise_error
    alone = replace(freer, psf=step.psf, noise_error=noise)
    if freer.change < SMALL_CHANGE:
        return alone
    freer = settle(freer, lambda later, _: Step.of_images(later, powers, step.psf), lesson.progress, 3)
    return _winner(replace(freer, noise_error=alone.noise_error), alone, lesson)


def _finished(step: Step, lesson: Lesson, learn: bool) -> Step:
    """With the mismatch that its PSF leaves. The held-out frames join in, now that they have judged."""
    progress, fitted = lesson.progress, step.fitted
    if step.psf.shape_count or (learn and fitted.splits_molecules()):
        fitted = kept_whole(step.own_round(progress), progress)
    fitted = fitted.joined(Round.of(lesson.held_out, fitted.psf, fitted.likelihood, progress))
    return replace(step, fitted=fitted) if step.psf.shape_count else Step.of_images(fitted, step.psf.powers)

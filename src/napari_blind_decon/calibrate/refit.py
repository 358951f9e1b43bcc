"""Refitting the PSF to the molecules that it finds. Ever freer PSFs are tried, and each must win the held-out test."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..model.images.measures import psf_error
from ..model.likelihood import Likelihood
from ..model.psf import OVERSAMPLING, Psf
from ..preprocess.camera import Camera
from ..preprocess.sample import Sample
from ..progress import Progress
from .defocus import USUAL, first_fit, through_pupil
from .field import with_field
from .fitted_sample import FittedSample, NoSpot
from .masks.first import first_mask
from .masks.learn import first_psf, through_mask
from .masks.spots import lobed_share, lone_spots
from .noise import MOST_MISMATCH, kept_whole, measured_sensor, with_haze
from .psf_update import SMALL_CHANGE, PsfUpdate, settle
from .regression import Regression
from .stretches import stretchable
from .train_test import TrainTestSplit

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
    step: PsfUpdate | None = None  # the last of the best PSF that was learnt; None where there are too few molecules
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
    whole, start = TrainTestSplit.begun(psf, sample, camera, MOST_MOLECULES, progress), psf
    for rival in (Psf.rigid(image) for image in rivals if image is not None):
        is_unlike = psf_error(rival.image(), start.image()) >= ALIKE
        if is_unlike and whole.shortened(TRIAL_MOLECULES).prefers(rival, start, whole.likelihood):
            start = rival
    whole = whole if start is psf else TrainTestSplit.begun(start, sample, camera, MOST_MOLECULES, progress)
    train_test = whole.shortened(TRIAL_MOLECULES) if whole.probed.splits_molecules() else whole
    first = (start if start.varies_over_field else start.over(sample.bounds)).oversampled(OVERSAMPLING)
    step = None
    with suppress(NoSpot):
        step = PsfUpdate.of_images(FittedSample.of(train_test.clips, first, train_test.likelihood, progress))
        step = settle(step, lambda fitted, _: PsfUpdate.of_images(fitted), progress) if learn else step
    with suppress(NoSpot):
        may_have_lobes = learn and bool(rivals) and (step is None or step.fitted.lists_lobes())
        if may_have_lobes and (masked := _with_mask(step.psf if step else first, train_test, sample, camera)):
            return masked
    with suppress(NoSpot):
        if step is not None:
            step, train_test = _learnt(step, train_test, whole, larger) if learn else (step, train_test)
            better = train_test.prefers(step.psf, first, step.fitted.likelihood)
            return _refit(start, _finished(step, train_test, learn), better)
    return Refit(start, train_test.likelihood)


def _refit(start: Psf, step: PsfUpdate, better: bool) -> Refit:
    return Refit(start, replace(with_haze(step.fitted), sensor=measured_sensor(step.fitted)), step, better)


def _with_mask(holder: Psf, train_test: TrainTestSplit, sample: Sample, camera: Camera) -> Refit | None:
    """Where the spots have lobes, and a mask that turns or parts them with depth wins. The optics are unknown."""
    progress, spots = train_test.progress, lone_spots(sample.clips, train_test.likelihood.sensor)
    if lobed_share(spots) < 2 / 3:
        return None
    progress.stage("Looking for a phase mask")
    microscopes = [replace(USUAL, pixel_nm=USUAL.pixel_nm * USUAL.airy_px / airy) for airy in USUAL_AIRY]
    first = first_mask(spots, microscopes, progress.check)
    if not (psf := first_psf(first, "defocus", sample.bounds)).has_lobes or not train_test.may_prefer(psf, holder):
        return None
    train_test = TrainTestSplit.begun(psf, sample, camera, MASK_MOLECULES, progress)
    step = with_remainder(through_mask(first, psf, train_test), train_test)
    if step.psf.has_lobes and train_test.prefers(step.psf, holder, step.fitted.likelihood):
        return _refit(step.psf, _finished(step, train_test, learn=True), better=True)
    return None


def _learnt(
    even: PsfUpdate, train_test: TrainTestSplit, whole: TrainTestSplit, larger: Callable[[], Sample] | None
) -> tuple[PsfUpdate, TrainTestSplit]:
    """The best PSF, and the frames that it was fitted to. Freer kinds are tried on fewer, if any shows."""
    progress, short = whole.progress, train_test.shortened(TRIAL_MOLECULES)
    step = _over_field(even, short)
    if step.fitted.splits_molecules() or step.fitted.differ_in_width():
        step = _with_shapes(step, short)
    if step.psf.shape_count or step is even:
        return step, train_test if step is even else short
    if larger is not None:
        whole = TrainTestSplit.of(step.psf, larger(), step.fitted.likelihood, MOST_MOLECULES, progress, step.fitted)
        progress.stage("Refitting the PSF over the field")
    return settle(_with_field(step.next_round(progress, whole.clips)), _with_field, progress, 2), whole


def _winner(challenger: PsfUpdate, holder: PsfUpdate, train_test: TrainTestSplit) -> PsfUpdate:
    """Under the thicker haze of the two, since a freer PSF could explain haze as molecules."""
    sigma = holder.fitted.fitter.spot.sigma
    likelihood = max(
        (step.fitted.likelihood for step in (challenger, holder)), key=lambda each: each.haze.burden(sigma)
    )
    return challenger if train_test.prefers(challenger.psf, holder.psf, likelihood) else holder


def _with_field(fitted: FittedSample, _: PsfUpdate | None = None) -> PsfUpdate:
    return PsfUpdate.of_images(fitted, with_field(fitted, RIGID))


def _over_field(even: PsfUpdate, train_test: TrainTestSplit) -> PsfUpdate:
    if len(powers := with_field(even.fitted, RIGID)) == 1:
        return even
    train_test.progress.stage("Refitting the PSF over the field")
    # Split molecules hide most of the change, so its first sight says little of how wrong the PSF still is.
    fitted = PsfUpdate.of_images(even.fitted, powers).next_round(train_test.progress, train_test.clips, MOST_MISMATCH)
    return _winner(settle(_with_field(fitted), _with_field, train_test.progress, 3), even, train_test)


def _with_shapes(holder: PsfUpdate, train_test: TrainTestSplit) -> PsfUpdate:
    progress, likelihood = train_test.progress, replace(holder.fitted.likelihood, mismatch=MOST_MISMATCH / 1.5)
    progress.stage("Learning the molecules' shapes")
    probed = FittedSample.of(train_test.clips, stretchable(holder.psf), likelihood, progress)
    try:
        deep = with_remainder(through_pupil(probed, first_fit(probed, None, progress), progress), train_test)
    except NoSpot:
        return holder
    stretched = replace(holder, fitted=probed, psf=probed.psf.populated(probed.coordinates, probed.typical))
    return _winner(_winner(stretched, deep, train_test), holder, train_test)


def with_remainder(step: PsfUpdate, train_test: TrainTestSplit) -> PsfUpdate:
    """A pupil's PSF, with whatever no smooth pupil makes added to its images, if that wins."""
    fitted = step.next_round(train_test.progress, mismatch=0.0)
    powers = with_field(fitted, REMAINDER, step.psf)
    freer = PsfUpdate.of_images(fitted, powers, step.psf)
    noise = step.noise_error if step.psf.has_lobes else Regression.of(fitted, fitted.psf.powers[:1]).noise_error
    alone = replace(freer, psf=step.psf, noise_error=noise)
    if freer.change < SMALL_CHANGE:
        return alone
    freer = settle(freer, lambda later, _: PsfUpdate.of_images(later, powers, step.psf), train_test.progress, 3)
    return _winner(replace(freer, noise_error=alone.noise_error), alone, train_test)


def _finished(step: PsfUpdate, train_test: TrainTestSplit, learn: bool) -> PsfUpdate:
    """With the mismatch that its PSF leaves. The held-out frames join in, now that they have judged."""
    progress, fitted = train_test.progress, step.fitted
    if step.psf.shape_count or (learn and fitted.splits_molecules()):
        fitted = kept_whole(step.own_round(progress), progress)
    fitted = fitted.joined(FittedSample.of(train_test.held_out, fitted.psf, fitted.likelihood, progress))
    return replace(step, fitted=fitted) if step.psf.shape_count else PsfUpdate.of_images(fitted, step.psf.powers)

"""Refitting the PSF to the molecules that it finds. Ever freer PSFs are tried, and each must win the held-out test."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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
from .fitted_sample import FittedSample, unless_no_spot
from .masks.first import first_mask
from .masks.learn import first_psf, through_mask
from .masks.spots import lobed_share, lone_spots
from .noise import MOST_MISMATCH, kept_whole, measured_sensor, with_haze
from .psf_update import SMALL_CHANGE, PsfUpdate, settle
from .regression import Regression
from .stretches import stretchable
from .train_test import TrainTestSplit

MOST_MOLECULES = 35_000  # more would cost time and leave the error as it is
TRIAL_MOLECULES = 6000  # on which a freer kind of PSF is tried
MASK_MOLECULES = 3000  # each of which costs several times as much
USUAL_AIRY = 3.2, 4.0, 5.0, 6.2  # λ / NA in px, as cameras sample it
ALIKE = 0.12  # the refit takes starts as close as this to the same end
RIGID = np.zeros((1, 2), int)
REMAINDER = np.array([(0, 0, power) for power in range(4)])  # the powers of what a pupil may leave to be learnt


@dataclass(frozen=True)
class Refit:
    """A refit is the best PSF that was learnt from the molecules, with the PSF that it started from."""

    start: Psf  # the first PSF that did best
    likelihood: Likelihood
    update: PsfUpdate | None = None  # the last update of the best PSF; None where there are too few molecules
    better: bool = False  # than the start
    has_new_start: bool = False  # the start is a rival's or a mask's, and not the PSF that was given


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
    """Return the best PSF that the sample's molecules give, beginning from `psf` or from one of its `rivals`.

    Where the PSF changes over the field, a `larger` sample is taken. Unless it may `learn`, the molecules are fitted
    just once, for what that shows.
    """
    progress.stage("Refitting the PSF to molecules")
    whole = TrainTestSplit.begun(psf, sample, camera, MOST_MOLECULES, progress)
    rival = _winning_rival(psf, rivals, whole)
    start = rival or psf
    if rival is not None:
        whole = TrainTestSplit.begun(rival, sample, camera, MOST_MOLECULES, progress)
    train_test = whole.shortened(TRIAL_MOLECULES) if whole.probed.splits_molecules() else whole
    first = start if start.varies_over_field else start.over(sample.bounds)
    first = first.oversampled(OVERSAMPLING)
    even = _same_everywhere(first, train_test, learn)

    if learn and rivals and (even is None or even.fitted.lists_lobes()):
        masked = unless_no_spot(_with_mask, even.psf if even else first, train_test, sample, camera)
        if masked is not None:
            return masked

    unchanged = Refit(start, train_test.likelihood, has_new_start=rival is not None)
    if even is None:
        return unchanged
    learnt = unless_no_spot(_learnt, even, train_test, whole, larger) if learn else (even, train_test)
    if learnt is None:
        return unchanged
    best, train_test = learnt
    better = train_test.prefers(best.psf, first, best.fitted.likelihood)
    finished = unless_no_spot(_finished, best, train_test, learn)
    if finished is None:
        return replace(unchanged, likelihood=train_test.likelihood)
    return replace(unchanged, likelihood=_final_likelihood(finished.fitted), update=finished, better=better)


def _winning_rival(psf: Psf, rivals: Sequence[np.ndarray | None], train_test: TrainTestSplit) -> Psf | None:
    """Return the rival that wins the held-out test, or None where `psf` does."""
    winner = None
    for candidate in (Psf.rigid(image) for image in rivals if image is not None):
        current = winner or psf
        is_unlike = psf_error(candidate.image(), current.image()) >= ALIKE
        if is_unlike and train_test.shortened(TRIAL_MOLECULES).prefers(candidate, current, train_test.likelihood):
            winner = candidate
    return winner


def _same_everywhere(first: Psf, train_test: TrainTestSplit, learn: bool) -> PsfUpdate | None:
    """Return the update of the first PSF's own images, with no freer terms, or None where there is no spot."""
    fitted = FittedSample.of(train_test.clips, first, train_test.likelihood, train_test.progress)
    update = unless_no_spot(PsfUpdate.of_images, fitted)
    if update is None or not learn:
        return update
    settled = unless_no_spot(settle, update, lambda later, _: PsfUpdate.of_images(later), train_test.progress)
    return settled or update


def _final_likelihood(fitted: FittedSample) -> Likelihood:
    """Return the likelihood with the haze and the sensor that the last fit shows."""
    return replace(with_haze(fitted), sensor=measured_sensor(fitted))


def _with_mask(current: Psf, train_test: TrainTestSplit, sample: Sample, camera: Camera) -> Refit | None:
    """Return the refit through a phase mask, or None unless the spots have lobes and the mask wins.

    The mask must turn or part the lobes with depth. The optics are unknown.
    """
    progress = train_test.progress
    spots = lone_spots(sample.clips, train_test.likelihood.sensor)
    if lobed_share(spots) < 2 / 3:
        return None
    progress.stage("Looking for a phase mask")
    microscopes = [replace(USUAL, pixel_nm=USUAL.pixel_nm * USUAL.airy_px / airy) for airy in USUAL_AIRY]
    first = first_mask(spots, microscopes, progress.check)
    rough = first_psf(first, "defocus", sample.bounds)
    if not rough.has_lobes or not train_test.may_prefer(rough, current):
        return None
    train_test = TrainTestSplit.begun(rough, sample, camera, MASK_MOLECULES, progress)
    candidate = with_remainder(through_mask(first, rough, train_test), train_test)
    if not candidate.psf.has_lobes or not train_test.prefers(candidate.psf, current, candidate.fitted.likelihood):
        return None
    finished = _finished(candidate, train_test, learn=True)
    return Refit(candidate.psf, _final_likelihood(finished.fitted), finished, better=True, has_new_start=True)


def _learnt(
    even: PsfUpdate, train_test: TrainTestSplit, whole: TrainTestSplit, larger: Callable[[], Sample] | None
) -> tuple[PsfUpdate, TrainTestSplit]:
    """Return the best PSF, and the frames that it was fitted to.

    Freer kinds of PSF are tried on fewer frames, and only where the molecules show a need for them.
    """
    progress = whole.progress
    short = train_test.shortened(TRIAL_MOLECULES)
    winner = _over_field(even, short)
    current = winner or even
    if current.fitted.splits_molecules() or current.fitted.differ_in_width():
        winner = _with_shapes(current, short) or winner
    if winner is None:
        return even, train_test
    if winner.psf.shape_count:
        return winner, short
    if larger is not None:
        likelihood = winner.fitted.likelihood
        whole = TrainTestSplit.of(winner.psf, larger(), likelihood, MOST_MOLECULES, progress, winner.fitted)
        progress.stage("Refitting the PSF over the field")
    fitted = winner.fit_again(progress, whole.clips)
    return settle(_with_field(fitted), _with_field, progress, 2), whole


def _wins(candidate: PsfUpdate, current: PsfUpdate, train_test: TrainTestSplit) -> bool:
    """Return whether the candidate wins the held-out test.

    It is run under the thicker haze of the two, since a freer PSF could explain haze as molecules.
    """
    sigma = current.fitted.fitter.spot.sigma
    likelihood = max(candidate.fitted.likelihood, current.fitted.likelihood, key=lambda each: each.haze.burden(sigma))
    return train_test.prefers(candidate.psf, current.psf, likelihood)


def _with_field(fitted: FittedSample, _: PsfUpdate | None = None) -> PsfUpdate:
    """Return the update with as many orders of place as the molecules suggest."""
    return PsfUpdate.of_images(fitted, with_field(fitted, RIGID))


def _over_field(even: PsfUpdate, train_test: TrainTestSplit) -> PsfUpdate | None:
    """Return a PSF that changes over the field, or None unless one shows and wins against the even one."""
    powers = with_field(even.fitted, RIGID)
    if len(powers) == 1:
        return None
    progress = train_test.progress
    progress.stage("Refitting the PSF over the field")
    # Split molecules hide most of the change, so its first sight says little of how wrong the PSF still is.
    fitted = PsfUpdate.of_images(even.fitted, powers).fit_again(progress, train_test.clips, MOST_MISMATCH)
    candidate = settle(_with_field(fitted), _with_field, progress, 3)
    return candidate if _wins(candidate, even, train_test) else None


def _with_shapes(current: PsfUpdate, train_test: TrainTestSplit) -> PsfUpdate | None:
    """Return a PSF whose molecules differ in defocus or in stretch, or None unless it wins against the current one."""
    progress = train_test.progress
    likelihood = replace(current.fitted.likelihood, mismatch=MOST_MISMATCH / 1.5)
    progress.stage("Learning the molecules' shapes")
    probed = FittedSample.of(train_test.clips, stretchable(current.psf), likelihood, progress)
    deep = unless_no_spot(_with_defocus, probed, train_test)
    if deep is None:
        return None
    stretched = replace(current, fitted=probed, psf=probed.psf.populated(probed.coordinates, probed.typical))
    candidate = stretched if _wins(stretched, deep, train_test) else deep
    return candidate if _wins(candidate, current, train_test) else None


def _with_defocus(probed: FittedSample, train_test: TrainTestSplit) -> PsfUpdate:
    """Return the PSF of a pupil whose defocus explains the shapes of these molecules."""
    first = first_fit(probed, None, train_test.progress)
    return with_remainder(through_pupil(probed, first, train_test.progress), train_test)


def with_remainder(update: PsfUpdate, train_test: TrainTestSplit) -> PsfUpdate:
    """Return a pupil's PSF with whatever no smooth pupil makes added to its images, or alone if that doesn't win."""
    fitted = update.fit_again(train_test.progress, mismatch=0.0)
    powers = with_field(fitted, REMAINDER, update.psf)
    freer = PsfUpdate.of_images(fitted, powers, update.psf)
    noise = update.noise_error if update.psf.has_lobes else Regression.of(fitted, fitted.psf.powers[:1]).noise_error
    alone = replace(freer, psf=update.psf, noise_error=noise)
    if freer.change < SMALL_CHANGE:
        return alone
    freer = settle(freer, lambda later, _: PsfUpdate.of_images(later, powers, update.psf), train_test.progress, 3)
    freer = replace(freer, noise_error=noise)
    return freer if _wins(freer, alone, train_test) else alone


def _finished(update: PsfUpdate, train_test: TrainTestSplit, learn: bool) -> PsfUpdate:
    """Return the update with the mismatch that its PSF leaves.

    The held-out frames join in, now that they have judged.
    """
    progress = train_test.progress
    fitted = update.fitted
    if update.psf.shape_count or (learn and fitted.splits_molecules()):
        fitted = kept_whole(update.own_sample(progress), progress)
    held_out = FittedSample.of(train_test.held_out, fitted.psf, fitted.likelihood, progress)
    fitted = fitted.joined(held_out)
    if update.psf.shape_count:
        return replace(update, fitted=fitted)
    return PsfUpdate.of_images(fitted, update.psf.powers)

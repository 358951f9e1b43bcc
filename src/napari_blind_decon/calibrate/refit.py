"""Refitting the PSF to the molecules that it finds. One image is learnt first, and freer kinds then compete with it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from ..model.likelihood import Likelihood
from ..model.psf import OVERSAMPLING, Psf
from ..parallel import meanwhile
from ..preprocess.camera import Camera
from ..preprocess.sample import Sample
from ..progress import Progress
from .anchor import Anchor, Anchored
from .candidates import CANDIDATES, TRIAL_MOLECULES, Candidate, Contest, over_field, wins
from .field import can_vary, local_average
from .fitted_sample import FEWEST_MOLECULES, FittedSample, NoSpot, unless_no_spot
from .noise import kept_whole, measured_sensor, with_haze
from .psf_update import PsfUpdate, settle
from .train_test import StillClips, TrainTestSplit

MOST_MOLECULES = 35_000  # more would cost time and leave the error as it is
LEAST_NOISE = 0.005  # of the PSF; no more molecules are fitted to bring it lower
MOSTLY_SPLIT = 0.15  # share of the rows, from which one image is too wrong to be worth refining
NEGLIGIBLE = 1 / 3  # of the refit's disagreement with the anchor; noise under that isn't worth lowering either


@dataclass(frozen=True)
class Refit:
    """A refit is the best PSF that was learnt from the molecules, and the likelihood that they show."""

    likelihood: Likelihood
    update: PsfUpdate | None = None  # the last update of the best PSF; None where there are too few molecules
    average: Anchored | None = None  # the PSF of all molecules at each place, found or not; None for a PSF with lobes

    def shaped_and_average(self) -> tuple[Psf, Psf]:
        """Return the PSF that molecules are fitted with, and the one for frames. Both have the second one's centre."""
        assert self.update is not None
        shaped = self.update.psf.centred()
        if self.average is None:
            return shaped, local_average(shaped)
        average = self.average.psf.centred()
        return shaped.centred(self.average.psf) if shaped.shape_count else average, average


def refit_psf(
    starts: Sequence[Psf],
    anchor: Anchor,
    sample: Sample,
    camera: Camera,
    progress: Progress,
    *,
    larger: Callable[[], Sample] | None = None,
    learn: bool = True,
    may_be_masked: bool = False,
    was_plain: bool = False,
) -> Refit:
    """Return the best PSF that the sample's molecules give, beginning from the best of the `starts`.

    Where the PSF changes over the field, a `larger` sample is taken. Unless it may `learn`, the molecules are fitted
    just once, for what that shows.
    """
    progress.stage("Refitting the PSF to molecules")
    starts = [(psf if psf.varies_over_field else psf.over(sample.bounds)).oversampled(OVERSAMPLING) for psf in starts]
    split = TrainTestSplit.begun(starts[0], sample, camera, TRIAL_MOLECULES, progress)
    start = reduce(lambda best, rival: rival if split.prefers(rival, best, split.likelihood) else best, starts)
    if start is not starts[0]:
        split = TrainTestSplit.begun(start, sample, camera, TRIAL_MOLECULES, progress)

    best = unless_no_spot(_one_image if learn else _checked, start, split, anchor)
    if learn:
        even = best.update if best else None
        best = _winner(Contest(sample, camera, split, start, even, best, may_be_masked, was_plain))
        if best and best.update.psf.varies_over_field and not best.update.psf.shape_count:
            best = unless_no_spot(_over_whole_field, best, larger)
    update = unless_no_spot(_finished, best, learn) if best else None
    if update is None:
        return Refit(split.likelihood)

    def haze_and_average() -> tuple[Likelihood, Anchored | None]:
        likelihood, fitted = with_haze(update.fitted), update.fitted
        if update.psf.has_lobes:
            return likelihood, None
        average = local_average(update.psf.centred()).resized(max(start.size, update.psf.size))
        return likelihood, anchor.held(average, update.noise_error, fitted.faintness)

    with meanwhile(haze_and_average) as rest:
        sensor, (likelihood, average) = measured_sensor(update.fitted), rest()
    if learn and not update.psf.shape_count and not update.fitted.splits_molecules():
        likelihood = replace(likelihood, mismatch=min(likelihood.mismatch, update.change))  # the last fit's is outdated
    return Refit(replace(likelihood, sensor=sensor), update, average)


def _winner(contest: Contest) -> Candidate | None:
    """Return the best of the candidates. Each must win the held-out test against the best before it."""
    for learn in CANDIDATES:
        if (candidate := unless_no_spot(learn, contest)) is None:
            continue
        if contest.best is None or wins(candidate.update, contest.best.update, candidate.split):
            contest.best = candidate
    return contest.best


def _checked(psf: Psf, split: TrainTestSplit, _: Anchor) -> Candidate:
    """Return what one fit of the molecules would make of the PSF."""
    return Candidate(PsfUpdate.of_images(FittedSample.of(split.clips, psf, split.likelihood, split.progress)), split)


def _one_image(start: Psf, split: TrainTestSplit, anchor: Anchor) -> Candidate:
    """Return the PSF on which the start's own images settle, on as many molecules as help.

    Each fit is made with the PSF held to the anchor, so that merged neighbours can't widen it.
    """
    progress = split.progress

    def improve(fitted: FittedSample, _: PsfUpdate | None = None) -> PsfUpdate:
        return PsfUpdate.of_images(fitted).held_to(anchor)

    update = improve(FittedSample.of(split.glance, start, split.likelihood, progress))
    if split.glance is split.clips or update.fitted.pairs.doubling() < MOSTLY_SPLIT:
        clips = None if split.glance is split.clips else split.clips
        update = unless_no_spot(settle, update, improve, progress, clips=clips) or update
    if split.is_everything or update.fitted.splits_molecules():
        return Candidate(update, split)
    enough = max(LEAST_NOISE, NEGLIGIBLE * update.disagreement)
    wanted = MOST_MOLECULES if can_vary(start) else update.fitted.count * (update.noise_error / enough) ** 2
    if min(wanted, split.source.most_molecules) < 2 * update.fitted.count:
        return Candidate(update, split)
    split = split.resized(min(round(wanted), MOST_MOLECULES))
    return Candidate(settle(improve(update.fit_again(progress, split.clips)), improve, progress, 2), split)


def _over_whole_field(best: Candidate, larger: Callable[[], Sample] | None) -> Candidate:
    """Return a PSF that changes over the field, learnt again from all the molecules that are worth fitting."""
    progress, update, whole = best.split.progress, best.update, best.split.resized(MOST_MOLECULES)
    if larger is not None:
        source = StillClips(larger().clips, update.psf, update.fitted.likelihood, progress)
        whole = TrainTestSplit(source, update.fitted, MOST_MOLECULES)
        progress.stage("Refitting the PSF over the field")
    return Candidate(settle(over_field(update.fit_again(progress, whole.clips)), over_field, progress, 2), whole)


def _finished(best: Candidate, learn: bool) -> PsfUpdate:
    """Return the update with the mismatch that its PSF leaves.

    The held-out frames join in, now that they have judged.
    """
    update, progress = best.update, best.split.progress
    fitted = update.fitted
    if sum(len(clip.times) for clip in best.split.clips) > fitted.frames:  # it has only had a glance
        fitted = kept_whole(update.fit_again(progress, best.split.clips, mismatch=0.0), progress)
    elif update.psf.shape_count or (learn and fitted.splits_molecules()):
        fitted = kept_whole(update.own_sample(progress), progress)
    held_out = fitted.with_own_stills(best.split.held_out)
    fitted = fitted.joined(FittedSample.of(held_out, fitted.psf, fitted.likelihood, progress))
    if fitted.count < FEWEST_MOLECULES:
        raise NoSpot
    if update.psf.shape_count:
        return replace(update, fitted=fitted)
    return PsfUpdate.of_images(fitted, update.psf.powers)

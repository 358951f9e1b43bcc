"""The kinds of PSF that are freer than one image. Each is learnt only where the molecules show a need for it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..model.psf import PLACE, Psf
from ..parallel import cached
from ..preprocess.camera import Camera
from ..preprocess.sample import Sample
from .defocus import USUAL, first_fit, through_pupil
from .field import can_vary, local_mean, with_field
from .fitted_sample import FEWEST_MOLECULES, FittedSample
from .masks.first import first_mask
from .masks.learn import first_psf, through_mask
from .masks.spots import lobed_share, lone_spots
from .noise import MOST_MISMATCH
from .psf_update import PsfUpdate, settle
from .regression import Regression
from .stretches import stretchable
from .train_test import TrainTestSplit

TRIAL_MOLECULES = 6000  # on which a kind of PSF is tried
MASK_MOLECULES = 3000  # each of which costs several times as much
USUAL_AIRY = 3.2, 4.0, 5.0, 6.2  # λ / NA in px, as cameras sample it
SMALL_CHANGE = 0.008  # relative, of the images; a smaller remainder isn't learnt
DEEP = 0.12  # the shapes' distance from the local mean, from which no PSF without shapes can compete
CLEARLY_SPLIT = 0.02  # share of the rows
THICK_CROWD = 2.5  # close neighbours of a row, among which neither split detections nor widths show
# Times the one image's χ². Stretches leave 1.1 to 1.3 of it in crowds that lie at many depths, and over 2 in flat ones.
MERGING = 1.6
RIGID = np.zeros((1, 2), int)
REMAINDER = np.array([(0, 0, power) for power in range(4)])  # the powers of what a pupil may leave to be learnt


@dataclass(frozen=True)
class Candidate:
    """A candidate is a PSF that was learnt from a split's training frames."""

    update: PsfUpdate
    split: TrainTestSplit


@dataclass
class Contest:
    """What the candidates are learnt from, and the best one so far."""

    sample: Sample
    camera: Camera
    split: TrainTestSplit  # of TRIAL_MOLECULES
    start: Psf
    even: PsfUpdate | None  # of one image; None where its molecules are too few, or average to nothing
    best: Candidate | None
    may_be_masked: bool
    was_plain: bool = False  # in the frames before, so only a clear need is worth the search for shapes

    @cached
    def stretches(self) -> FittedSample | None:
        """Return some frames fitted with each molecule free to stretch, if the one image may split or misfit them.

        In a thick crowd, only a trial can tell.
        """
        if self.even is None or (self.was_plain and self.even.fitted.pairs.doubling() < CLEARLY_SPLIT):
            return None
        even, are_unlike = self.even.fitted, _are_unlike(self.even.fitted)
        if not are_unlike and even.pairs.crowding() < THICK_CROWD:
            return None
        self.split.progress.stage("Learning the molecules' shapes")
        likelihood = replace(even.likelihood, mismatch=MOST_MISMATCH / 1.5)
        fitted = FittedSample.of(self.split.glance, stretchable(self.even.psf), likelihood, self.split.progress)
        merges_neighbours = not are_unlike and fitted.chi_square() > MERGING * even.chi_square()
        return None if fitted.count < FEWEST_MOLECULES or merges_neighbours else fitted

    @property
    def plain(self) -> PsfUpdate | None:
        """Return the best PSF while it has no shapes."""
        return self.best.update if self.best and not self.best.update.psf.shape_count else None


Learn = Callable[[Contest], Candidate | None]


def masked(contest: Contest) -> Candidate | None:
    """Return the PSF of a phase mask that turns or parts the lobes with depth. The optics are unknown."""
    current, progress = contest.plain, contest.split.progress
    if not contest.may_be_masked or (current and not current.fitted.lists_lobes()):
        return None
    spots = lone_spots(contest.sample.clips, contest.split.likelihood.sensor)
    if lobed_share(spots) < 2 / 3:
        return None
    progress.stage("Looking for a phase mask")
    microscopes = [replace(USUAL, pixel_nm=USUAL.pixel_nm * USUAL.airy_px / airy) for airy in USUAL_AIRY]
    first = first_mask(spots, microscopes, progress.check)
    rough = first_psf(first, "defocus", contest.sample.bounds)
    if not rough.has_lobes or not contest.split.may_prefer(rough, current.psf if current else contest.start):
        return None
    split = TrainTestSplit.begun(rough, contest.sample, contest.camera, MASK_MOLECULES, progress)
    update = with_remainder(through_mask(first, rough, split), split)
    return Candidate(update, split) if update.psf.has_lobes else None


def uneven(contest: Contest) -> Candidate | None:
    """Return a PSF that changes over the field, where both halves of the molecules show the same change."""
    current, best = contest.even, contest.best.update.psf if contest.best else None
    if current is None or best is None or best.has_lobes or not can_vary(best):
        return None
    is_deep = best.shape_count == 1 and _spread_of_shapes(best) > DEEP
    if is_deep or len(powers := with_field(current.fitted, RIGID)) == 1:
        return None
    split = contest.split
    split.progress.stage("Refitting the PSF over the field")
    # Split molecules hide most of the change, so its first sight says little of how wrong the PSF still is.
    fitted = PsfUpdate.of_images(current.fitted, powers).fit_again(split.progress, split.clips, MOST_MISMATCH)
    return Candidate(settle(over_field(fitted), over_field, split.progress, 3), split)


def _spread_of_shapes(psf: Psf) -> float:
    """Return the relative RMS distance of the molecules' images from the mean one at their place."""
    some = psf.population[::4]
    images = psf.images(some)
    return float(np.linalg.norm(images - local_mean(psf).images(some[:, PLACE])) / np.linalg.norm(images))


def over_field(fitted: FittedSample, _: PsfUpdate | None = None) -> PsfUpdate:
    """Return the update with as many orders of place as the molecules suggest."""
    return PsfUpdate.of_images(fitted, with_field(fitted, RIGID))


def defocused(contest: Contest) -> Candidate | None:
    """Return the PSF of a pupil whose defocus explains the stretches of the molecules."""
    if (plain := contest.plain) is None or (fitted := contest.stretches) is None:
        return None
    split = contest.split
    with split.testing(plain.psf, plain.fitted.likelihood):
        update = through_pupil(fitted, first_fit(fitted, None, split.progress), split.progress, clips=split.clips)
    return Candidate(with_remainder(update, split), split)


def stretched(contest: Contest) -> Candidate | None:
    """Return the one image with each molecule free to stretch, as moving ones do, unless a pupil left no need."""
    best = contest.best.update if contest.best else None
    if best is None or best.psf.has_lobes or (fitted := contest.stretches) is None or not _are_unlike(best.fitted):
        return None
    assert contest.even is not None
    psf = fitted.psf.populated(fitted.coordinates, fitted.typical)
    return Candidate(replace(contest.even, fitted=fitted, psf=psf), contest.split)


def _are_unlike(fitted: FittedSample) -> bool:
    return fitted.splits_molecules() or fitted.lists_lobes() or fitted.differ_in_width()


CANDIDATES: tuple[Learn, ...] = masked, defocused, stretched, uneven


def with_remainder(update: PsfUpdate, split: TrainTestSplit) -> PsfUpdate:
    """Return a pupil's PSF with whatever no smooth pupil makes added to its images, or alone if that doesn't win."""
    fitted = update.fit_again(split.progress, mismatch=0.0)
    powers = with_field(fitted, REMAINDER, update.psf)
    freer = PsfUpdate.of_images(fitted, powers, update.psf)
    noise = update.noise_error if update.psf.has_lobes else Regression.of(fitted, fitted.psf.powers[:1]).noise_error
    alone = replace(freer, psf=update.psf, noise_error=noise)
    if freer.change < max(SMALL_CHANGE, len(REMAINDER) ** 0.5 * noise):
        return alone
    freer = settle(freer, lambda later, _: PsfUpdate.of_images(later, powers, update.psf), split.progress, 3)
    freer = replace(freer, noise_error=noise)
    return freer if wins(freer, alone, split) else alone


def wins(candidate: PsfUpdate, current: PsfUpdate, split: TrainTestSplit) -> bool:
    """Return whether the candidate wins the held-out test.

    It is run under the current PSF's haze: one that merges neighbours would call them haze, and be judged on the rest.
    To a PSF without lobes, though, the far lobes of a mask are haze.
    """
    is_new_mask = candidate.psf.has_lobes and not current.psf.has_lobes
    return split.prefers(candidate.psf, current.psf, (candidate if is_new_mask else current).fitted.likelihood)

"""Refitting the PSF to the molecules that it finds, and testing the result on frames that took no part."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..camera.sample import Clip, Sample, scattered
from ..molecules.calibration import calibrate, settle_still_image
from ..molecules.fit import Fitter
from ..molecules.spot import Spot
from ..molecules.still_image import SHORTEST_STRETCH
from ..parallel import thread_map
from ..progress import Progress
from ..psf.model import Psf
from ..table.doubling import Pairs
from .field import over_field, with_field
from .origin import depths_aligned, is_defocus
from .regression import Regression, Sums
from .rounds import Round, Track
from .settling import MOST_ROUNDS, NoSpot, Step, settle
from .shapes import MOLECULES_PER_SHAPE, learn_shapes, stretched
from .stacking import BINS, OVERSAMPLING
from .starts import best_start

FIELD_MOLECULES = 10_000  # for the first, rough rounds over the field
TOLERANCES = (0.05, 0.09, 0.14, 0.2, 0.3)  # those that a finished PSF may get; a rigid one usually needs none
MOST_MOLECULES = 35_000  # more would cost time and leave the error as it is
CALIBRATION_PIXELS = 2**17
HELD_OUT = 0.2  # of each clip's frames
# Two close molecules that were fitted as one make a refitted PSF too wide; the first PSF has no such bias. So the
# refit is kept only if χ² on held-out frames falls by at least this share of what a true correction would give.
LEAST_GAIN = 1 / 3
# With fewer neighbours than this few molecules merge, so a refit with less noise than this is kept in any case.
SPARSE, PRECISE = 0.5, 0.03


@dataclass(frozen=True)
class Refit:
    """The refitted PSF, and what the refit showed."""

    start: Psf  # the first PSF that did best
    psf: Psf
    stretched: Psf | None  # for molecules that vary, but are too few to show how
    tolerance: float  # the fitter's
    better: bool  # than the PSF it began from, on the held-out frames
    molecules: int
    noise_error: float  # relative L2 error from noise alone
    last_change: float  # relative size of the last round's correction
    chi_square: float
    saturated: float  # share of the molecules that reach the camera's limit
    pairs: Pairs


@dataclass(frozen=True)
class Frames:
    """A sample's clips, split into those that teach the PSF and those that test it."""

    tracks: list[Track]
    held_out: list[Clip]

    @classmethod
    def of(cls, sample: Sample, fitter: Fitter, frames: float) -> Frames:
        """About so many `frames` of tiles, from as much of the field as can be."""
        length = len(sample.clips[0].frames)
        count = max(2 * math.ceil(frames / 2 / length), min(sample.tiles, int(frames / SHORTEST_STRETCH)))
        clips = scattered(sample.clips, count)
        clips = [clip.part(slice(max(SHORTEST_STRETCH, round(frames / len(clips))))) for clip in clips]
        stills = thread_map(lambda clip: settle_still_image(clip, fitter.within(clip.window), len(clip.frames)), clips)
        splits = [len(clip.frames) - max(1, round(HELD_OUT * len(clip.frames))) for clip in clips]
        return cls(
            [Track(clip.part(slice(n)), still) for clip, still, n in zip(clips, stills, splits, strict=True)],
            [clip.part(slice(n, None)) for clip, n in zip(clips, splits, strict=True)],
        )

    def tests(self) -> list[Track]:
        return [Track(clip, track.still) for clip, track in zip(self.held_out, self.tracks, strict=True)]


def refit_psf(
    psf: Psf,
    sample: Sample,
    sigma: float,
    progress: Progress,
    *,
    rivals: Sequence[np.ndarray | None] = (),
    larger: Callable[[], Sample] | None = None,
    learn: bool = True,
) -> Refit | None:
    """Alternate between fitting molecules and correcting a rigid PSF. None where there are too few molecules.

    The `rivals` compete with it first. It gains places and shapes where the molecules need them, and with places
    a `larger` sample is taken. Unless it may `learn`, one round is run, for what that shows.
    """
    progress.stage("Refitting the PSF to molecules")
    fitter, frames = prepared(psf, sample, sigma, progress)
    if (start := best_start(psf, rivals, frames.tests(), fitter)) is not psf:
        fitter, frames = prepared(start, sample, sigma, progress)
    psf = start.oversampled(OVERSAMPLING)
    first = Round.of(frames.tracks, psf if psf.varies_over_field else replace(psf, bounds=sample.bounds), fitter)
    try:
        step = settle(Step.of(first), progress, MOST_ROUNDS if learn else 1)
        flexible = _flexible(step, first.psf, progress) if learn else None
        if flexible is not None:
            fitted, tracks = flexible.fitted, step.fitted.fresh_tracks()
            if flexible.psf.varies_over_field and larger is not None:
                wanted = MOST_MOLECULES / (1 + flexible.psf.shape_count) * fitted.frames / fitted.count
                frames = Frames.of(larger(), fitted.fitter, wanted)
                tracks = frames.tracks
                progress.stage("Refitting the PSF over the field")
            last = TOLERANCES[0] if flexible.psf.shape_count else 0.0
            step = over_field(flexible, (TOLERANCES[0], last), progress, tracks)
        if learn and (step.psf.shape_count or step.fitted.plainly_splits_molecules()):
            step = _tolerant(step, progress)
        return _tested(start, first, step, frames.held_out, progress)
    except NoSpot:
        return None


def prepared(
    psf: Psf, sample: Sample, sigma: float, progress: Progress, molecules: int = MOST_MOLECULES
) -> tuple[Fitter, Frames]:
    """A fitter with the sample's noise, and frames that hold about so many `molecules`."""
    fitter, per_frame = calibrate(sample, sigma, Spot.of(psf), progress.check, CALIBRATION_PIXELS)
    return fitter, Frames.of(sample, fitter, molecules / (per_frame + 1e-3))


def _flexible(rigid: Step, start: Psf, progress: Progress) -> Step | None:
    """A rough PSF with places or shapes, from a part of the frames. None where one image serves all molecules."""
    step, powers = rigid, with_field(rigid.fitted)
    if len(powers) > 1:
        progress.stage("Refitting the PSF over the field")
        tracks = rigid.fitted.fresh_tracks(FIELD_MOLECULES)
        step = over_field(Step.of(rigid.fitted, powers), (0.4, 0.2, 0.08), progress, tracks)
        if not step.fitted.splits_molecules():
            step = over_field(step, [0.0], progress)
    if step.fitted.splits_molecules() and step.fitted.count > 1.5 * MOLECULES_PER_SHAPE:
        progress.stage("Learning the molecules' shapes")
        shaped = learn_shapes(step.fitted, start, progress)
        sigma = shaped.fitted.fitter.spot.sigma
        if step.fitted.plainly_splits_molecules() or is_defocus(shaped.psf, sigma, progress.check):
            step = shaped
    return step if len(step.psf.terms) > 1 else None


def _tolerant(step: Step, progress: Progress) -> Step:
    """With the least tolerance that keeps molecules whole, whatever the PSF has failed to learn of them."""
    for tolerance in (t for t in TOLERANCES if t > step.fitted.fitter.tolerance):
        if not step.fitted.splits_molecules(margin=0):
            break
        fitted = step.anew(progress, tolerance)
        if fitted.pairs.doubling(margin=0) < 0.85 * step.fitted.pairs.doubling(margin=0):
            step = Step.of(fitted)
    return step


def _tested(start: Psf, first: Round, step: Step, clips: list[Clip], progress: Progress) -> Refit:
    """The last word, which the held-out `clips` join once they have judged it."""
    fitted = step.fitted
    tracks = [Track(clip, track.still) for clip, track in zip(clips, fitted.tracks(), strict=True)]
    held_out, better = step.anew(progress, fitted.fitter.tolerance, tracks), True
    more = Sums.of(held_out, step.psf.powers, held_out.shapes)
    if len(step.psf.terms) == 1:
        before = sum(thread_map(lambda t: first.fitter.cost(t.still.fit(t.clip, first.fitter)), tracks))
        promised = _promised_gain(first.psf.samples(), step.psf.samples(), more.weights.sum(axis=0))
        better = before - held_out.cost() > LEAST_GAIN * promised
    regression, listed = Regression.of(step.sums + more), fitted
    psf = depths_aligned(regression.psf() or step.psf, fitted.fitter.spot.sigma, progress.check)
    if not better and fitted.pairs.crowding() < SPARSE:
        better = regression.noise_error < PRECISE
    if len(psf.terms) == 1 and fitted.fitter.tolerance > TOLERANCES[1]:
        listed = stretched(replace(step, psf=psf.centred()), fitted.fitter.tolerance / 2, progress)
    return Refit(
        start,
        psf,
        None if listed is fitted else listed.psf,
        listed.fitter.tolerance,
        better,
        fitted.count + held_out.count,
        regression.noise_error,
        step.change,
        held_out.chi_square(),
        fitted.saturated_share(),
        listed.pairs,
    )


def _promised_gain(before: np.ndarray, after: np.ndarray, weight: np.ndarray) -> float:
    """The fall in χ² that the change of PSF would bring if it were all true."""
    scale = np.sum(weight * before * after) / np.sum(weight * before**2 + 1e-30)
    return float(np.sum(weight * (after - scale * before) ** 2)) * (BINS / OVERSAMPLING) ** 2

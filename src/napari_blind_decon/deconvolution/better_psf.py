"""The test that says which of two PSFs explains a movie better.

A residual can't tell: several narrow spots add up to any wide one, and one wide spot covers several neighbours. So the
same frames are fitted with molecules of each PSF, anywhere between the pixels, and each molecule is charged for. A low
charge favours the narrower PSF and a high one the wider, and the better PSF is the one that wins at both.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..fitting.fit import Fit, Fitter
from ..fitting.still_image import with_still_image
from ..model.calibration import Channel
from ..model.images.measures import upsampled
from ..model.likelihood import THRESHOLD, Likelihood, penalty
from ..model.psf import OVERSAMPLING, Psf
from ..parallel import thread_map
from ..preprocess.frames import spread
from ..preprocess.sample import Clip, scattered, take_sample
from ..preprocess.view import View
from ..progress import Progress
from ..report import BetterPsf, Undecided

SAMPLE_PIXELS = 2**21
MOLECULES = 4000  # about so many are fitted, where the sample has them
FEWEST_CLIPS, MOST_CLIPS = 4, 16
CLIP_FRAMES = 16  # the least that make a further clip worth measuring its background
GLANCED_FRAMES = 4  # of a clip, which show how crowded it is
FEWEST_MOLECULES = 30
# Of χ², for each molecule. The low charge is what one must explain to be found in bare noise. The high one is twice
# that, or a share of the average molecule's signal, since bright ones gain more by being split.
LOW_CHARGE = THRESHOLD**2
HIGH_CHARGE = 2 * LOW_CHARGE
HIGH_SHARE = 0.05
MOST_SPOTS = 10  # into which a molecule is split; a PSF that finds still fewer than the other has missed them
FALSE_ALARMS = 0.001  # the chance that noise alone gives a PSF its lead
LEAST_LEAD = 0.005  # of the molecules' signal, which is what a PSF that is about 5% off leaves unexplained
RINGING = 0.005  # of the peak; an interpolated PSF that dips further below zero was too coarsely sampled


@dataclass(frozen=True)
class Explanation:
    """An explanation holds what the molecules of one PSF make of some frames, with a value for each frame."""

    chi_square: np.ndarray  # of what they leave
    molecules: np.ndarray  # how many it took
    signal: np.ndarray  # the χ² of their own light

    def cost(self, charge: float) -> np.ndarray:
        """Return each frame's χ², with this `charge` for each of its molecules."""
        return self.chi_square + charge * self.molecules


@dataclass(frozen=True)
class Decision:
    """A decision names the better PSF, or says why neither is."""

    better: BetterPsf | None = None
    undecided: Undecided | None = None
    recovered_spots: int | None = None  # how many molecules each PSF took
    supplied_spots: int | None = None


@dataclass(frozen=True)
class PsfContest:
    """A trial holds all that is the same for both PSFs: the frames, their noise, and what counts as a molecule."""

    clips: list[Clip]
    frames: int  # that are fitted of each; the rest only show its background
    likelihood: Likelihood
    least_snr: float  # of a molecule
    progress: Progress

    @classmethod
    def of(cls, view: View, psf: Psf, likelihood: Likelihood, progress: Progress) -> PsfContest:
        """Return a trial on frames from all over the view, which hold enough molecules of about this PSF."""
        clips = take_sample(view.recorded, view.camera(progress), SAMPLE_PIXELS, progress).clips
        fitter = Fitter.of(psf, replace(likelihood, mismatch=0.0), progress.check)  # a mismatch excuses a wrong PSF
        glanced = [clip.part(spread(GLANCED_FRAMES, len(clip.times))) for clip in scattered(clips, FEWEST_CLIPS)]
        found = sum(len(fit.molecules) for fit in thread_map(fitter.fit_clip, glanced))
        frames = MOLECULES * sum(len(clip.times) for clip in glanced) / max(found, 1)
        clips = scattered(clips, int(np.clip(frames / CLIP_FRAMES, FEWEST_CLIPS, MOST_CLIPS)))
        least_snr = likelihood.least_snr(THRESHOLD, fitter.spot.extent)
        return cls(clips, max(round(frames / len(clips)), GLANCED_FRAMES), fitter.likelihood, least_snr, progress)

    def explained_by(self, psf: Psf) -> Explanation:
        """Return what the PSF's molecules make of the frames, above the background that suits this PSF."""
        fitter = Fitter.of(psf, self.likelihood, self.progress.check)
        # Haze raises the threshold more for a wide spot, which would leave the faint molecules to the narrow one.
        raised = self.likelihood.least_snr(THRESHOLD, fitter.spot.extent) - THRESHOLD
        fitter = replace(fitter, threshold=self.least_snr - raised)

        def fitted(clip: Clip) -> np.ndarray:
            clip = with_still_image(clip, fitter)[0]
            return _by_frame(fitter.fit_clip(clip.part(spread(self.frames, len(clip.times)))))

        parts = []
        for part in thread_map(fitted, self.clips, balanced=True):
            parts.append(part)
            self.progress.advance()
        return Explanation(*np.hstack(parts))


def better_psf(view: View, channel: Channel, supplied: np.ndarray, progress: Progress) -> Decision:
    """Return whether the channel's average PSF or the `supplied` image explains a sample of the frames better."""
    if channel.has_failed or channel.likelihood is None:
        return Decision(undecided="no psf")
    # Both are taken on the camera's pixels, so that neither wins by being known more finely.
    forms = [_between_pixels(psf) for psf in (channel.average.compact().image(), supplied)]
    trial = PsfContest.of(view, forms[0][0], channel.likelihood, progress)
    progress.stage("Testing which PSF is better", len(trial.clips) * sum(map(len, forms)))
    own, other = (min(map(trial.explained_by, psfs), key=lambda each: each.cost(LOW_CHARGE).sum()) for psfs in forms)
    decision = decided(own, other)
    if decision.better == "supplied" and channel.shaped.shape_count:
        # A narrow spot fits the molecules in focus, or single lobes, better than the true average of all shapes does.
        progress.stage("Testing the molecules' own shapes", len(trial.clips))
        if decided(trial.explained_by(channel.shaped), other).better != "supplied":
            return replace(decision, better=None, undecided="shapes")
    return decision


def decided(recovered: Explanation, supplied: Explanation) -> Decision:
    """Return the decision between two explanations of the same frames."""
    counts = int(recovered.molecules.sum()), int(supplied.molecules.sum())
    if max(counts) < FEWEST_MOLECULES or len(recovered.molecules) < 2:
        return Decision(None, "few molecules", *counts)
    signal = max(recovered.signal.sum(), supplied.signal.sum())
    molecules = max(min(counts), max(counts) / MOST_SPOTS)
    charges = LOW_CHARGE, max(HIGH_CHARGE, HIGH_SHARE * signal / molecules)
    low, high = (_leader(supplied.cost(charge) - recovered.cost(charge), signal) for charge in charges)
    if low is not None and low == high:
        return Decision(low, None, *counts)
    return Decision(None, "trade-off" if low and high else "alike", *counts)


def _leader(leads: np.ndarray, signal: float) -> BetterPsf | None:
    """Return the PSF that is clearly ahead, if one is, from the recovered one's lead in each frame."""
    error = leads.std(ddof=1) * len(leads) ** 0.5
    chance = special.stdtrit(len(leads) - 1, 1 - FALSE_ALARMS) * error
    if abs(leads.sum()) <= max(chance, LEAST_LEAD * signal):
        return None
    return "recovered" if leads.sum() > 0 else "supplied"


def _between_pixels(psf: np.ndarray) -> list[Psf]:
    """Return the ways in which a PSF may go on between its pixels.

    Where the pixels are fine enough there is one. Otherwise that one rings, and the PSF's square root, which is
    wider, may be the better thing to interpolate.
    """
    forms = [upsampled(psf.astype(float), OVERSAMPLING)]
    if forms[0].min() < -RINGING * forms[0].max():
        forms.append(upsampled(np.sqrt(psf.astype(float)), OVERSAMPLING) ** 2)
    return [Psf.rigid(form, OVERSAMPLING) for form in forms]


def _by_frame(fit: Fit) -> np.ndarray:
    """Return the fields of an `Explanation` as rows. Molecules that choose their shapes pay for that in χ²."""
    likelihood = fit.fitter.likelihood
    pairs = zip(fit.residual[:, None], fit.variance[:, None], strict=True)
    chi_square = np.array([likelihood.chi_square(residual, variance) for residual, variance in pairs])
    molecules = np.bincount(fit.molecules.frame, minlength=len(fit.frames))
    if fit.fitter.psf.shape_count and len(fit.molecules):
        chi_square += molecules * ((fit.cost() - chi_square.sum()) / len(fit.molecules) - penalty(0))
    signal = np.sum(likelihood.haze.whitened(fit.light) ** 2 * fit.weight, axis=(1, 2), dtype=float)
    return np.array([chi_square, molecules, signal])

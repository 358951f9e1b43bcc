"""The frames that a PSF is learnt from, and the one test that chooses between PSFs on frames that took no part."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..fitting.fit import Fitter
from ..fitting.spot import Spot
from ..fitting.still_image import PROBE_FRAMES, SHORTEST_STRETCH, with_still_image
from ..model.haze import Haze
from ..model.images.measures import psf_error
from ..model.likelihood import THRESHOLD, Likelihood, penalty
from ..model.psf import Psf
from ..parallel import thread_map
from ..preprocess.camera import Camera
from ..preprocess.frames import spread
from ..preprocess.sample import Clip, Sample, scattered
from ..progress import Progress
from .fitted_sample import FittedSample
from .noise import MOST_MISMATCH, rough_likelihood, rough_sensor, with_haze

PROBE_PIXELS = 2**17
FEWEST_PROBES = 4
HELD_OUT = 0.2  # of each clip's frames
# A PSF that is too wide gains a little just by merging neighbours. So a candidate must gain this share of what its
# average image would, if that were the true one.
LEAST_GAIN = 1 / 3
GLANCED_FRAMES = 6  # of each clip, on which a rough PSF is tried
# Times the current PSF's χ². Rough masks of seven masked movies left 0.8 to 1.0, and of four plain ones 1.23 to 4.5.
HOPELESS = 1.15


@dataclass(frozen=True)
class TrainTestSplit:
    """A split holds the clips that a PSF is learnt from, and held-out ones on which two PSFs are compared."""

    clips: list[Clip]
    held_out: list[Clip]
    likelihood: Likelihood
    progress: Progress
    probed: FittedSample  # a few of the sample's frames

    @classmethod
    def begun(cls, psf: Psf, sample: Sample, camera: Camera, molecules: int, progress: Progress) -> TrainTestSplit:
        """Return a split with about so many `molecules`, and with the likelihood that a few frames show."""
        each = min(PROBE_FRAMES, len(sample.clips[0].frames)) * sample.clips[0].frames[0].size
        clips = scattered(sample.clips, max(FEWEST_PROBES, PROBE_PIXELS // each))
        thick = Haze.thick(Spot.of(psf).sigma)
        likelihood = replace(rough_likelihood(_probes(clips), camera.sensor, camera.sigma), haze=thick)
        probed = FittedSample.of(_probes(_with_stills(clips, psf, likelihood, progress)), psf, likelihood, progress)
        likelihood = replace(with_haze(probed), sensor=rough_sensor(probed))
        return cls.of(psf, sample, likelihood, molecules, progress, probed)

    @classmethod
    def of(
        cls,
        psf: Psf,
        sample: Sample,
        likelihood: Likelihood,
        molecules: int,
        progress: Progress,
        probed: FittedSample | None = None,
    ) -> TrainTestSplit:
        """Return a split with about so many `molecules`, where the likelihood is known."""
        probed = probed or FittedSample.of(_probes(scattered(sample.clips, FEWEST_PROBES)), psf, likelihood, progress)
        clips = _some_frames(sample.clips, molecules * probed.frames / (probed.count + 0.1), SHORTEST_STRETCH)
        clips = _with_stills(clips, psf, likelihood, progress)
        held = [np.abs(np.arange(len(c.times)) - len(c.times) // 2) <= HELD_OUT / 2 * len(c.times) for c in clips]
        training, held_out = ([c.part(m == side) for c, m in zip(clips, held, strict=True)] for side in (False, True))
        return cls(training, held_out, likelihood, progress, probed)

    def shortened(self, molecules: int) -> TrainTestSplit:
        """Return the split cut down to about so many `molecules`."""
        frames = molecules * self.probed.frames / (self.probed.count + 0.1)
        if frames >= sum(len(clip.times) for clip in self.clips):
            return self
        held_out = _some_frames(self.held_out, HELD_OUT * frames, PROBE_FRAMES // 2)
        return replace(self, clips=_some_frames(self.clips, frames, PROBE_FRAMES), held_out=held_out)

    def may_prefer(self, rough: Psf, current: Psf) -> bool:
        """Return whether a PSF is worth refining, by a glance at a few frames.

        A hopeless one is also slow to fit with.
        """
        clips = [clip.part(spread(GLANCED_FRAMES, len(clip.times))) for clip in scattered(self.held_out, 3)]
        likelihood = replace(self.likelihood, mismatch=0.0)
        new, old = (FittedSample.of(clips, psf, likelihood, self.progress).chi_square() for psf in (rough, current))
        return new < HOPELESS * old

    def prefers(self, candidate: Psf, current: Psf, likelihood: Likelihood) -> bool:
        """Return whether the held-out frames are likelier with the candidate PSF than with the current one."""
        likelihood = replace(likelihood, mismatch=0.0)
        new, old = (FittedSample.of(self.held_out, psf, likelihood, self.progress) for psf in (candidate, current))
        spot, plain = (np.sum(each.pattern**2) for each in (new.fitter.spot, new.fitter.plain))
        signal = sum(float(np.vdot(fit.light**2, fit.weight)) for fit in new.fits) * spot / plain
        promised = psf_error(new.fitter.spot.pattern, old.fitter.spot.pattern) ** 2 * signal
        promised *= min(1, old.pairs.neighbours())
        if candidate.has_lobes:  # the current PSF can give each lobe a row of its own, and so leaves less to gain
            promised *= min(1, new.count / max(old.count, 1))
        # Each split detection that is clearly one PSF's fault also gives back what a split can gain.
        fewer = old.split_detections - new.split_detections
        chance = 3 * math.sqrt(old.split_detections + new.split_detections)
        spared = (fewer - np.clip(fewer, -chance, chance)) * MOST_MISMATCH**2 * signal / max(new.count, 1)
        return bool(_cost(old) - _cost(new) + spared > LEAST_GAIN * promised)


def _some_frames(clips: list[Clip], frames: float, fewest: int) -> list[Clip]:
    """Return about so many frames from all over the field and the movie, and at least the `fewest` of each clip."""
    tiles = len({tuple(span.start for span in clip.window) for clip in clips})
    clips = scattered(clips, max(2 * math.ceil(frames / 2 / len(clips[0].times)), min(tiles, int(frames / fewest))))
    return [clip.part(spread(max(fewest, round(frames / len(clips))), len(clip.times))) for clip in clips]


def _probes(clips: list[Clip]) -> list[Clip]:
    return [clip.part(spread(PROBE_FRAMES, len(clip.times))) for clip in clips]


def _with_stills(clips: list[Clip], psf: Psf, likelihood: Likelihood, progress: Progress) -> list[Clip]:
    """Return the clips with their still images measured."""
    fitter = Fitter.of(psf, likelihood, progress.check)
    return list(thread_map(lambda clip: with_still_image(clip, fitter)[0], clips, balanced=True))


def _cost(fitted: FittedSample) -> float:
    """Return −2 log of the evidence for a PSF.

    A wrong PSF fits well by splitting molecules, so each split detection costs as much as a molecule found in bare
    noise.
    """
    return sum(thread_map(lambda fit: fit.cost(), fitted.fits)) + (THRESHOLD**2 - penalty(0)) * fitted.split_detections

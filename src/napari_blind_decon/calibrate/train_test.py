"""The frames that a PSF is learnt from, and the one test that chooses between PSFs on frames that took no part."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from ..fitting.fit import Fitter
from ..fitting.spot import Spot
from ..fitting.still_image import PROBE_FRAMES, with_still_image
from ..model.haze import Haze
from ..model.images.measures import psf_error
from ..model.likelihood import THRESHOLD, Likelihood, penalty
from ..model.psf import Psf
from ..parallel import cached, meanwhile, thread_map
from ..preprocess.camera import Camera
from ..preprocess.frames import spread
from ..preprocess.sample import Clip, Sample, scattered
from ..progress import Progress
from .fitted_sample import CROWDED, FittedSample, faintest_mode_of
from .noise import MOST_MISMATCH, rough_likelihood, rough_sensor, with_haze

PROBE_PIXELS = 2**17
FEWEST_PROBES = 4
FEWEST_FRAMES = 20  # of a clip, where it has them
HELD_OUT = 0.2  # of each clip's frames
# A PSF that is too wide gains a little just by merging neighbours. So a candidate must gain this share of what its
# average image would, if that were the true one.
LEAST_GAIN = 1 / 3
GLANCED_MOLECULES = 2000
GLANCED_FRAMES = 6  # of each clip, on which a rough PSF is tried
# Times the current PSF's χ². Rough masks of seven masked movies left 0.8 to 1.0, and of four plain ones 1.23 to 4.5.
HOPELESS = 1.15


@dataclass
class StillClips:
    """A sample's clips. Each one's still image is measured once, when it is first wanted."""

    raw: list[Clip]
    psf: Psf
    likelihood: Likelihood
    progress: Progress
    most_molecules: float = math.inf
    measured: dict[int, Clip] = field(default_factory=dict)

    def measure(self, numbers: list[int]) -> FittedSample:
        """Measure these clips, and return the fit of the few frames on which that was done."""
        fitter = Fitter.of(self.psf, self.likelihood, self.progress.check, faintest_mode_of(self.psf))
        answers = list(thread_map(lambda i: with_still_image(self.raw[i], fitter), numbers, balanced=True))
        clips = [clip for clip, _, _ in answers]
        self.measured.update(zip(numbers, clips, strict=True))
        probes = [clip.part(spread(PROBE_FRAMES, len(clip.times))) for clip in clips]
        return FittedSample(self.psf, fitter, probes, [fit for _, _, fit in answers])

    def scattered(self, count: int) -> list[Clip]:
        """Return so many of the clips, from all over the field and the movie."""
        numbers = scattered(list(range(len(self.raw))), count)
        if missing := [i for i in numbers if i not in self.measured]:
            self.measure(missing)
        return [self.measured[i] for i in numbers]


@dataclass(frozen=True)
class TrainTestSplit:
    """A split holds the frames that a PSF is learnt from, and held-out ones on which two PSFs are compared."""

    source: StillClips
    probed: FittedSample  # a few of the sample's frames
    molecules: int  # about so many lie in both sets of frames together, if the sample has them
    # The fits of the held-out frames so far, since the best PSF meets one candidate after another.
    _tested: list[FittedSample] = field(default_factory=list, init=False)

    @classmethod
    def begun(cls, psf: Psf, sample: Sample, camera: Camera, molecules: int, progress: Progress) -> TrainTestSplit:
        """Return a split with about so many `molecules`, and with the likelihood that a few frames show."""
        each = min(PROBE_FRAMES, len(sample.clips[0].frames)) * sample.clips[0].frames[0].size
        numbers = scattered(list(range(len(sample.clips))), max(FEWEST_PROBES, PROBE_PIXELS // each))
        probes = [clip.part(spread(PROBE_FRAMES, len(clip.times))) for clip in map(sample.clips.__getitem__, numbers)]
        thick = Haze.thick(Spot.of(psf).sigma)
        likelihood = replace(rough_likelihood(probes, camera.sensor, camera.sigma), haze=thick)
        source = StillClips(sample.clips, psf, likelihood, progress, sample.most_molecules)
        probed = source.measure(numbers)
        if probed.pairs.neighbours() > CROWDED:  # the rough likelihood has left many of them in the still images
            probed = FittedSample.of(probed.clips, psf, likelihood, progress)
            source.measured.clear()
        source.likelihood = replace(with_haze(probed), sensor=rough_sensor(probed))
        return cls(source, probed, molecules)

    @classmethod
    def of(cls, psf: Psf, sample: Sample, likelihood: Likelihood, molecules: int, progress: Progress) -> TrainTestSplit:
        """Return a split with about so many `molecules`, where the likelihood is known."""
        source = StillClips(sample.clips, psf, likelihood, progress, sample.most_molecules)
        return cls(source, source.measure(scattered(list(range(len(sample.clips))), FEWEST_PROBES)), molecules)

    def resized(self, molecules: int) -> TrainTestSplit:
        """Return the split with about so many `molecules`."""
        return replace(self, molecules=molecules)

    @property
    def likelihood(self) -> Likelihood:
        return self.source.likelihood

    @property
    def progress(self) -> Progress:
        return self.source.progress

    @property
    def _frames(self) -> float:
        return min(self.molecules, self.source.most_molecules) * self.probed.frames / (self.probed.count + 0.1)

    @property
    def is_everything(self) -> bool:
        return self._frames >= sum(len(clip.times) for clip in self.source.raw)

    @cached
    def _whole_clips(self) -> list[Clip]:
        """Return enough clips for the frames, and one of each tile where that leaves each enough frames."""
        raw = self.source.raw
        tiles = len({tuple(span.start for span in clip.window) for clip in raw})
        needed = 2 * math.ceil(self._frames / 2 / len(raw[0].times))
        return self.source.scattered(max(needed, min(tiles, int(self._frames / FEWEST_FRAMES)), FEWEST_PROBES))

    def _side(self, is_held_out: bool) -> list[Clip]:
        """Return the middle of each clip, or the rest of it, thinned to this split's share of frames."""
        each = max(FEWEST_FRAMES, self._frames / len(self._whole_clips))
        parts = []
        for clip in self._whole_clips:
            length = len(clip.times)
            is_middle = np.abs(np.arange(length) - length // 2) <= HELD_OUT / 2 * length
            own = np.flatnonzero(is_middle == is_held_out)
            parts.append(clip.part(own[spread(math.ceil(len(own) * min(each / length, 1)), len(own))]))
        return parts

    @cached
    def clips(self) -> list[Clip]:
        return self._side(is_held_out=False)

    @cached
    def glance(self) -> list[Clip]:
        """Return enough of the training frames for a first, rough fit."""
        frames = sum(len(clip.times) for clip in self.clips)
        share = min(GLANCED_MOLECULES * self.probed.frames / (self.probed.count + 0.1) / frames, 1)
        if share > 0.7:
            return self.clips
        return [
            clip.part(spread(max(math.ceil(share * len(clip.times)), PROBE_FRAMES), len(clip.times)))
            for clip in self.clips
        ]

    @cached
    def held_out(self) -> list[Clip]:
        return self._side(is_held_out=True)

    def tested(self, psf: Psf, likelihood: Likelihood, progress: Progress) -> FittedSample:
        """Return the held-out frames fitted with this PSF."""
        for fitted in self._tested:
            own = fitted.likelihood
            if fitted.psf is psf and (own.haze, own.mismatch) == (likelihood.haze, likelihood.mismatch):
                return fitted
        self._tested.append(fitted := FittedSample.of(self.held_out, psf, likelihood, progress))
        return fitted

    @contextmanager
    def testing(self, psf: Psf, likelihood: Likelihood) -> Iterator[None]:
        """Fit the held-out frames with the current PSF while the block learns its rival."""
        with meanwhile(lambda: self.tested(psf, replace(likelihood, mismatch=0.0), self.progress.quiet())) as wait:
            yield
            wait()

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
        new, old = (self.tested(psf, likelihood, self.progress) for psf in (candidate, current))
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


def _cost(fitted: FittedSample) -> float:
    """Return −2 log of the evidence for a PSF.

    A wrong PSF fits well by splitting molecules, so each split detection costs as much as a molecule found in bare
    noise.
    """
    return sum(thread_map(lambda fit: fit.cost(), fitted.fits)) + (THRESHOLD**2 - penalty(0)) * fitted.split_detections

"""How many steps a movie's frames should get: as many as still help to predict pixels that were hidden."""

from __future__ import annotations

import numpy as np

from ...model.psf import Psf
from ...model.sensor import Sensor
from ...parallel import thread_map
from ...preprocess.frames import spread
from ...preprocess.sample import Clip, Sample, scattered
from ...progress import Progress
from .blur import FineBlur
from .solver import Deconvolution

# An average gains from more steps than any one frame does, since their noise cancels. So there is a least number.
FEWEST_STEPS = 20
MORE_STEPS = 10
MOST_STEPS = 80
LEAST_GAIN = 0.07  # of the hidden pixels' χ², for which more steps are taken
HIDDEN = 0.08  # share of the pixels
CLIPS = 4
PIXELS = 2**16  # of all clips together
FACTOR = 3  # the answer hardly depends on the grid


def trial_clips(sample: Sample) -> list[Clip]:
    """Return the few frames, from all over the sample, on which a solve is tried."""
    clips = scattered(sample.clips, CLIPS)
    frames = max(2, PIXELS // (len(clips) * clips[0].frames[0].size))
    return [clip.part(spread(frames, len(clip.frames))) for clip in clips]


def psf_of(clip: Clip, psf: Psf) -> Psf:
    """Return the PSF in the middle of a clip."""
    return psf.at(*((span.start + span.stop - 1) / 2 for span in clip.window))


class _Trial:
    def __init__(self, clip: Clip, psf: Psf, sensor: Sensor) -> None:
        blur = FineBlur.of(psf_of(clip, psf), FACTOR, clip.frames.shape[1:])
        hidden = np.random.default_rng(0).random(clip.frames.shape) < HIDDEN
        self._solve = Deconvolution(blur, sensor, clip.frames, clip.background.smooth, ~hidden & ~clip.saturated)
        self._whole = Deconvolution(blur, sensor, clip.frames, clip.background.smooth, ~clip.saturated).light()
        variance = sensor.variance_at(clip.background.smooth + clip.frames)
        self._weight = (hidden & ~clip.saturated & (self._whole**2 > 4 * variance) & (self._whole > 0)) / variance

    def after(self, steps: int, progress: Progress) -> float:
        self._solve.advance(steps, progress.check)
        return float(np.sum(self._weight * (self._whole - self._solve.model()) ** 2))


def choose_steps(clips: list[Clip], psf: Psf, sensor: Sensor, progress: Progress) -> int:
    progress.stage("Choosing the number of steps")
    trials = [_Trial(clip, psf, sensor.within(clip.window)) for clip in clips]
    steps = FEWEST_STEPS
    misfit = sum(thread_map(lambda trial: trial.after(FEWEST_STEPS, progress), trials))
    while steps < MOST_STEPS:
        earlier = misfit
        misfit = sum(thread_map(lambda trial: trial.after(MORE_STEPS, progress), trials))
        if not misfit < (1 - LEAST_GAIN) * earlier:
            break
        steps += MORE_STEPS
    return steps

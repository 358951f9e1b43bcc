"""Settling the still image and the noise model, each of which is measured best once the molecules are taken out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..camera.frames import spread
from ..camera.noise import fit_noise
from ..camera.sample import Clip, Sample, scattered
from ..parallel import thread_map
from .fit import Fit, Fitter
from .spot import Spot
from .still_image import StillImage

PROBE_FRAMES, MOST_PASSES = 16, 6
FEWEST_CLIPS = 6  # so that the noise is the whole field's
SETTLED = 0.4  # of the noise; after a smaller correction, the next is negligible


def settle_still_image(clip: Clip, fitter: Fitter, stretch: int, *, find_beads: bool = False) -> StillImage:
    """The still image of a clip that was taken from a `stretch` of frames."""
    # Molecules under a raised threshold are still molecules, and no part of the still image.
    fitter = replace(fitter, threshold=min(fitter.threshold, Fitter.threshold))
    still, start = StillImage.of(clip, fitter, stretch, find_beads), None
    probe = clip.part(spread(PROBE_FRAMES, len(clip.frames)))
    for _ in range(MOST_PASSES):
        fit = still.fit(probe, fitter, start)
        (still, correction), start = still.corrected(fit), fit.molecules
        if correction < SETTLED:
            break
    return still


def calibrate(sample: Sample, sigma: float, spot: Spot, check: Callable[[], None], pixels: int) -> tuple[Fitter, float]:
    """A fitter with the noise that about `pixels` of the sample show without molecules, and molecules per frame."""
    area = sample.clips[0].frames[0].size
    clips = scattered(sample.clips, max(FEWEST_CLIPS, pixels // (area * PROBE_FRAMES)))
    probes = [clip.part(spread(max(8, pixels // (area * len(clips))), len(clip.frames))) for clip in clips]
    counts = [probe.frames + probe.background for probe in probes]
    rough = Fitter(spot, fit_noise([probe.frames for probe in probes], counts, sigma), check=check)

    def fitted(i: int) -> Fit:
        local = rough.within(probes[i].window)
        return settle_still_image(probes[i], local, len(clips[i].frames)).fit(probes[i], local)

    fits = list(thread_map(fitted, range(len(probes))))
    residuals = [fit.residual for fit in fits]
    noise = fit_noise(residuals, list(map(np.subtract, counts, residuals)), sigma)
    return replace(rough, noise=noise), sum(len(fit.molecules) for fit in fits) / sum(map(len, residuals))

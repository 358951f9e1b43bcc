"""Settling the still image and the noise model, each of which is measured best once the molecules are taken out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..camera.frames import spread
from ..camera.noise import fit_noise
from ..camera.sample import Clip
from .fit import Fitter
from .spot import Spot
from .still_image import StillImage

PROBE_FRAMES, MOST_PASSES = 16, 6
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


def calibrate(clip: Clip, sigma: float, spot: Spot, check: Callable[[], None], pixels: int) -> tuple[Fitter, float]:
    """A fitter with the noise that about `pixels` of a clip show without their molecules, and molecules per frame."""
    probe = clip.part(spread(max(4, pixels // clip.frames[0].size), len(clip.frames)))
    counts = probe.frames + probe.background
    rough = Fitter(spot, fit_noise(probe.frames, counts, sigma), check=check)
    fit = settle_still_image(probe, rough, len(clip.frames)).fit(probe, rough)
    noise = fit_noise(fit.residual, counts - fit.residual, sigma)
    return replace(rough, noise=noise), len(fit.molecules) / len(probe.frames)

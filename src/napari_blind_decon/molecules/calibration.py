"""Settling the backdrop and the noise model, each of which is measured best once the molecules are taken out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..camera.frames import spread
from ..camera.noise import fit_noise
from ..camera.sample import Clip
from .backdrop import Backdrop
from .fit import Fitter
from .spot import Spot

PROBE_FRAMES, MOST_PASSES = 16, 6
SETTLED = 0.4  # of the noise; after a smaller correction, the next is negligible


def settle_backdrop(clip: Clip, fitter: Fitter, stretch: int, *, find_beads: bool = False) -> Backdrop:
    """The backdrop of a clip that was taken from a `stretch` of frames."""
    # Molecules under a raised threshold are still molecules, not backdrop.
    fitter = replace(fitter, threshold=min(fitter.threshold, Fitter.threshold))
    backdrop, start = Backdrop.of(clip, fitter, stretch, find_beads), None
    probe = clip.part(spread(PROBE_FRAMES, len(clip.frames)))
    for _ in range(MOST_PASSES):
        fit = backdrop.fit(probe, fitter, start)
        (backdrop, correction), start = backdrop.corrected(fit), fit.molecules
        if correction < SETTLED:
            break
    return backdrop


def calibrate(clip: Clip, sigma: float, spot: Spot, check: Callable[[], None], pixels: int) -> tuple[Fitter, float]:
    """A fitter with the noise that about `pixels` of a clip show without their molecules, and molecules per frame."""
    probe = clip.part(spread(max(4, pixels // clip.frames[0].size), len(clip.frames)))
    counts = probe.frames + probe.background
    rough = Fitter(spot, fit_noise(probe.frames, counts, sigma), check=check)
    fit = settle_backdrop(probe, rough, len(clip.frames)).fit(probe, rough)
    noise = fit_noise(fit.residual, counts - fit.residual, sigma)
    return replace(rough, noise=noise), len(fit.molecules) / len(probe.frames)

"""Movies whose dark pixels were cut off, as when a median is subtracted and what is negative becomes zero.

Half of the noise is then gone, which would pass for a lower noise, a steeper gain and narrower spots. A clipped pixel
says only that it lay below the floor, so it is given a value that noise could have left there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from ..findings import Finding, notice
from ..progress import Progress
from ..stack import LazyStack
from .frames import blank, spread_over

PROBES, CROP = 8, 128  # frames, and px about their middle
NEARBY = 7  # px across the square whose clipped share tells the light there
SCATTERED = 0.01  # of the pixels; so many lie alone among the other kind, as no border or saturated patch does


@dataclass(frozen=True)
class Clipping:
    floor: float
    sigma: float  # of the noise before it was cut
    share: float  # of the pixels

    @classmethod
    def of(cls, movie: LazyStack, progress: Progress) -> Clipping | None:
        middle = [slice(max(n - CROP, 0) // 2, (n + CROP) // 2) for n in movie.shape[1:]]
        crops = []
        for time in spread_over(movie, PROBES).tolist():
            progress.check()
            crops.append(movie.read([time])[0][tuple(middle)].astype(np.float32))
        frames = np.array(crops)[~blank(np.array(crops))]
        floor = np.fmin.reduce(frames, axis=None, initial=np.inf)
        clipped, cross = frames == floor, ndimage.generate_binary_structure(2, 1)[None]
        if not np.isfinite(floor) or clipped.mean() < SCATTERED:
            return None
        beside = ndimage.correlate(clipped.view(np.uint8), cross.view(np.uint8), mode="mirror") - clipped
        near = np.isfinite(frames) & ~clipped & (beside > 0)
        if np.mean(beside == 4 * ~clipped) < SCATTERED or not near.any():
            return None
        excess, share = frames[near] - floor, _nearby(clipped)[near]
        # Counted photons have many zeros too, but there the next value is common as well.
        if np.median(excess) <= excess.min() or clipped.sum() < 3 * np.sum(excess == excess.min()):
            return None
        sigma = np.median(excess / (special.ndtri((1 + share) / 2) - special.ndtri(share)))
        return cls(float(floor), float(sigma), float(clipped.mean()))

    def finding(self) -> Finding:
        return notice("movie", "clipped", share=self.share, floor=self.floor)


class Unclipped(LazyStack):
    def __init__(self, movie: LazyStack, clipping: Clipping) -> None:
        self._movie, self._clipping, self.shape = movie, clipping, movie.shape
        self.describe_as(movie)
        self.dtype = np.dtype(np.float32)

    def read(self, frames: Sequence[int]) -> np.ndarray:
        filled = self._movie.read(frames).astype(np.float32)
        for time, frame, is_blank in zip(frames, filled, blank(filled), strict=True):
            clipped = (frame == self._clipping.floor) & ~is_blank
            share = _nearby(clipped)[clipped]
            drawn = share * (1 - np.random.default_rng(time).random(len(share)))
            frame[clipped] += self._clipping.sigma * (special.ndtri(drawn) - special.ndtri(share))
        return filled


def _nearby(clipped: np.ndarray) -> np.ndarray:
    """The share that is clipped around each pixel."""
    return np.clip(ndimage.uniform_filter(clipped.astype(np.float32), NEARBY, axes=(-2, -1)), 0.02, 0.98)

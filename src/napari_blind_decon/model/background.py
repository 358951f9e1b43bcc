"""The background that is known before a frame is fitted. What it misses is haze, which the likelihood allows for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .sensor import Sensor

WATCHED_PIXELS = 1000


@dataclass(frozen=True)
class Background:
    """The background of a run of frames is a smooth part that follows each frame's level, and a still image on it."""

    smooth: np.ndarray  # counts, for each frame
    still: np.ndarray
    variance: np.ndarray  # of each pixel of the still image
    structure: np.ndarray  # its bright and steady part, which may fade, flicker and drift

    @classmethod
    def of(cls, smooth: np.ndarray) -> Background:
        return cls(smooth, *np.zeros((3, *smooth.shape[1:]), np.float32))

    def part(self, frames: slice | np.ndarray) -> Background:
        return replace(self, smooth=self.smooth[frames])

    def above_smooth(self, frames: np.ndarray, sensor: Sensor) -> np.ndarray:
        """Return the still image with its structure as it is in each frame, by a regression that shuns molecules."""
        pixels = np.flatnonzero(self.structure)
        if len(pixels) < 100:
            return self.still
        pixels = pixels[:: -(-len(pixels) // WATCHED_PIXELS)]
        smooth = ndimage.gaussian_filter(self.structure, 0.7)
        patterns = np.array([smooth, *np.gradient(smooth)]).reshape(3, -1)
        design = patterns[:, pixels].astype(float)
        excess = frames.reshape(len(frames), -1)[:, pixels] - self.still.ravel()[pixels]
        variance = (sensor.variance_at(self.smooth[0] + smooth) + self.variance).ravel()[pixels]
        products = (design[:, None] * design).reshape(9, -1)
        error = np.zeros_like(excess)
        for _ in range(4):
            weight = 1 / (variance + np.maximum(error, 0) ** 2 / 2)
            inverse = np.linalg.pinv((weight @ products.T).reshape(-1, 3, 3), hermitian=True)
            amounts = np.einsum("tij,tj->ti", inverse, (weight * excess) @ design.T)
            error = excess - amounts @ design
        return self.still + (amounts.astype(np.float32) @ patterns).reshape(frames.shape)

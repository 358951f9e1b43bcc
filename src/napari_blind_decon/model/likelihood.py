"""The one likelihood: how well molecules explain a frame, and by how much a further one must improve on that.

−2 log L = χ² = Σ e² / v over the pixels. The error e is the frame less its background and molecules, with the haze
whitened. Its variance v follows the counts as deviance.py says. The compiled fitter lowers this very sum, box by box.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ..compiled import compiled
from .deviance import IGNORED, variance_between
from .haze import Haze
from .sensor import Sensor, Window

THRESHOLD = 5.0  # the least SNR of a molecule; noise alone passes it in under one pixel in a million
SPLIT_ALARMS = 0.002  # the chance that noise alone makes two of one molecule
# Haze is a few blobs and no Gaussian. In simulated cells, 1 to 4% of rows are false with this skew, and 6 to 17%
# with none.
HAZE_SKEW = 3.6
LASTING_HAZE = 2.0  # times as much as it raises the threshold for a frame, haze raises that for a sum
MORE_TRIALS = 2.8  # in quadrature with the threshold; sums of all lengths then add a fifth to noise's false molecules
# Even a good PSF is wrong by this share of its norm in its core, and as much again in wings that fade over so many σ.
LEAST_ERROR = 0.03
WINGS = 3.0


@dataclass(frozen=True)
class Likelihood:
    sensor: Sensor
    haze: Haze = field(default_factory=Haze)
    mismatch: float = 0.0  # the share of a molecule's image that the PSF gets wrong in ways that look like a neighbour

    def within(self, window: Window) -> Likelihood:
        return replace(self, sensor=self.sensor.within(window))

    def least_snr(self, threshold: float, sigma: float) -> float:
        """Return the SNR that keeps false molecules as rare under this haze as `threshold` does in bare noise.

        `sigma` is the spot's, in px.
        """
        skew = HAZE_SKEW * self.haze.share(sigma) ** 1.5 if self.haze else 0.0
        return threshold + skew * (THRESHOLD**2 - 1) / 6  # by Cornish and Fisher

    def least_sum(self, threshold: float, sigma: float) -> float:
        """Return the same for a sum of frames, in which the noise averages out and the haze does not."""
        return math.hypot(threshold, MORE_TRIALS) + LASTING_HAZE * self.least_snr(0, sigma)

    def noise_of(self, light: np.ndarray, variance: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the variance at each pixel's counts, and a weight: the inverse of that for lightly smoothed counts.

        The frames have this `light` of spots, above a background whose own `variance` is given, or IGNORED.
        """
        light, variance = (np.ascontiguousarray(part, np.float32) for part in (light, variance))
        own, weight = np.empty_like(light), np.empty_like(light)
        _weigh(light, variance, float(self.sensor.slope), float(np.exp(-1 / (WINGS * sigma))), own, weight)
        return own, weight

    def errors(self, residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return self.haze.whitened(np.where(variance < IGNORED, residual, 0))

    def chi_square(self, residual: np.ndarray, variance: np.ndarray) -> float:
        """Return the χ² of a residual, given the `variance` at the pixels' counts."""
        errors = self.errors(residual, variance)
        between = variance_between(errors, variance, self.sensor.slope / 3)
        return float(np.sum(errors**2 / np.maximum(between, self.sensor.least), dtype=float))


def penalty(shapes: int) -> float:
    """Return the least fall in χ² for one more molecule: a split has two degrees of freedom, and those of a shape."""
    return float(special.chdtri(2 + shapes, SPLIT_ALARMS))


@compiled
def _weigh(
    frames: np.ndarray, variance: np.ndarray, slope: float, fading: float, own: np.ndarray, weight: np.ndarray
) -> None:
    count, height, width = frames.shape
    line, wings = np.empty(width + 2, np.float32), np.empty((height, width), np.float32)
    growth, share, four, zero = np.float32(slope), np.float32(LEAST_ERROR**2), np.float32(4), np.float32(0)
    for t in range(count):
        light = weight[t]
        for y in range(height):
            above, row, below = frames[t, max(y - 1, 0)], frames[t, y], frames[t, min(y + 1, height - 1)]
            for x in range(width):
                line[x + 1] = above[x] + four * row[x] + below[x]
            line[0], line[width + 1] = line[1], line[width]
            for x in range(width):
                light[y, x] = max((line[x] + four * line[x + 1] + line[x + 2]) / np.float32(36), zero)
                wings[y, x] = light[y, x] ** 2
        wings = _faded(_faded(wings, fading).T.copy(), fading).T.copy()
        for y in range(height):
            for x in range(width):
                rest = variance[t, y, x] + share * (light[y, x] ** 2 + wings[y, x])
                is_known = zero < variance[t, y, x] < np.float32(IGNORED)
                own[t, y, x] = max(rest + growth * frames[t, y, x], zero) if is_known else np.float32(IGNORED)
                weight[t, y, x] = np.float32(1) / (rest + growth * light[y, x]) if is_known else zero


@compiled
def _faded(image: np.ndarray, fading: float) -> np.ndarray:
    """Spread up and down in place, falling by that factor with each row."""
    for step, rows in ((-1, range(1, len(image))), (1, range(len(image) - 2, -1, -1))):
        for y in rows:
            row, last = image[y], image[y + step]
            for x in range(len(row)):
                row[x] += np.float32(fading) * (last[x] - row[x])
    return image

"""The camera's noise, and how it grows with the light."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

MAD_TO_SIGMA = 1.4826
_BINS = 24


def _high_pass(frames: np.ndarray) -> np.ndarray:
    """The finest detail, where optics pass almost nothing. White noise keeps its variance."""
    return np.diff(np.diff(frames, 2, axis=-1), 2, axis=-2) / 6


def noise_sigma(frames: np.ndarray) -> float:
    """Standard deviation of a typical pixel's noise, in counts. Neither molecules nor a fixed pattern add to it."""
    changes = np.diff(frames, axis=0)
    detail = np.abs(_high_pass(changes))
    varying = detail[(detail > 0) & np.isfinite(detail)]
    if not len(varying):
        return 0.0
    # Noiseless simulations still need a scale below which detail is ignored.
    floor = 2e-4 * float(np.quantile(np.abs(changes[np.isfinite(changes)]), 0.9999))
    return max(MAD_TO_SIGMA * float(np.median(varying)) / 2**0.5, floor)


@dataclass(frozen=True)
class NoiseModel:
    """A pixel's variance is `variance` at `level` counts, and grows by `slope` with each further count.

    The slope is the gain in counts per photon, times 2 for an EMCCD. It is 0 where the movie doesn't show it.
    """

    level: float
    variance: float
    slope: float

    def at(self, counts: np.ndarray) -> np.ndarray:
        variance = np.asarray(self.slope * counts)
        variance += self.variance - self.slope * self.level
        return np.maximum(variance, 0.25 * self.variance, out=variance)

    @property
    def offset(self) -> float:
        """The counts at which shot noise vanishes. Read noise makes it a few photons too low."""
        return self.level - self.variance / self.slope if self.slope else self.level


def _detail_and_light(residual: np.ndarray, counts: np.ndarray) -> np.ndarray:
    pairs = len(residual) // 2  # differences between frames leave out any fixed pattern
    detail = _high_pass(residual[:pairs] - residual[-pairs:]).ravel() ** 2 / 2
    counts = (counts[:pairs] + counts[-pairs:]) / 2
    rows = counts[:, :-2] + 4 * counts[:, 1:-1] + counts[:, 2:]  # the squares of the filter's weights
    return np.array([detail, ((rows[..., :-2] + 4 * rows[..., 1:-1] + rows[..., 2:]) / 36).ravel()])


def fit_noise(residuals: list[np.ndarray], counts: list[np.ndarray], sigma: float) -> NoiseModel:
    """Fit the photon transfer curve: the fine detail of some runs of `residuals` against their expected `counts`.

    A quadratic term takes up the detail of bright spots, which would otherwise pass for shot noise.
    """
    detail, local = np.hstack(list(map(_detail_and_light, residuals, counts)))
    low, level = map(float, np.quantile(local[::17], [0.01, 0.5]))
    # Bins widen with the brightness, so that the rare bright pixels fill theirs.
    position = np.sqrt(np.maximum(local - np.float32(low), 0))
    top = max(float(np.quantile(position[::3], 0.999)), 1e-30)
    bins = np.minimum(position * np.float32(_BINS / top), _BINS).astype(np.intp)
    sums: list[np.ndarray] = [np.bincount(bins, part, _BINS + 1)[:_BINS] for part in (None, local - level, detail)]
    number, above, variance = sums
    used = (number >= 30) & (variance > 0)
    if used.sum() < 6:
        return NoiseModel(level, sigma**2, 0.0)
    above, variance = above[used] / number[used] / sigma, variance[used] / number[used] / sigma**2
    weight = 1 / (variance * np.sqrt(8 / number[used] + 0.02**2))
    design = np.column_stack([np.ones_like(above), above, np.maximum(above, 0) ** 2]) * weight[:, None]
    (constant, slope, _), _ = optimize.nnls(design, variance * weight)
    slope_error = np.sqrt(np.linalg.pinv(design[:, :2].T @ design[:, :2])[1, 1])
    return NoiseModel(level, float(max(constant, 0.1) * sigma**2), float(slope * sigma * (slope > 3 * slope_error)))

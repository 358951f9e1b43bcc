"""The camera's sensor: the counts that it gives for light, and how they scatter."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from ..parallel import thread_map

MAD_TO_SIGMA = 1.4826
MAPS = "offset_map", "gain_map", "variance_map"
# The third cumulant over the second, in units of the slope, is 1 for photons, and 1.5 after an EMCCD's register.
EMCCD_SKEW, CLEAR = 1.25, 3.0  # the border between them, and the standard errors by which a movie must clear it
_BINS = 24
_WRONG_DETAIL = 0.3  # the share of the power of a spot's finest detail that a PSF may get wrong
_CLEAR_OF_SPOTS = 15  # px
_CORE_AND_RINGS = 3, 9  # px, over which that error spreads
_BIN_ERROR = 0.02  # of a bin's variance, however many pixels it holds

Window = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Sensor:
    """A pixel's variance is `variance` at `offset` counts, and grows by `slope` with each further count.

    The slope is the gain in counts per photon, times the `excess` noise. It is 0 where the movie doesn't show it.
    Only a dark movie tells the offset from the read noise; without one, the read noise is taken to be one `slope`.
    """

    offset: float
    variance: float
    slope: float = 0.0
    excess: float | None = None  # 2 for an EMCCD and 1 for other cameras, where the noise shows which this is
    least: float = 1e-30  # variance, whatever the counts
    has_dark: bool = False
    # How each pixel differs from the typical one, where any does.
    offset_map: np.ndarray | None = None  # counts to add
    gain_map: np.ndarray | None = None  # a factor
    variance_map: np.ndarray | None = None  # counts² to add

    def variance_at(self, counts: np.ndarray) -> np.ndarray:
        """For frames or an image of expected counts."""
        variance = np.asarray(self.slope * counts)
        variance += self.variance - self.slope * self.offset
        np.maximum(variance, self.least, out=variance)
        return variance if self.variance_map is None else variance + self.variance_map

    def even_out(self, frames: np.ndarray) -> None:
        """In place, turn counts into those that typical pixels would have given."""
        if self.offset_map is not None:
            frames -= self.offset_map
        if self.gain_map is not None:
            frames += (frames - np.float32(self.offset)) * (1 / self.gain_map - 1)

    @property
    def maps(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in MAPS if getattr(self, name) is not None}

    def within(self, window: Window) -> Sensor:
        return replace(self, **{name: image[window] for name, image in self.maps.items()})  # type: ignore[arg-type]

    def through(self, level: float, variance: float, slope: float) -> Sensor:
        """With a variance that is `variance` at `level` counts."""
        read = min(slope**2, variance / 2) if slope else variance
        offset = level - (variance - read) / slope if slope else level
        if self.has_dark:
            offset, read = self.offset, variance - slope * (level - self.offset)
        return replace(self, offset=offset, variance=read, slope=slope, least=variance / 4)


def high_pass(frames: np.ndarray) -> np.ndarray:
    """The finest detail, where optics pass almost nothing. White noise keeps its variance."""
    return np.diff(np.diff(frames, 2, axis=-1), 2, axis=-2) / 6


def _under_high_pass(variance: np.ndarray) -> np.ndarray:
    rows = variance[..., :-2, :] + 4 * variance[..., 1:-1, :] + variance[..., 2:, :]
    return (rows[..., :-2] + 4 * rows[..., 1:-1] + rows[..., 2:]) / 36


def around(frames: np.ndarray) -> np.ndarray:
    """The mean of each pixel's eight neighbours, which shares its light but not its noise."""
    padded = np.pad(frames, [(0, 0)] * (frames.ndim - 2) + [(1, 1)] * 2, "reflect")
    rows = padded[..., :-2, :] + padded[..., 1:-1, :] + padded[..., 2:, :]
    return (rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:] - frames) / 8


def noise_sigma(frames: np.ndarray) -> float:
    """Standard deviation of a typical pixel's noise, in counts. Neither molecules nor a fixed pattern add to it."""
    changes = np.diff(frames, axis=0)
    detail = np.abs(high_pass(changes))
    varying = detail[(detail > 0) & np.isfinite(detail)]
    if not len(varying):
        return 0.0
    # Noiseless simulations still need a scale below which detail is ignored.
    floor = 2e-4 * float(np.quantile(np.abs(changes[np.isfinite(changes)]), 0.9999))
    return max(MAD_TO_SIGMA * float(np.median(varying)) / 2**0.5, floor)


@dataclass(frozen=True)
class Scatter:
    """A run of frames, as what a model expects of them and what it leaves."""

    counts: np.ndarray
    residual: np.ndarray
    ignored: np.ndarray  # mask
    sensor: Sensor  # of these pixels
    trial: tuple[np.ndarray, np.ndarray] | None = None  # known noise, and what the same fit left of it

    def detail(self) -> np.ndarray:
        """Return rows of the counts, and of the finest detail's square in several images.

        Those are the expected counts around each pixel, the residual, and both parts of the trial.
        """
        pairs, own = len(self.counts) // 2, self.sensor.variance_map  # differences leave out any fixed pattern
        parts = self.counts, self.residual, *(self.trial or ())
        expected, *squares = (high_pass(part[:pairs] - part[-pairs:]) ** 2 / 2 for part in parts)
        nearby = sum(ndimage.uniform_filter(expected, size, axes=(1, 2)) for size in _CORE_AND_RINGS)
        squares[0] -= 0 if own is None else _under_high_pass(own)
        known = _under_high_pass((self.ignored[:pairs] | self.ignored[-pairs:]).view(np.uint8)) == 0
        counts = _under_high_pass(self.counts[:pairs] + self.counts[-pairs:]) / 2
        return np.array([part[known] for part in (counts, np.maximum(nearby, 0), *squares)])


def photon_transfer(runs: list[Scatter], sigma: float) -> tuple[float, float, float]:
    """Return the typical counts, the variance there, and its slope. `sigma` is roughly the noise.

    A fit takes up a part of the noise under its molecules, and the trials show how much. Bright or undersampled spots
    have fine detail of their own, and what the PSF gets wrong of it would pass for shot noise. So a pixel counts the
    less, the more such detail is expected around it.
    """
    counts, expected, *squares = np.hstack(list(thread_map(Scatter.detail, runs)))
    if not len(counts):
        return float(runs[0].counts.mean()), sigma**2, 0.0
    level = float(np.median(counts[::17]))
    above, misfit = (counts - np.float32(level)) / np.float32(sigma), expected * np.float32(_WRONG_DETAIL / sigma**2)
    # The expected counts are noisy too, so those that differ by less than that share a bin. Above it, bins widen
    # with the brightness, so that the rare bright pixels fill theirs and the faint ones keep many.
    position = np.log1p(np.sqrt(np.maximum(above - 0.5, 0)))
    top = max(float(np.quantile(position[::3], 0.999)), 1e-3)
    bins = np.minimum(position * np.float32(_BINS / top), _BINS).astype(np.intp)
    slope = 0.25  # in units of the noise, as for a background of 16 photons
    for _ in range(2):
        weight = (1 + misfit / (1 + slope * np.maximum(above, 0))) ** -2
        sums = np.array([np.bincount(bins, weight * part, _BINS + 1)[:_BINS] for part in (1, weight, above, *squares)])
        total, squared, light, variance, *trial = sums[:, (sums[0] >= 30) & np.all(sums[3:] > 0, axis=0)]
        if len(total) < 6:
            return level, sigma**2, 0.0
        kept = trial[1] / trial[0] if trial else 1
        variance = variance / total / kept / sigma**2
        error = variance * np.sqrt(8 * squared / total**2 + _BIN_ERROR**2)
        design = np.column_stack([np.ones_like(light), light / total]) / error[:, None]
        constant, slope = optimize.nnls(design, variance / error)[0].tolist()
    slope_error = np.sqrt(np.linalg.pinv(design.T @ design)[1, 1])
    return level, max(constant, 0.1) * sigma**2, float(slope * sigma * (slope > CLEAR * slope_error))


def excess_noise(runs: list[Scatter], slope: float) -> float | None:
    """By the skew of the noise between the molecules. None where that is too slight to tell."""
    ratios, weights = [], []
    for run in runs:
        variance, own = run.sensor.variance_at(run.counts), run.residual - run.residual.mean(axis=0)
        kept = 1 - 1 / len(own)  # of the variance, once the mean is gone
        used = ~run.ignored & (run.counts <= np.median(run.counts[0])) & (variance < 2 * np.median(variance[0]))
        nearby = ndimage.uniform_filter(run.counts, _CLEAR_OF_SPOTS, axes=(1, 2))  # their rings are skewed too
        used &= nearby <= np.median(nearby[:, ::3, ::3])
        own -= around(own)
        cubes = own * own * own / (63 / 64 * kept * (2 * kept - 1) + 1e-30)
        weights.append(np.sum(used / variance, axis=(1, 2)) * (len(own) > 2))
        ratios.append(np.sum(used * cubes / variance**2, axis=(1, 2)) / (slope * weights[-1] + 1e-30))
    ratio, weight = np.concatenate(ratios), np.concatenate(weights)
    if not slope or np.count_nonzero(weight) < 5:
        return None
    mean = np.average(ratio, weights=weight)
    error = np.linalg.norm(weight * (ratio - mean)) / weight.sum()
    return None if abs(mean - EMCCD_SKEW) < CLEAR * error else 2.0 if mean > EMCCD_SKEW else 1.0

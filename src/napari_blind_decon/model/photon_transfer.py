"""What the noise of frames shows of their sensor: its gain, whether it is an EMCCD, and whether they were smoothed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ..compiled import compiled, inner
from ..parallel import thread_map
from .sensor import Sensor, around, high_pass

# The third cumulant over the second, in units of the slope, is 1 for photons, and 1.5 after an EMCCD's register.
EMCCD_SKEW = 1.5
_SKEW_ERROR = 0.08  # that no number of pixels takes away, since the slope has an error of its own
_SKEW_BY_MISFIT = 0.15  # a further error, where unfitted light has as much power as the noise
_SURE_ODDS = 100
CLEAR = 3.0  # standard errors
_BINS = 24
_NYQUIST = np.poly([1] * 12)  # a twelfth difference, which passes next to nothing of a well-sampled spot
_CORE_AND_RINGS = 3, 9  # px, over which that error spreads
_WINGS = 0.001  # of a spot's peak: the light around it that the PSF may lack
_WINGS_WIDTH = 21  # px
_BIN_ERROR = 0.02  # of a bin's variance, however many pixels it holds


def _under_high_pass(variance: np.ndarray) -> np.ndarray:
    rows = variance[..., :-2, :] + 4 * variance[..., 1:-1, :] + variance[..., 2:, :]
    return (rows[..., :-2] + 4 * rows[..., 1:-1] + rows[..., 2:]) / 36


@dataclass(frozen=True)
class Scatter:
    """This holds a run of frames as the counts that a model expects, and the residual by which they scatter."""

    counts: np.ndarray
    residual: np.ndarray
    ignored: np.ndarray  # mask
    sensor: Sensor  # of these pixels
    trial: tuple[np.ndarray, np.ndarray] | None = None  # known noise, and what the same fit left of it

    def detail(self) -> np.ndarray:
        """Return rows of the counts, and of the finest detail's square in several images.

        Those are the expected counts around each pixel, the residual, and both parts of the trial.
        """
        pairs = len(self.counts) // 2  # of frames, whose differences leave out any fixed pattern
        own = self.sensor.variance_map
        parts = self.counts, self.residual, *(self.trial or ())
        expected, *squares = (high_pass(part[:pairs] - part[-pairs:]) ** 2 / 2 for part in parts)
        nearby = sum(ndimage.uniform_filter(expected, size, axes=(1, 2)) for size in _CORE_AND_RINGS)
        squares[0] -= 0 if own is None else _under_high_pass(own)
        known = _under_high_pass((self.ignored[:pairs] | self.ignored[-pairs:]).view(np.uint8)) == 0
        counts = _under_high_pass(self.counts[:pairs] + self.counts[-pairs:]) / 2
        return np.array([part[known] for part in (counts, np.maximum(nearby, 0), *squares)])


class NoiseLine(NamedTuple):
    """A pixel's variance is `constant` + `slope` × its light. The slope is the gain, times any excess noise."""

    constant: float
    slope: float
    slope_error: float  # the standard one

    @classmethod
    def through(cls, light: np.ndarray, variance: np.ndarray, sampling_error: np.ndarray) -> NoiseLine:
        """Return the line, with no negative term, through the `variance` of bins of pixels with that mean `light`.

        `sampling_error` is each variance's standard error by its number of pixels, as a share of itself.
        """
        error = variance * np.hypot(sampling_error, _BIN_ERROR)
        design = np.column_stack([np.ones_like(light), light]) / error[:, None]
        constant, slope = optimize.nnls(design, variance / error)[0].tolist()
        return cls(constant, slope, float(np.sqrt(np.linalg.pinv(design.T @ design)[1, 1])))


def photon_transfer(runs: list[Scatter], sigma: float, wrong_detail: float) -> tuple[float, float, float]:
    """Return the typical counts, the variance there, and its slope. `sigma` is roughly the noise.

    A fit takes up a part of the noise under its molecules, and the trials show how much. Bright or undersampled spots
    have fine detail of their own, and what the PSF gets wrong of it would pass for shot noise. So a pixel counts the
    less, the more such detail is expected around it. `wrong_detail` is the share of its power that may be wrong.
    """
    details = list(thread_map(Scatter.detail, runs, balanced=True))
    counts = np.concatenate([detail[0] for detail in details])
    if not len(counts):
        return float(runs[0].counts.mean()), sigma**2, 0.0
    level = float(np.median(counts[::17]))
    top = max(_position((float(np.quantile(counts[::3], 0.999)) - level) / sigma), 1e-3)
    slope = 0.25  # in units of the noise, as for a background of 16 photons
    for _ in range(2):
        sums = np.sum([_binned(detail, level, sigma, top, wrong_detail, slope) for detail in details], axis=0)
        total, squared, light, variance, *trial = sums[:, (sums[0] >= 30) & np.all(sums[3:] > 0, axis=0)]
        if len(total) < 6:
            return level, sigma**2, 0.0
        kept = trial[1] / trial[0] if trial else 1
        variance = variance / total / kept / sigma**2
        constant, slope, slope_error = NoiseLine.through(light / total, variance, np.sqrt(8 * squared) / total)
    return level, max(constant, 0.1) * sigma**2, float(slope * sigma * (slope > CLEAR * slope_error))


@inner
def _position(above: float) -> float:
    """Return where a pixel that is so many times the noise above the typical one lies among the bins.

    The expected counts are noisy too, so those that differ by less than that share a bin. Above it, bins widen with
    the brightness, so that the rare bright pixels fill theirs and the faint ones keep many.
    """
    return math.log1p(math.sqrt(above - 0.5)) if above > 0.5 else 0.0


@compiled
def _binned(detail: np.ndarray, level: float, sigma: float, top: float, wrong: float, slope: float) -> np.ndarray:
    """Return each bin's weighted sums of 1, of the weight itself, of the light, and of each square in the `detail`."""
    sums = np.zeros((_BINS + 1, len(detail) + 1))
    for i in range(detail.shape[1]):
        above = (detail[0, i] - level) / sigma
        own = min(int(_position(above) * _BINS / top), _BINS)
        weight = 1 / (1 + wrong * detail[1, i] / (sigma**2 * (1 + slope * max(above, 0.0)))) ** 2
        sums[own, 0] += weight
        sums[own, 1] += weight**2
        sums[own, 2] += weight * above
        for row in range(2, len(detail)):
            sums[own, row + 1] += weight * detail[row, i]
    return sums[:_BINS].T


def excess_noise(runs: list[Scatter], slope: float) -> float | None:
    """Return 2 for an EMCCD and 1 for another camera, or None where the noise doesn't tell.

    It goes by the skew of the noise between the molecules.
    """
    if not slope:
        return None
    squares, cubes, misfit, weights = np.hstack(list(thread_map(_moments, runs, balanced=True)))
    if np.count_nonzero(squares) < 5:
        return None
    total = squares.sum()
    skew = cubes.sum() / total / slope
    error = np.linalg.norm(cubes / slope - skew * squares) / total
    variance = error**2 + _SKEW_ERROR**2 + (_SKEW_BY_MISFIT * max(misfit.sum() / total, 0)) ** 2
    # Read noise has no skew, so it dilutes that of a dim background. An EMCCD's is at most about one slope.
    diluted = EMCCD_SKEW * max(1 - slope**2 * weights.sum() / total, 0)
    plain, emccd = ((skew - np.clip(skew, *span)) ** 2 / variance for span in ((0, 1), (diluted, EMCCD_SKEW)))
    log_odds = (plain - emccd) / 2 / max(min(plain, emccd), 1)  # a skew that suits neither is less sure than it seems
    return None if abs(log_odds) < np.log(_SURE_ODDS) else 2.0 if log_odds > 0 else 1.0


def _moments(run: Scatter) -> np.ndarray:
    """Return each frame's weighted sums of the noise's square and cube, of the smooth misfit's square, and of 1."""
    variance = run.sensor.variance_at(run.counts)
    light = run.counts - np.quantile(run.counts[:: -(-len(run.counts) // 16)], 0.3, axis=0)
    light += np.float32(_WINGS) * ndimage.maximum_filter(light, _WINGS_WIDTH, axes=(1, 2))
    used = ~run.ignored & (light < np.sqrt(variance) / 2) & (variance < 2 * np.median(variance[0]))
    # A pixel's own level is taken from those frames alone, since a bright spot leaves a misfit in the others.
    frames = np.maximum(used.sum(axis=0), 3).astype(np.float32)
    own = run.residual - np.sum(run.residual * used, axis=0) / frames
    own -= (shared := around(own))
    used &= used.sum(axis=0) > 2
    kept = 1 - 1 / frames  # share of the variance, once that level is gone
    weight = used / variance**2
    squares = own * own / (9 / 8 * kept)
    cubes = own * own * own / (63 / 64 * kept * (2 * kept - 1))
    parts = squares, cubes, shared * shared / kept - squares / 8, 1
    return np.array([np.sum(weight * part, axis=(1, 2)) for part in parts], float)


def smoothing(runs: list[Scatter]) -> float:
    """Return about how many times too small the noise's finest detail is, as in frames that were denoised or resampled.

    A camera's pixels scatter independently. So detail that is finest along one axis has the same power whether it is
    fine or coarse along the other. The answer is 1 unless both axes clearly show otherwise.
    """
    ratios = []
    for low, high in np.concatenate(list(thread_map(_finest_powers, runs)), axis=-1):
        if np.count_nonzero(low) < 4:
            return 1.0
        ratio = high.sum() / low.sum()
        error = np.linalg.norm(high - ratio * low) / low.sum()
        ratios.append(ratio if ratio > 1 + CLEAR * error else 1.0)
    return float(min(ratios) ** 2)


def _finest_powers(run: Scatter) -> np.ndarray:
    """Return the power of the finest detail along each axis, as (axis, fine or coarse along the other, frame)."""
    pairs = len(run.counts) // 2
    counts = np.where(run.ignored[:pairs] | run.ignored[-pairs:], np.inf, run.counts[:pairs] + run.counts[-pairs:])
    nearby = ndimage.maximum_filter(counts, 5, axes=(1, 2), mode="constant", cval=np.inf)
    used = nearby < np.quantile(nearby[np.isfinite(nearby)], 0.5) if np.isfinite(nearby).any() else False
    powers = np.empty((2, 2, pairs))
    for own, (axis, other) in zip(powers, ((1, 2), (2, 1)), strict=True):
        finest = ndimage.correlate1d(run.residual[:pairs] - run.residual[-pairs:], _NYQUIST, axis)
        details = (ndimage.correlate1d(finest, [1, 2 * sign, 1], other) for sign in (-1, 1))
        own[:] = [np.sum(used * detail**2, axis=(1, 2), dtype=float) for detail in details]
    return powers

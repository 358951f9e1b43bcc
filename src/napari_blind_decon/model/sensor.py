"""The camera's sensor: the counts that it gives for light, and how they scatter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

MAD_TO_SIGMA = 1.4826
MAPS = "offset_map", "gain_map", "variance_map"
MOST_SMOOTHING = 1.2  # the factor by which noise that neighbours share may raise the photons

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
    smoothing: float = 1.0  # over 1 where neighbours share their noise; the slope is then about so many times too small
    # How each pixel differs from the typical one, where any does.
    offset_map: np.ndarray | None = None  # counts to add
    gain_map: np.ndarray | None = None  # a factor
    variance_map: np.ndarray | None = None  # counts² to add

    def variance_at(self, counts: np.ndarray) -> np.ndarray:
        """Return each pixel's variance, for frames or an image of expected counts."""
        variance = np.asarray(self.slope * counts)
        variance += self.variance - self.slope * self.offset
        np.maximum(variance, self.least, out=variance)
        return variance if self.variance_map is None else variance + self.variance_map

    def even_out(self, frames: np.ndarray) -> None:
        """Turn counts, in place, into those that typical pixels would have given."""
        if self.offset_map is not None:
            frames -= self.offset_map
        if self.gain_map is not None:
            frames += (frames - np.float32(self.offset)) * (1 / self.gain_map - 1)

    @property
    def is_smoothed(self) -> bool:
        """Return whether the frames were so filtered that their noise tells neither the gain nor the kind of camera."""
        return self.smoothing > MOST_SMOOTHING

    @property
    def maps(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in MAPS if getattr(self, name) is not None}

    def within(self, window: Window) -> Sensor:
        return replace(self, **{name: image[window] for name, image in self.maps.items()})  # type: ignore[arg-type]

    def through(self, level: float, variance: float, slope: float) -> Sensor:
        """Return the sensor with this `slope`, and with a variance that is `variance` at `level` counts."""
        read = min(slope**2, variance / 2) if slope else variance
        offset = level - (variance - read) / slope if slope else level
        if self.has_dark:
            offset = self.offset
            read = variance - slope * (level - self.offset)
        return replace(self, offset=offset, variance=read, slope=slope, least=variance / 4)


def high_pass(frames: np.ndarray, order: int = 2) -> np.ndarray:
    """Return the finest detail, where optics pass almost nothing. White noise keeps its variance.

    It is a difference of that `order` along both axes, each of which becomes shorter by as much.
    """
    return np.diff(np.diff(frames, order, axis=-1), order, axis=-2) / math.comb(2 * order, order)


def around(frames: np.ndarray) -> np.ndarray:
    """Return the mean of each pixel's eight neighbours, which shares its light but not its noise."""
    padded = np.pad(frames, [(0, 0)] * (frames.ndim - 2) + [(1, 1)] * 2, "reflect")
    rows = padded[..., :-2, :] + padded[..., 1:-1, :] + padded[..., 2:, :]
    return (rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:] - frames) / 8


def noise_sigma(frames: np.ndarray) -> float:
    """Return the standard deviation of a typical pixel's noise, in counts.

    Neither molecules nor a fixed pattern add to it.
    """
    changes = np.diff(frames, axis=0)
    detail = np.abs(high_pass(changes))
    varying = detail[(detail > 0) & np.isfinite(detail)]
    if not len(varying):
        return 0.0
    # Noiseless simulations still need a scale below which detail is ignored.
    floor = 2e-4 * float(np.quantile(np.abs(changes[np.isfinite(changes)]), 0.9999))
    return max(MAD_TO_SIGMA * float(np.median(varying)) / 2**0.5, floor)

"""The smooth background under the molecules, and its level in each frame."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, ndimage

from ..parallel import blocks

CELL = 8  # px; with the median filter, structure under about two cells is not background
PROBES = 1024  # pixels watched in each of the background's dim and bright halves
LOW_QUANTILE = 0.2  # of a pixel's values over time
LOW_SIGMAS = 0.84  # by which that quantile of a normal distribution lies under its mean


def pixel_quantiles(
    frames: np.ndarray, shares: tuple[float, ...], mapper: Callable[..., Iterable[None]] = map
) -> np.ndarray:
    """Return quantiles over time of each pixel, as float32 (len(shares), Y, X). NaNs sort last."""
    places = np.clip(np.array(shares) * (len(frames) + 0.25) - 0.625, 0, len(frames) - 1)
    below = np.floor(places).astype(int)
    part = (places % 1).astype(np.float32)
    out = np.empty((len(shares), *frames.shape[1:]), np.float32)
    rows = max(1, 2**17 // (len(frames) * frames.shape[2]))

    def fill(top: int) -> None:
        strip = frames[:, top : top + rows]
        # Frames that lie a power of two apart in memory would evict each other from the cache.
        staggered = np.empty((len(strip), strip[0].size + 16), np.float32)[:, :-16].reshape(strip.shape)
        staggered[:] = strip
        series = np.moveaxis(staggered, 0, -1).copy()
        series.sort()
        with np.errstate(invalid="ignore"):
            values = series[..., below] * (1 - part) + series[..., np.ceil(places).astype(int)] * part
        out[:, top : top + rows] = np.moveaxis(values, -1, 0)

    for _ in mapper(fill, range(0, frames.shape[1], rows)):
        pass
    return out


def smooth_image(image: np.ndarray) -> np.ndarray:
    """Return the image without its spots and filaments."""
    counts = [max(1, round(n / CELL)) for n in image.shape]
    rows, columns = (
        np.minimum(np.linspace(0, max(n - CELL, 0), count).round().astype(int)[:, None] + np.arange(CELL), n - 1)
        for n, count in zip(image.shape, counts, strict=True)
    )
    cells = image[rows[:, None, :, None], columns[None, :, None, :]].reshape(*counts, -1)
    grid = ndimage.median_filter(np.sort(cells)[..., CELL**2 // 2 - 1], 3, mode="nearest")
    grid = ndimage.gaussian_filter(grid, 0.5, mode="nearest")
    for axis, centres in enumerate((rows.mean(axis=1), columns.mean(axis=1))):
        line = interpolate.make_interp_spline(centres, grid, 1, axis=axis) if len(centres) > 1 else None
        grid = line(np.arange(image.shape[axis])) if line else np.repeat(grid, image.shape[axis], axis)
    return np.ascontiguousarray(grid, np.float32)


@dataclass(frozen=True)
class SmoothBackground:
    """In each frame the background is constant + scale · `image`, which follows bleaching and flicker."""

    image: np.ndarray
    probes: tuple[np.ndarray, np.ndarray]  # rows and columns of quiet pixels, each (dim or bright, pixel)
    span: float  # from the image's darkest value to its brightest

    @classmethod
    def under(cls, floor: np.ndarray, ceiling: np.ndarray) -> SmoothBackground:
        """Return the background under a low and a high quantile of each pixel.

        Where the high one stands out, molecules live.
        """
        image = smooth_image(floor)
        stride = max(1, int((image.size / (16 * PROBES)) ** 0.5))
        rows, columns = (axis.ravel() for axis in np.mgrid[: image.shape[0] : stride, : image.shape[1] : stride])
        # Smoothed, so that a pixel isn't chosen for its own noise.
        activity = ndimage.uniform_filter(ceiling - image, 3)[rows, columns]
        by_brightness = np.argsort(image[rows, columns], kind="stable")
        halves = by_brightness[: len(rows) // 2 * 2].reshape(2, -1)
        quiet = np.take_along_axis(halves, np.argsort(activity[halves], kind="stable"), 1)[:, : halves.shape[1] // 2]
        chosen = np.sort(quiet)[:, :: -(-quiet.shape[1] // PROBES)]
        return cls(image, (rows[chosen], columns[chosen]), float(np.ptp(image)))

    def levels(self, frames: np.ndarray) -> np.ndarray:
        """Return each frame's (constant, scale), as float32."""
        usual = self.image[self.probes]
        excess = np.sort(frames[:, *self.probes].astype(np.float32) - usual)
        quarter = excess.shape[-1] // 4
        dim, bright = np.nan_to_num(excess[..., quarter:-quarter].mean(axis=-1), posinf=0, neginf=0).T
        low, high = usual.mean(axis=1)
        # A flat background has no pattern to scale.
        slope = (bright - dim) / (high - low) if high - low > 1e-4 * abs(high) else np.zeros_like(dim)
        # Where the probes see little of the pattern, their noise would be magnified in the rest of it.
        slope *= min(1, (high - low) / (0.1 * self.span + 1e-30)) ** 2
        constant = (dim + bright) / 2 - slope * (low + high) / 2
        return np.column_stack([constant, 1 + slope]).astype(np.float32)

    def counts(self, levels: np.ndarray, window: tuple[slice, slice] = (slice(None), slice(None))) -> np.ndarray:
        """Return the background of frames with the given levels."""
        image = np.ascontiguousarray(self.image[window])
        counts = np.empty((len(levels), *image.shape), np.float32)
        for run in blocks(len(levels), image.size):
            np.multiply(levels[run, 1:, None], image, out=counts[run])
            counts[run] += levels[run, :1, None]
        return counts

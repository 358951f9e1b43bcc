"""What one pass over a picture's planes tells: its background, its noise, and which pixels can't be believed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...errors import InputError
from .background import BLOCK, background_of, block_means
from .flicker import Flicker
from .noise import PATCH, noise_of, noise_patches
from .solver import MEASURED, MISSING, SATURATED

NOISE_PIXELS = 2**20
OUTLIER = 6.0  # standard deviations, which noise reaches in one pixel of 10⁹
FEWEST_SATURATED = 4  # pixels with the same greatest value; fewer may be chance
LARGEST_VALUE = 1e12  # counts, so that float32 can hold sums of their squares
LEAST_RANGE = 1e-9  # counts, likewise


@dataclass(frozen=True, eq=False)
class Levels:
    """All levels are in counts.

    A pixel's variance is `variance` on the background, and grows by `slope` with each further count.
    """

    background: float
    typical: float  # the mean light above it
    variance: float
    slope: float
    ceiling: float
    saturated: float  # the share of pixels at the ceiling
    clipped: float  # and at the lowest value
    whiteness: float  # the noise's power at the very finest detail, over that a little coarser; 1 from a camera
    busiest: tuple[int, int, int]  # a voxel amid much detail
    detail: float  # how much there is, in counts
    details: np.ndarray  # the root of that in each block of the field
    flicker: Flicker

    @property
    def quiet(self) -> float:
        """Return the light whose shot noise equals the background's noise.

        More than the typical only slows the solver.
        """
        return float(np.clip(self.variance / (self.slope + 1e-30), 0.01 * self.typical, self.typical))

    def variance_at(self, light: np.ndarray) -> np.ndarray:
        return self.variance + self.slope * np.maximum(light, 0)

    def light_of(self, counts: np.ndarray, psf: np.ndarray, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the light and each pixel's state, as the solver takes them, for a volume from its plane `first` on."""
        light = np.empty(counts.shape, np.float32)
        state = np.empty(counts.shape, np.uint8)
        focus = psf[len(psf) // 2]
        sharpest = float(np.max(focus - _beside(focus)) / _beside(focus).flat[focus.argmax()])
        for z, plane in enumerate(counts):
            own = self.flicker.steadied(_with_blanks(plane), first + z) - np.float32(self.background)
            light[z] = np.nan_to_num(own)
            beside = _beside(light[z])
            # A hot pixel stands further above its neighbours than the optics could make it.
            most = 1.5 * sharpest * (beside - ndimage.minimum_filter(light[z], 7))
            is_hot = light[z] - beside > most + OUTLIER * np.sqrt(1.25 * self.variance_at(beside))
            is_missing = is_hot | ~(own > -OUTLIER * self.variance**0.5 - self.typical / 4)
            state[z] = np.where(is_missing, MISSING, np.where(plane >= self.ceiling, SATURATED, MEASURED))
        return light, state


def levels_of(planes: Iterable[np.ndarray], count: int, psf: np.ndarray, background: float | None) -> Levels | None:
    """Return the levels of a picture of `count` planes, or None if it is blank. A given `background` is kept."""
    blocks = []
    patches = []
    ends = []
    rng = np.random.default_rng(0)
    size = 0
    for counts in planes:
        _check_values(counts)
        plane = _with_blanks(counts)
        blocks.append(block_means(plane))
        if len(known := plane[np.isfinite(plane)]):
            size += len(known)
            ends.append([(end, np.count_nonzero(known == end)) for end in (known.min(), known.max())])
            patches += noise_patches(plane, blocks[-1][0], NOISE_PIXELS // count, rng)
    halves = np.stack(blocks, axis=1)
    (lows, low_counts), (highs, high_counts) = np.reshape(ends, (-1, 2, 2)).transpose(1, 2, 0)
    if not np.isfinite(halves).all(axis=0).any() or lows.min() == highs.max():
        return None
    if (spread := highs.max() - lows.min()) < LEAST_RANGE:
        raise InputError(
            f"The picture's values differ by only {spread:.1g}, and the limit is {LEAST_RANGE:g}. "
            "Use the camera's own counts, or rescale it."
        )
    flicker = Flicker.of(halves.mean(axis=0))
    halves = np.stack([flicker.steadied(halves[:, z], z) for z in range(count)], axis=1)
    ceiling = float(highs.max())
    at_ceiling = high_counts[highs == highs.max()].sum()
    background = background_of(halves, psf) if background is None else background
    typical = max(float(np.nanmean(halves)) - background, 1e-4 * abs(ceiling - background))
    variance, slope, whiteness = noise_of(np.array(patches) - np.float32(background), ceiling - background, typical)
    return Levels(
        background,
        max(typical, variance**0.5 / 10),
        variance,
        slope,
        ceiling if at_ceiling >= FEWEST_SATURATED else np.inf,
        float(at_ceiling / size * (at_ceiling >= FEWEST_SATURATED)),
        float(low_counts[lows == lows.min()].sum() / size),
        whiteness,
        *_busiest(halves),
        flicker,
    )


def _check_values(counts: np.ndarray) -> None:
    finite = np.isfinite(counts)
    largest = max(abs(float(end(counts, where=finite, initial=0))) for end in (np.min, np.max))
    if largest > LARGEST_VALUE:
        raise InputError(
            f"The picture has values as large as {largest:.1g}, and the limit is {LARGEST_VALUE:g}. "
            "Use the camera's own counts, or rescale it. Pixels that hold no image may be NaN."
        )


def _with_blanks(counts: np.ndarray) -> np.ndarray:
    """Return the plane as float32, with NaN for zeros far under all else, as stitching and registration leave them."""
    plane = np.where(np.isfinite(counts), counts, np.nan).astype(np.float32)
    if (is_zero := plane == 0).any() and (
        np.min(plane, where=~is_zero & (plane == plane), initial=np.inf) > 2 + 3 * np.nanmedian(np.abs(np.diff(plane)))
    ):
        plane[is_zero] = np.nan
    return plane


def _beside(plane: np.ndarray) -> np.ndarray:
    return ndimage.correlate(plane, np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4, mode="mirror")


def _busiest(halves: np.ndarray) -> tuple[tuple[int, int, int], float, np.ndarray]:
    """Return the voxel amid most detail, that detail, and its map.

    The root keeps a single bright speck from winning.
    """
    image = halves.mean(axis=0)
    detail = np.sqrt(np.nan_to_num(np.abs(ndimage.laplace(image, axes=(1, 2)))))
    smooth = ndimage.uniform_filter(detail, (9, PATCH // BLOCK, PATCH // BLOCK), mode="constant")
    z, row, column = map(int, np.unravel_index(smooth.argmax(), smooth.shape))
    return (z, row * BLOCK, column * BLOCK), float(smooth.max()) ** 2, detail.mean(axis=0).astype(np.float32)

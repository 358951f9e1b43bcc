"""The noise of a single picture, from detail that is finer than its optics pass.

A movie's noise is measured between frames, after its molecules are fitted (`photon_transfer`). A picture has neither
a second frame nor a model, so its bins take a higher difference and a median. Both then fit the same `NoiseLine`.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage, stats

from ...model.photon_transfer import NoiseLine
from ...model.sensor import high_pass
from .background import BLOCK

PATCH = 64  # px
BINS = 20  # of brightness
FINE_ORDER = 4  # of the differences that measure the noise
FINEST_ORDER = 8  # and of those that show whether it is white
MEDIAN_SCATTER = 40  # the squared relative error of a bin's median, times its number of pixels


def noise_patches(plane: np.ndarray, blocks: np.ndarray, pixels: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Return patches of a plane in which to measure the noise.

    Most lie at random, and one about the brightest block, since a sparse picture shows its shot noise only there.
    """
    shape = np.minimum(plane.shape, PATCH)
    room = np.subtract(plane.shape, shape)
    brightest = BLOCK * np.array(np.unravel_index(np.nan_to_num(blocks).argmax(), blocks.shape)) - shape // 2
    corners = [np.clip(brightest, 0, room), *rng.integers(room + 1, size=(min(pixels, 2 * plane.size) // PATCH**2, 2))]
    return [plane[y : y + shape[0], x : x + shape[1]].copy() for y, x in corners]


def noise_of(patches: np.ndarray, ceiling: float, typical: float) -> tuple[float, float, float]:
    """Return the variance on the background, its slope, and the whiteness.

    All arguments are in counts above the background. The patches' saturated pixels become NaN.
    """
    patches[patches >= np.float32(ceiling)] = np.nan
    finest = high_pass(patches, FINEST_ORDER) ** 2
    known = np.isfinite(finest)
    finest = finest[known]
    fine = _inner(high_pass(patches, FINE_ORDER), (FINEST_ORDER - FINE_ORDER) // 2)[known] ** 2
    light = _inner(ndimage.correlate(patches, np.ones((1, 3, 3)) / 9), FINEST_ORDER // 2)[known]
    light = np.maximum(light, 0)
    least = (1e-3 * typical) ** 2
    if len(light) < 2 * BINS:
        return least, 0.0, 1.0
    bins = np.minimum(BINS * np.sqrt(light / (np.quantile(light, 0.9995) + 1e-30)), BINS - 1).astype(int)
    used = [own for n in range(BINS) if np.count_nonzero(own := bins == n) >= min(50, len(light) / BINS)]
    level, number = np.array([(light[own].mean(), own.sum()) for own in used]).T
    variance = np.array([np.median(fine[own]) for own in used]) / stats.chi2.median(1) + least
    line = NoiseLine.through(level, variance, np.sqrt(MEDIAN_SCATTER / number))
    dark = light <= np.median(light)
    whiteness = np.median(finest[dark]) / (np.median(fine[dark]) + 1e-30)
    return max(line.constant, variance.min() / 20), line.slope, float(whiteness)


def _inner(patches: np.ndarray, margin: int) -> np.ndarray:
    return patches[:, margin:-margin, margin:-margin]

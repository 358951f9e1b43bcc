"""A picture's background: the camera's offset, and any light that is too smooth to be put back where it came from."""

from __future__ import annotations

from itertools import islice

import numpy as np

from .solver import MEASURED, MISSING, Blur, DepthPsfs, descend

BLOCK = 8  # px
DARKEST = 0.005  # of the blocks, that show the background
AROUND = 16  # blocks on each side of the darkest, whose light is modelled
ITERATIONS = 6
STEPS = 60  # of the solver in each iteration


def block_means(plane: np.ndarray) -> np.ndarray:
    """Return the mean of each block's even rows, and that of its odd ones, as (2, y, x)."""
    rows, columns = (n // BLOCK for n in plane.shape)
    parts = plane[: rows * BLOCK, : columns * BLOCK].reshape(rows, BLOCK // 2, 2, columns * BLOCK).mean(axis=1)
    return parts.reshape(rows, 2, columns, BLOCK).mean(axis=3).swapaxes(0, 1)


def background_of(halves: np.ndarray, psf: np.ndarray) -> float:
    """Return the background in counts, from both `block_means` of each plane, as (2, z, y, x)."""
    first, second = halves[:, np.isfinite(halves).all(axis=0)]
    count = max(4, round(DARKEST * len(first)))
    # One half chooses a block and the other measures it, so that low noise isn't taken for the level.
    level = float(np.median(np.r_[second[np.argsort(first)[:count]], first[np.argsort(second)[:count]]]))
    return level - _stray_light(halves.mean(axis=0) - level, psf) if len(psf) > 1 else level


def _stray_light(light: np.ndarray, psf: np.ndarray) -> float:
    """Return the counts that even a stack's darkest blocks get from dye in other planes.

    The blocks are deconvolved to find that.
    """
    _, *darkest = np.unravel_index(np.nanargmin(light), light.shape)
    light = light[:, *(slice(max(at - AROUND, 0), at + AROUND) for at in darkest)]
    state = np.where(np.isnan(light), MISSING, MEASURED).astype(np.uint8)
    light = np.nan_to_num(light)
    if not (typical := float(light.mean())) > 0:
        return 0.0
    lags = np.arange(psf.shape[1]) - psf.shape[1] // 2
    reach = lags[-1] // BLOCK + 1
    shares = np.maximum(1 - np.abs(lags / BLOCK - np.arange(-reach, reach + 1)[:, None]), 0)
    blur = Blur(DepthPsfs.one(shares @ psf @ shares.T), light.shape, 1)
    stray = 0.0
    dark = (state == MEASURED) & (light <= np.quantile(light[state == MEASURED], 4 * DARKEST))
    for _ in range(ITERATIONS):
        _, expected = next(islice(descend(blur, light + np.float32(stray), state, typical, typical / 10), STEPS, None))
        # The fit hides about half of what is still lacking.
        stray += 2 * max(float(np.mean(expected[dark] * typical - light[dark])) - stray, 0)
    return stray

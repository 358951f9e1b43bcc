"""The tiles of a z-stack that its optics are learnt from: those with most detail, so the cost doesn't grow with it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from ...deconvolution.restore.background import BLOCK
from ...deconvolution.restore.levels import Levels
from ...deconvolution.restore.solver import MISSING
from ...model.microscope import Microscope
from ...parallel import thread_map
from .tiles import Tiles

SIDE, DEPTH = 22, 20  # of a tile, in λ / NA and in `Microscope.axial_nm`
MOST_TILES = 12
MOST_VOXELS = 2**23


@dataclass(frozen=True, eq=False)
class StackSample:
    light: np.ndarray  # (tile, z, y, x), in counts above the background
    variance: float  # the noise's mean one
    voxel_nm: np.ndarray
    middle: tuple[float, float, float]  # of the first tile

    @classmethod
    def of(
        cls,
        read: Callable[[int], np.ndarray],
        shape: tuple[int, int, int],
        levels: Levels,
        psf: np.ndarray,
        microscope: Microscope,
        step_nm: float,
    ) -> StackSample:
        """Return the sample of a stack of that shape, each of whose planes `read` returns. `psf` tells hot pixels."""
        voxel = np.array([step_nm, microscope.pixel_nm, microscope.pixel_nm])
        depth, side, _ = np.array([DEPTH, SIDE, SIDE]) * microscope.lengths_nm / voxel
        count = min(round(depth), shape[0])
        first = max(min(levels.busiest[0] - count // 2, shape[0] - count), 0)
        height, width = (length // max(round(length / side), 1) for length in shape[1:])
        corners = list(product(range(0, shape[1] - height + 1, height), range(0, shape[2] - width + 1, width)))

        def detail(corner: tuple[int, int]) -> float:
            top, left = corner
            return levels.details[top // BLOCK : (top + height) // BLOCK, left // BLOCK : (left + width) // BLOCK].sum()

        most = min(max(MOST_VOXELS // (count * height * width), 1), MOST_TILES)
        corners = sorted(corners, key=detail, reverse=True)[:most]
        planes = map(read, range(first, first + count))
        counts = np.array([[plane[y : y + height, x : x + width].copy() for y, x in corners] for plane in planes])

        def mended(tile: np.ndarray) -> np.ndarray:
            """Return the light with hot and missing pixels filled in, since those are more skewed than any dye."""
            light, state = levels.light_of(tile, psf, first)
            for plane, is_missing in zip(light, state == MISSING, strict=True):
                if is_missing.any() and not is_missing.all():
                    nearest = ndimage.distance_transform_edt(is_missing, return_distances=False, return_indices=True)
                    plane[:] = plane[*nearest]
            return light

        light = np.array(list(thread_map(mended, counts.swapaxes(0, 1))))
        middle = first + (count - 1) / 2, corners[0][0] + height / 2, corners[0][1] + width / 2
        return cls(light, float(levels.variance_at(light[..., ::2, ::2]).mean()), voxel, middle)

    def tiles(self, microscope: Microscope) -> Tiles:
        return Tiles.of(self.light, self.variance, self.voxel_nm, microscope.lengths_nm)

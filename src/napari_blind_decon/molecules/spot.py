"""A PSF in the form that the fitter needs: tabulated for every sub-pixel position."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..psf.measures import FWHM_PER_SIGMA, half_maximum
from ..psf.model import Psf

PHASES = 8  # table entries across a pixel; between them the fitter interpolates linearly
CORE_LEVEL = 0.06  # of the peak; fainter pixels are subtracted, but add too little to be worth fitting
Y, X, COUNTS = 0, 1, 2  # a molecule's parameters, as columns


class Spot(NamedTuple):
    """A molecule of one count, as the camera sees it. A tuple, so that compiled code can take it."""

    # [i, j, r, c]: pixel (r, c) of a patch about the nearest pixel, for a molecule (i, j) / PHASES − ½ from that
    table: np.ndarray
    core: np.ndarray  # first and last row, then column, of the bright part, relative to the molecule
    overlap: np.ndarray  # correlation of two spots, by their offset from this array's centre
    sigma: float  # of a Gaussian as wide as the main lobe, in px
    parameters: int  # how many a molecule has

    @classmethod
    def of(cls, psf: Psf) -> Spot:
        fine = psf.fine(PHASES)
        pixels, fine = fine[::PHASES, ::PHASES], np.pad(fine, PHASES // 2)
        starts = range(PHASES, -1, -1)
        size = len(pixels)
        table = np.array([[fine[i::PHASES, j::PHASES][:size, :size] for j in starts] for i in starts], np.float32)
        bright = np.argwhere(pixels >= CORE_LEVEL * pixels.max()) - size // 2
        low, high = np.minimum(bright.min(axis=0) - 1, -2), np.maximum(bright.max(axis=0) + 1, 2)
        core = np.clip([low[0], high[0], low[1], high[1]], 1 - size // 2, size // 2 - 1).astype(np.int64)
        overlap = fft.fftshift(fft.irfft2(np.abs(fft.rfft2(pixels, (2 * size,) * 2)) ** 2))
        fwhm_y, fwhm_x, _ = half_maximum(pixels)
        sigma = max((fwhm_y * fwhm_x) ** 0.5 / FWHM_PER_SIGMA, 0.4)
        return cls(table, core, np.ascontiguousarray(overlap / overlap.max(), np.float32), float(sigma), COUNTS + 1)

"""The taper that keeps a tile's edges from wrapping around, and what it does to an autocorrelation."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..solvers.fourier import Fourier, edge_taper

WIDTH = 6  # px
MOST_MENDING = 4.0
SMALLEST_TRANSFORM = 48  # px; leaves room around the PSF when frames are tiny


class Taper:
    """A taper for tiles of one shape, which also brings counts to units of the noise `sigma`."""

    def __init__(self, shape: tuple[int, int], sigma: float) -> None:
        self.fourier = Fourier(tuple(fft.next_fast_len(max(n, SMALLEST_TRANSFORM), real=True) for n in shape))
        lines = [edge_taper(n, min(WIDTH, n / 6)) for n in shape]
        self.image = (np.outer(*lines) / sigma).astype(np.float32)
        # Pairs of pixels across the wrap-around are unrelated, so only the linear overlap counts.
        overlaps = [np.correlate(line, line, "full")[len(line) - 1 :] for line in lines]
        rows, columns = map(np.interp, map(np.abs, self.fourier.lags()), map(np.arange, shape), overlaps)
        self.area = float(overlaps[0][0] * overlaps[1][0])  # px
        self.overlap = rows * columns / self.area  # by which it scales an autocorrelation

    def without(self, holes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the taper with holes in it, and the factor at each lag that undoes those in an autocorrelation."""
        images = np.array([self.image, self.image * ~holes])
        whole, holed = self.fourier.inverse(np.abs(self.fourier.forward(images)) ** 2)
        least = 1e-3 * whole[0, 0]
        return images[1], np.minimum((whole + least) / (holed + least), MOST_MENDING)

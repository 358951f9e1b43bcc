"""The ℓ₄ objective, which is least where a filter makes every channel sparse."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..parallel import blocks, thread_map
from ..progress import carry_on
from .fourier import Fourier


def mean_power(spectra: np.ndarray) -> np.ndarray:
    """meanᵢ |Yᵢ|², without a temporary the size of `spectra`."""
    parts = (np.einsum("i...,i...->...", part, part) for part in (spectra.real, spectra.imag))
    return sum(parts, np.zeros((), spectra.real.dtype)) / len(spectra)


@dataclass(frozen=True)
class QuarticObjective:
    """L(h) = −¼ meanᵢ ‖zᵢ ⊛ h‖₄⁴, where Zᵢ = Yᵢ R and ⊛ is circular.

    `spectra` holds the Yᵢ along its first axis, and `whitening` is the real R. Complex signals count their
    real and imaginary parts separately. The precision is that of `spectra`.
    """

    fourier: Fourier
    spectra: np.ndarray
    whitening: np.ndarray
    check: Callable[[], None] = carry_on  # called between blocks, to let the caller stop

    def __call__(self, h: np.ndarray) -> tuple[float, np.ndarray]:
        """The value at `h`, and the Euclidean gradient there."""
        fourth, correlation = 0.0, np.zeros_like(self.spectra[0])
        for block_fourth, block_correlation in thread_map(partial(self._sums, self.transfer(h)), self._runs()):
            fourth += block_fourth
            correlation += block_correlation
            self.check()
        count = len(self.spectra)
        return -fourth / (4 * count), self.fourier.inverse(correlation * self.whitening) / -count

    def _runs(self) -> Sequence[slice]:
        return blocks(len(self.spectra), math.prod(self.fourier.shape))

    def transfer(self, h: np.ndarray) -> np.ndarray:
        """R H: the whole filter that takes a measurement to its sparse estimate."""
        return (self.whitening * self.fourier.forward(h)).astype(self.spectra.dtype, copy=False)

    def channels(self, h: np.ndarray, run: slice = slice(None)) -> np.ndarray:
        """The sparse estimates zᵢ ⊛ h."""
        return self.fourier.inverse(self.spectra[run] * self.transfer(h))

    def _sums(self, transfer: np.ndarray, run: slice) -> tuple[float, np.ndarray]:
        """Σ‖xᵢ‖₄⁴ and Σ conj(Yᵢ) DFT(xᵢ³) over one block of channels."""
        spectra = self.spectra[run]
        channels = self.fourier.inverse(spectra * transfer)
        parts = channels.view(channels.real.dtype)
        squares = parts * parts
        parts *= squares
        cubes = self.fourier.forward(channels)
        np.conjugate(cubes, out=cubes)
        cubes *= spectra
        squares *= squares
        return float(squares.sum()), cubes.sum(axis=0).conj()


@dataclass(frozen=True)
class CumulantObjective(QuarticObjective):
    """The same, less what Gaussian channels with each pixel's own variance would give. Channels must be real.

    Where molecules crowd on a few structures, the ℓ₄ norm is mostly that part, and gains most by sharpening the map
    of where they blink. The fourth cumulant is a sum over the molecules alone, wherever they lie.
    """

    runs: Sequence[slice] = ()  # of channels that show the same place

    def _runs(self) -> Sequence[slice]:
        return self.runs

    def _sums(self, transfer: np.ndarray, run: slice) -> tuple[float, np.ndarray]:
        spectra = self.spectra[run]
        channels = self.fourier.inverse(spectra * transfer)
        squares = channels * channels
        excess = squares - 3 * (squares.sum(axis=0) - squares) / max(len(squares) - 1, 1)
        return float(np.vdot(squares, excess)), np.sum(self.fourier.forward(channels * excess) * spectra.conj(), axis=0)

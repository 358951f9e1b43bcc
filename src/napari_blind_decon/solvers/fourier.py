"""The DFT over an array's last axes, for real or complex signals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft


@dataclass(frozen=True)
class Fourier:
    """Transforms of signals of `shape`, alone or stacked. Real signals keep only half of their spectrum."""

    shape: tuple[int, ...]
    real: bool = True

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(-len(self.shape), 0))

    def forward(self, signals: np.ndarray) -> np.ndarray:
        """Spectra of the signals, which are padded with zeros up to `shape`."""
        return (fft.rfftn if self.real else fft.fftn)(signals, self.shape, self.axes)

    def inverse(self, spectra: np.ndarray) -> np.ndarray:
        return (fft.irfftn if self.real else fft.ifftn)(spectra, self.shape, self.axes)

    def frequencies(self) -> list[np.ndarray]:
        """Cycles per sample along each axis of a spectrum, shaped to broadcast."""
        last = fft.rfftfreq if self.real else fft.fftfreq
        lines = [*map(fft.fftfreq, self.shape[:-1]), last(self.shape[-1])]
        return list(np.meshgrid(*lines, indexing="ij", sparse=True))

    def lags(self) -> list[np.ndarray]:
        """Signed circular distance from the origin along each axis of a signal, shaped to broadcast."""
        lines = [np.rint(fft.fftfreq(n, 1 / n)) for n in self.shape]
        return list(np.meshgrid(*lines, indexing="ij", sparse=True))

    def shift(self, distance: tuple[float, ...]) -> np.ndarray:
        """The spectrum of a move by `distance` samples."""
        cycles = sum(k * d for k, d in zip(self.frequencies(), distance, strict=True))
        return np.exp(-2j * np.pi * cycles)


def edge_taper(length: int, flat: float) -> np.ndarray:
    """A Tukey window that falls to zero over `flat` samples at each end."""
    distance = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(distance / flat, 1)) ** 2

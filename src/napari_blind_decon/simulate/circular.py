"""The paper's own model of a movie."""

from __future__ import annotations

import numpy as np

from .movie import filament_points, within
from .optics import FINE, Optics, optical_psf


def circular_filaments(
    frames: int = 626, size: int = 64, lit: float = 0.005, rng: np.random.Generator | int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Simulate the paper's section VI-F: sparse frames of filaments, blurred circularly, with no noise.

    Returns the float32 movie, the frame-sized PSF with its peak at size // 2, and the sparse frames.
    The PSF is undersampled, because the paper's algorithm needs one with an inverse.
    """
    rng = np.random.default_rng(rng)
    count = round(lit * frames * size**2)
    pixels = np.rint(filament_points((size, size), 3 * count, rng)).astype(int)
    pixels = pixels[within(pixels, (size, size), 0)][:count]
    sparse = np.zeros((frames, size, size), np.float32)
    sparse[rng.integers(frames, size=len(pixels)), *pixels.T] = rng.uniform(500, 1500, len(pixels))
    spot = optical_psf(Optics(pixel_nm=200, coma=0.6, astigmatism=0.4))[::FINE, ::FINE]
    kernel = np.zeros((size, size))
    offsets = (np.arange(len(spot)) - len(spot) // 2) % size
    np.add.at(kernel, np.ix_(offsets, offsets), spot)
    movie = np.fft.irfft2(np.fft.rfft2(sparse) * np.fft.rfft2(kernel), (size, size))
    return movie.astype(np.float32), np.fft.fftshift(kernel).astype(np.float32), sparse

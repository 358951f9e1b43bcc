"""Taking the noise out of a measured PSF, without assuming any optics."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from ..psf.measures import from_origin, to_origin
from ..solvers.fourier import Fourier

OUTSKIRTS_BLUR = 3.0  # samples over which the local power is averaged


def denoise(psf: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, float]:
    """The PSF within its own band limit and with its noisy outskirts shrunk, and its relative error from noise.

    `noise` is another draw of the noise that `psf` holds, such as half the difference of two estimates.
    """
    fourier = Fourier((fft.next_fast_len(len(psf) + 8, real=True),) * 2)
    spectra = [fourier.forward(to_origin(image, fourier.shape)) for image in (psf, noise)]
    passed = _passband(np.hypot(*fourier.frequencies()) * fourier.shape[0], *spectra)
    psf, noise = (from_origin(fourier.inverse(spectrum * passed), psf.shape) for spectrum in spectra)
    power = ndimage.gaussian_filter(psf**2, OUTSKIRTS_BLUR)
    kept = np.maximum(1 - ndimage.gaussian_filter(noise**2, 3 * OUTSKIRTS_BLUR) / (power + 1e-30), 0)
    return psf * kept, float(np.linalg.norm(noise * np.sqrt(kept)) / (np.linalg.norm(psf) + 1e-30))


def _passband(radius: np.ndarray, signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A Wiener gain for each ring of frequencies. Optics pass nothing beyond the first ring that is only noise."""
    rings = np.rint(radius).astype(int).ravel()
    measured, expected = (
        ndimage.gaussian_filter1d(
            np.bincount(rings, np.abs(part).ravel() ** 2) / np.bincount(rings), blur, mode="nearest"
        )
        for part, blur in ((signal, 0.5), (noise, 2.0))
    )
    gain = np.maximum(1 - 1.3 * expected / (measured + 1e-30), 0)
    # An aberrated PSF's transform has zeros inside the band too, so one silent ring is not the end.
    silent = np.convolve(gain == 0, np.ones(2), "same") == 2
    gain[np.maximum.accumulate(silent)] = 0
    return np.interp(radius, np.arange(len(gain)), gain)

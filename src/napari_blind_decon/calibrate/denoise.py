"""Taking the noise out of a measured PSF, without assuming any optics."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from ..model.psf import OVERSAMPLING
from ..solvers.fourier import Fourier

OUTSKIRTS_BLUR = 1.5  # px over which the local power is averaged
# The patterns of variation were picked for being strong, so they hold more of the noise than a fresh draw shows.
PICKED_NOISE = 1.25


def denoise(images: np.ndarray, noise: np.ndarray, typical: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the images without most of their noise, and the noise that is left.

    They are cut to the `typical` image's band limit, and their noisy outskirts are shrunk. The first image is a mean,
    and any others are uncorrelated ways in which it varies. `noise` is another draw of the noise that they hold, such
    as half the difference of two estimates.
    """
    size = images.shape[1]
    fourier = Fourier((fft.next_fast_len(size + 8, real=True),) * 2)
    radius = np.hypot(*fourier.frequencies()) * fourier.shape[0]
    spectra = fourier.forward(np.array([images, noise]))
    gain = _ring_gains(radius, fourier.forward(typical), spectra[1, 0])
    # An aberrated PSF's transform has zeros inside the band too, so one silent ring is not the end.
    silent = np.convolve(gain == 0, np.ones(2), "same") == 2
    band = ~np.maximum.accumulate(silent)

    # A few patterns hold nearly all of the variation, and they stand out from the noise far better than each term.
    rest = spectra[0, 1:] * np.interp(radius, np.arange(len(band)), band)
    rotation = np.eye(len(images))
    rotation[1:, 1:] = np.linalg.eigh(np.tensordot(rest, rest.conj(), ((1, 2), (1, 2))).real)[1].T
    spectra = np.einsum("kt,styx->skyx", rotation, spectra, optimize=True)
    spectra[1, 1:] *= PICKED_NOISE
    for pair in spectra.swapaxes(0, 1):
        pair *= np.interp(radius, np.arange(len(band)), band * _ring_gains(radius, *pair))
    images, noise = fourier.inverse(spectra)[..., :size, :size]
    kept = above_noise(images, noise, OVERSAMPLING)
    return np.tensordot(rotation.T, images * kept, 1), np.tensordot(rotation.T, noise * np.sqrt(kept), 1)


def above_noise(images: np.ndarray, noise: np.ndarray, oversampling: int = 1) -> np.ndarray:
    """Return the share of the images' power, around each sample, that a draw of their `noise` doesn't explain."""
    blur = OUTSKIRTS_BLUR * oversampling
    power = ndimage.gaussian_filter(images**2, blur, axes=(-2, -1))
    return np.maximum(1 - ndimage.gaussian_filter(noise**2, 3 * blur, axes=(-2, -1)) / (power + 1e-30), 0)


def _ring_gains(radius: np.ndarray, signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return a Wiener gain for each ring of frequencies."""
    rings = np.rint(radius).astype(int).ravel()
    measured, expected = (
        ndimage.gaussian_filter1d(
            np.bincount(rings, np.abs(part).ravel() ** 2) / np.bincount(rings), blur, mode="nearest"
        )
        for part, blur in ((signal, 0.5), (noise, 2.0))
    )
    return np.maximum(1 - 1.3 * expected / (measured + 1e-30), 0)

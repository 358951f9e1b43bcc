"""Measuring and comparing PSFs. Positions are (y, x) in pixels, and a PSF's centre is pixel n // 2."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, special

from ...solvers.fourier import Fourier

FWHM_PER_SIGMA = 2.3548


def to_origin(psf: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the PSF in an array of `shape` with its centre on element 0, as a DFT needs it. What doesn't fit wraps."""
    out = np.zeros(shape, psf.dtype)
    np.add.at(out, np.ix_(*((np.arange(n) - n // 2) % m for n, m in zip(psf.shape, shape, strict=True))), psf)
    return out


def from_origin(kernel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the PSF about its centre again, as the inverse of `to_origin`. `shape` must be no larger than it is."""
    return kernel[np.ix_(*((np.arange(n) - n // 2) % m for n, m in zip(shape, kernel.shape, strict=True)))]


def resized(psf: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the PSF cropped, or padded with zeros, about its centre."""
    out, shared = np.zeros(shape, psf.dtype), np.minimum(psf.shape, shape).tolist()
    source, target = (
        tuple(slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in zip(sides, shared, strict=True))
        for sides in (psf.shape, shape)
    )
    out[target] = psf[source]
    return out


def circular_peak(image: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the signed position and the height of the maximum of a periodic image's band-limited interpolation."""
    shape = np.array(image.shape)
    spectrum = fft.fft2(image) / image.size
    place = (np.array(np.unravel_index(image.argmax(), image.shape)) + shape // 2) % shape - shape // 2
    for span in (1.0, 0.1, 0.01, 0.001):
        steps = np.linspace(-span, span, 21)
        rows, columns = (
            np.exp(2j * np.pi * np.outer(p + steps, fft.fftfreq(n))) for p, n in zip(place, shape, strict=True)
        )
        values = (rows @ spectrum @ columns.T).real
        place = place + steps[list(np.unravel_index(values.argmax(), values.shape))]
    return place, float(values.max())


def parabola_peak(before: np.ndarray, at: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return where the parabola through three evenly spaced values peaks, in steps from the middle one."""
    return (before - after) / (2 * (before + after - 2 * at) - 1e-30)


def peak_offset(psf: np.ndarray) -> np.ndarray:
    """Return how far the brightest point lies from the centre."""
    return circular_peak(to_origin(psf.astype(float), tuple(n + 9 - n % 2 for n in psf.shape)))[0]


def centroid_offset(psf: np.ndarray) -> np.ndarray:
    """Return how far the centre of mass lies from the centre. The faint outskirts, mostly noise, are left out."""
    return np.array(ndimage.center_of_mass(np.maximum(psf - 0.02 * psf.max(), 0))) - np.array(psf.shape) // 2


def best_match(psf: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the shift that lays `psf` best on `reference`, and the cosine between them there."""
    fourier = Fourier(
        tuple((n + m) // 2 + max(n, m) // 2 + 8 | 1 for n, m in zip(psf.shape, reference.shape, strict=True))
    )
    a, b = (
        fourier.forward(to_origin(p / (np.linalg.norm(p) or 1), fourier.shape))
        for p in (psf.astype(float), reference.astype(float))
    )
    return circular_peak(fourier.inverse(a.conj() * b))


def psf_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Return the relative L2 distance after the best positive scale and sub-pixel shift.

    It is 0 for the same shape, and 1 for nothing alike.
    """
    return float(np.sqrt(max(0.0, 1 - max(best_match(estimate, truth)[1], 0.0) ** 2)))


def power_lost(images: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the image that, added to the `means` of some images, gives them back the images' own mean power."""
    shape = images.shape[1:]
    fourier = Fourier(tuple(fft.next_fast_len(n + 8, real=True) for n in shape))
    own, local = fourier.forward(images), fourier.forward(means)
    lost = np.sqrt(np.mean(np.abs(own) ** 2, axis=0)) - np.sqrt(np.mean(np.abs(local) ** 2, axis=0))
    lost = lost * fourier.shift(tuple(n // 2 for n in shape))
    # Where the mean has next to nothing left, it has no phase to go by either.
    lost = np.abs(lost) * np.exp(1j * np.angle(local.mean(axis=0) + lost))
    return fourier.inverse(lost)[: shape[0], : shape[1]]


def rim_level(psf: np.ndarray) -> float:
    """Return the median of the outermost pixels."""
    return float(np.median(np.concatenate([psf[0], psf[-1], psf[:, 0], psf[:, -1]])))


def negative_share(psf: np.ndarray) -> float:
    """Return the share of the PSF's norm that is negative."""
    return float(np.linalg.norm(np.minimum(psf, 0)) / (np.linalg.norm(psf) or 1))


def outskirts_share(psf: np.ndarray, size: int) -> float:
    """Return the share of the PSF's norm that lies beyond 80% of its radius, or outside a square `size` px wide."""
    y, x = np.abs(np.indices(psf.shape) - len(psf) // 2)
    outside = (np.hypot(y, x) > 0.8 * (len(psf) // 2)) | (np.maximum(y, x) > size // 2)
    return float(np.linalg.norm(np.maximum(psf[outside], 0)) / (np.linalg.norm(psf) or 1))


def upsampled(psf: np.ndarray, factor: int) -> np.ndarray:
    """Return the band-limited interpolation of odd-sized PSFs, in the last two axes.

    Every `factor`-th sample is the original.
    """
    down, across = (interpolation(size, factor).astype(np.result_type(psf, np.float32)) for size in psf.shape[-2:])
    return down @ psf @ across.T


@lru_cache(32)
def interpolation(size: int, factor: int) -> np.ndarray:
    """Return the matrix that upsamples a line by that `factor`, with a few zeros beyond its ends."""
    lags = np.arange((size - 1) * factor + 1)[:, None] / factor - np.arange(size)
    return special.diric(2 * np.pi * lags / (size + 8 | 1), size + 8 | 1)


def half_maximum(psf: np.ndarray) -> tuple[float, float, float]:
    """Return the FWHM along y and x through the peak, in px, and the main lobe's ellipticity, 1 − minor / major."""
    factor = 8
    row, column = np.unravel_index(psf.argmax(), psf.shape)
    around = np.pad(psf, 32)[row : row + 65, column : column + 65]
    fine = upsampled(resized(around, (min(65, max(psf.shape) | 1),) * 2), factor)
    peak = np.unravel_index(fine.argmax(), fine.shape)
    half = fine[peak] / 2
    if not half > 0:
        return 0.0, 0.0, 0.0
    labels = ndimage.label(fine > half)[0]
    lobe = np.argwhere(labels == labels[peak])
    minor, major = np.sqrt(np.linalg.eigvalsh(np.cov(lobe.T, bias=True)) + 1e-9)
    widths = (_width(fine[:, peak[1]], int(peak[0])), _width(fine[peak[0]], int(peak[1])))
    return widths[0] / factor, widths[1] / factor, float(1 - minor / major)


def _width(profile: np.ndarray, peak: int) -> float:
    width = 0.0
    half = profile[peak] / 2
    for side in (profile[peak:], profile[peak::-1]):
        side = np.append(side, 0)
        end = int(np.argmax(side < half))
        width += end - (half - side[end]) / (side[end - 1] - side[end])
    return float(width)

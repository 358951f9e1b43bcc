"""Other ways to a PSF, or to sharper frames. Where one has settings, it yields an answer for each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage, signal, spatial
from skimage import restoration

from napari_blind_decon.model.images.measures import from_origin, to_origin
from napari_blind_decon.model.images.supplied import gaussian_psf

RADIUS = 12


def papers_loop(movie: np.ndarray, theta: float = 0.005, step: float = 0.01) -> tuple[np.ndarray, np.ndarray]:
    """The PSF and frames by the loop as printed, in plain float64 NumPy, with the authors' settings for microscopy."""
    shape, spectra = movie.shape[1:], np.fft.fft2(movie.astype(float))
    whitening = (np.mean(np.abs(spectra) ** 2, axis=0) / (theta * movie[0].size)) ** -0.5
    spectra, h = spectra * whitening, signal.unit_impulse(shape)
    for _ in range(100):
        x = np.fft.ifft2(spectra * np.fft.fft2(h)).real
        gradient = -np.fft.ifft2(np.mean(spectra.conj() * np.fft.fft2(x * x * x), axis=0)).real
        h = h - step * (gradient - np.vdot(gradient, h) * h)
        h /= np.linalg.norm(h)
    sign = np.sign(np.sum(x * x * x))
    return sign * np.fft.fftshift(np.fft.ifft2(1 / (whitening * np.fft.fft2(h))).real), sign * x


def median_of_spots(movie: np.ndarray) -> Iterator[np.ndarray]:
    """The median of bright, isolated spots, each centred to a fraction of a pixel."""
    frames = movie - np.median(movie, axis=0).astype(np.float32)
    frames -= np.median(frames, axis=(1, 2), keepdims=True)
    smooth = ndimage.gaussian_filter(frames, (0, 1, 1))
    noise = 1.4826 * np.median(np.abs(smooth - np.median(smooth)))
    peaks = np.argwhere((smooth == ndimage.maximum_filter(smooth, (1, 5, 5))) & (smooth > 5 * noise))
    peaks = peaks[np.all((peaks[:, 1:] > 2) & (peaks[:, 1:] < np.subtract(movie.shape[1:], 3)), axis=1)]
    if len(peaks) < 2:
        return
    t, y, x = peaks.T
    places = peaks * [1000, 1, 1]
    gap, height = spatial.KDTree(places).query(places, 2)[0][:, 1], smooth[t, y, x]
    window = np.arange(2 * RADIUS + 1)
    padded = np.pad(frames, ((0, 0), (RADIUS, RADIUS), (RADIUS, RADIUS)))
    spots = fft.fft2(padded[t[:, None, None], (y[:, None] + window)[:, :, None], (x[:, None] + window)[:, None]])
    for axis, (before, after) in enumerate(
        ((smooth[t, y - 1, x], smooth[t, y + 1, x]), (smooth[t, y, x - 1], smooth[t, y, x + 1]))
    ):
        offset = (before - after) / (2 * (before + after - 2 * height) - 1e-9)
        spots *= np.expand_dims(np.exp(2j * np.pi * np.outer(offset, fft.fftfreq(len(window)))), 2 - axis)
    spots = fft.ifft2(spots).real / height[:, None, None]
    for isolation in (0, 5, 8, 12):
        for dimmest, brightest in ((0, 1), (0.5, 1), (0.2, 0.8), (0, 0.5)):  # the brightest are often two molecules
            low, high = np.quantile(height, [dimmest, brightest])
            chosen = (gap > isolation) & (height >= low) & (height <= high)
            if chosen.sum() >= 3:
                yield np.maximum(np.median(spots[chosen], axis=0), 0)


def _light(movie: np.ndarray, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """Counts above the offset, and a smooth background."""
    frames = np.maximum(movie.astype(np.float32) - offset, 0.1)
    return frames, ndimage.gaussian_filter(ndimage.median_filter(np.quantile(frames, 0.35, axis=0), 11), 3)


def blind_richardson_lucy(movie: np.ndarray, offset: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Alternating updates of the frames and of one shared PSF, from Gaussians of two widths, at several stops."""
    frames, background = _light(movie, offset)
    shape = tuple(fft.next_fast_len(n + RADIUS, real=True) for n in movie.shape[1:])
    inside = (..., slice(movie.shape[1]), slice(movie.shape[2]))
    for fwhm in (2.5, 4):
        psf = to_origin(np.pad(gaussian_psf(fwhm), 5) + 1e-4, shape).astype(np.float32)
        x = np.full((len(frames), *shape), 1, np.float32)
        for iteration in range(1, 81):
            sources, transfer = fft.rfft2(x, workers=-1), fft.rfft2(psf)
            model = fft.irfft2(sources * transfer, shape, workers=-1)[inside] + background
            excess = fft.rfft2(frames / np.maximum(model, 0.1) - 1, shape, workers=-1)
            if iteration > 5 and iteration % 2:
                psf *= np.maximum(1 + fft.irfft2((excess * sources.conj()).sum(axis=0), shape) / x.sum(), 0)
                psf /= psf.sum()
            else:
                x *= np.maximum(1 + fft.irfft2(excess * transfer.conj(), shape, workers=-1), 0)
            if iteration in (10, 20, 40, 80):
                yield from_origin(psf, (2 * RADIUS + 1,) * 2), x[inside].copy()


def richardson_lucy(movie: np.ndarray, psf: np.ndarray, offset: float) -> Iterator[np.ndarray]:
    """scikit-image's, frame by frame and given the true PSF."""
    frames, background = _light(movie, offset)
    frames = np.maximum(frames - background, 0.01).astype(np.float32)
    for iterations in (10, 30):
        yield np.array([restoration.richardson_lucy(frame, psf, iterations, clip=False) for frame in frames])

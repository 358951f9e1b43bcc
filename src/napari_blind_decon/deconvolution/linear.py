"""The deconvolved frames: a linear filter that undoes the PSF, applied lazily."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..compiled import compiled
from ..model.images.measures import FWHM_PER_SIGMA, half_maximum, to_origin
from ..model.psf import Psf
from ..parallel import blocks
from ..preprocess.camera import Camera
from ..preprocess.frames import blank, filled
from ..solvers.fourier import Fourier
from ..stack import LazyStack
from .field import FieldCorrection

BLOCK_PIXELS = 2**19  # still in the shared cache; with smaller blocks, threads wait on each other for the GIL
FADE = 5  # px over which a frame's mirror image fades, so that a molecule cut by the edge doesn't ring


@dataclass(frozen=True)
class InverseFilter:
    """The filter is conj(F) T / (|F|² + σ²/a), with T a narrow Gaussian.

    For a periodic PSF it is the paper's circular 1 / F.

    `shift` and `flip` are what was done to the PSF; the filter does the opposite to the frames.
    """

    psf: Psf
    noise_to_signal: float
    shift: tuple[float, float] = (0.0, 0.0)
    flip: bool = False

    def fourier(self, frame_shape: tuple[int, ...]) -> Fourier:
        if self.psf.periodic:
            return Fourier(frame_shape)
        room = max(len(self.psf.image()) // 2 + FADE, 2 * FADE)
        sizes = (n + room + math.ceil(abs(move)) for n, move in zip(frame_shape, self.shift, strict=True))
        return Fourier(tuple(fft.next_fast_len(n, real=True) for n in sizes))

    def transfer(self, fourier: Fourier) -> np.ndarray:
        """Return the filter's transfer function for the typical PSF."""
        forward = fourier.forward(to_origin(self.psf.image().astype(float), fourier.shape))
        inverse = 1 / np.where(forward == 0, np.inf, forward) if self.psf.periodic else self._inverter(fourier)(forward)
        return self._aligned(inverse, fourier)

    def over_field(self, fourier: Fourier, frame_shape: tuple[int, ...]) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return further transfer functions that make the filter the local one, each with its weight at every pixel."""
        if not self.psf.varies_over_field:
            return []
        small = Fourier((fft.next_fast_len(2 * self.psf.size, real=True),) * 2)
        correction = FieldCorrection.of(self.psf, self._inverter(small), small)
        transfers = [self._aligned(transfer, fourier) for transfer in correction.transfers(fourier)]
        return list(zip(transfers, correction.weights(frame_shape), strict=True))

    def _inverter(self, fourier: Fourier) -> Callable[[np.ndarray], np.ndarray]:
        sigma = math.sqrt(math.prod(half_maximum(self.psf.image())[:2])) / FWHM_PER_SIGMA
        # As narrow as pixels can show without ringing, unless the optics are far coarser than that.
        target = max(min(0.7, 0.62 * sigma), 0.35 * sigma)
        taper = np.exp(-2 * (np.pi * target * np.hypot(*fourier.frequencies())) ** 2)

        def invert(forward: np.ndarray) -> np.ndarray:
            inverse = forward.conj() * taper / (np.abs(forward) ** 2 + self.noise_to_signal)
            return inverse / inverse[0, 0].real  # a molecule keeps its counts

        return invert

    def _aligned(self, transfer: np.ndarray, fourier: Fourier) -> np.ndarray:
        return (transfer * fourier.shift(self.shift).conj() * (-1 if self.flip else 1)).astype(np.complex64)


class FilteredStack(LazyStack):
    """A movie through an inverse filter. With a `camera`, its background and defects are taken out first."""

    def __init__(self, movie: LazyStack, camera: Camera | None, inverse: InverseFilter) -> None:
        self.shape = movie.shape
        self.dtype = np.dtype(np.float32)
        self._movie = movie
        self._camera = camera
        self._fourier = inverse.fourier(movie.shape[1:])
        self._transfer = inverse.transfer(self._fourier)
        self._corrections = inverse.over_field(self._fourier, movie.shape[1:])

    def read(self, frames: Sequence[int]) -> np.ndarray:
        return self.of_raw(self._movie.read(frames))

    def of_raw(self, raw: np.ndarray) -> np.ndarray:
        """Return frames of the same camera through the filter. They needn't be the movie's own."""
        out = np.empty(raw.shape, np.float32)
        self._fill(raw, out)
        return out

    def read_into(self, run: slice, out: np.ndarray) -> None:
        self._fill(self._movie.read_run(run), out)

    def unfiltered_sums(self, run: slice) -> tuple[np.ndarray, ...]:
        """Return a run's sum as recorded, its sum just before the filter, and the number of frames that count."""
        raw = self._movie.read_run(run)
        cleaned = filled(raw) if self._camera is None else self._camera.clean(raw)[0]
        used = ~blank(raw) | (self._camera is None)  # in the paper's model, an empty frame is a true one
        return raw[used].sum(axis=0, dtype=np.float32), cleaned.sum(axis=0, dtype=float), np.array(used.sum())

    def is_left_out(self, frame: int) -> bool:
        return self._camera is not None and bool(blank(self._movie.read([frame]))[0])

    def filter(self, image: np.ndarray) -> np.ndarray:
        """Return one image through the filter. It must already be without background and defects."""
        padded = np.empty((1, *self._fourier.shape), np.float32)
        padded[0, : image.shape[0], : image.shape[1]] = image
        return self._filter_padded(padded)[0].copy()

    def _fill(self, raw: np.ndarray, out: np.ndarray) -> None:
        levels = self._camera.levels(raw) if self._camera else None
        for run in blocks(len(raw), math.prod(self._fourier.shape), BLOCK_PIXELS):
            if self._camera is None or levels is None:
                padded = filled(raw[run])
            else:
                padded = np.empty((run.stop - run.start, *self._fourier.shape), np.float32)
                self._camera.clean_into(padded, raw[run], levels[run], self._camera.imageless(raw[run]))
            out[run] = self._filter_padded(padded)

    def _filter_padded(self, padded: np.ndarray) -> np.ndarray:
        height, width = self.shape[1:]
        if padded.shape[1] > height:
            _fill_margin(padded, height, width)
        spectra = fft.rfft2(padded)

        def back(filtered: np.ndarray) -> np.ndarray:
            """Return the frames of these spectra.

            It takes one axis at a time, so that the margin's rows are never transformed back.
            """
            rows = fft.ifft(filtered, axis=1, overwrite_x=True)[:, :height]
            return fft.irfft(rows, padded.shape[2], overwrite_x=True)[:, :, :width]

        if not self._corrections:
            return back(np.multiply(spectra, self._transfer, out=spectra))
        frames = back(spectra * self._transfer)
        for transfer, weight in self._corrections:
            frames += weight * back(spectra * transfer)
        return frames


@compiled
def _fill_margin(frames: np.ndarray, height: int, width: int) -> None:
    """Fill each frame beyond its top left part with fading mirror images of its edges, and zeros between."""
    _, rows, columns = frames.shape
    for t in range(len(frames)):
        frame = frames[t]
        for y in range(rows):
            for x in range(width if y < height else 0, columns):
                frame[y, x] = 0
        for d in range(FADE):
            share = np.float32(1 - (d + 0.5) / FADE)
            for y in range(height):
                frame[y, width + d] = share * frame[y, width - 1 - d]
                frame[y, columns - 1 - d] = share * frame[y, d]
        for d in range(FADE):
            share = np.float32(1 - (d + 0.5) / FADE)
            for x in range(columns):
                frame[height + d, x] = share * frame[height - 1 - d, x]
                frame[rows - 1 - d, x] = share * frame[d, x]

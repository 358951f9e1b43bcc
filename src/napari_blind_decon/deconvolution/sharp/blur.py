"""The blur from a fine grid to the camera's pixels, and its transpose, computed only where there is light.

A PSF's bright core is applied source by source, so it can differ from place to place. Its faint wings hardly depend
on where in a pixel the light is, and take one FFT.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...compiled import compiled
from ...model.images.measures import FWHM_PER_SIGMA, half_maximum, to_origin
from ...model.psf import Psf

WINGS = 0.06  # the share of the PSF's norm that may lie outside its core
MILDNESS = 0.01  # the noise-to-signal ratio of the filter that gives the first guess
MOST_CELLS = 24  # along each axis; neighbouring cells' PSFs then differ by about 1%
SMALLEST_CELL = 8  # px
TOGETHER = 3  # kernels that share a loop
LANES = 32  # values that one turn of that loop takes


@dataclass(frozen=True)
class FineBlur:
    """The blur works on canvases, which are frames with a `border` all round, stacked along the rows.

    Sources are given as sorted flat indices of a canvas's pixels, each with a row of values for its fine pixels.
    """

    factor: int
    radius: int  # of the core
    outside: int  # px beyond the frame from which light may still come
    norm: float  # the PSF's, so that a molecule's SNR is its counts times this, over a pixel's noise
    kernels: np.ndarray  # (cell, fine pixel, the core column by column), padded with zeros for the loops
    cells: np.ndarray  # the cell of each pixel of one frame's canvas
    wings: np.ndarray  # their transfer function
    matched: np.ndarray  # and that of the filter which best shows a molecule; it keeps white noise as it is
    sharpening: np.ndarray  # followed by `gather`, this is a mild Wiener filter

    @classmethod
    def of(cls, psf: Psf, factor: int, frame_shape: tuple[int, ...]) -> FineBlur:
        image = psf.image()
        distance = np.arange(psf.size) - psf.size // 2
        norm = float(np.linalg.norm(image))
        for radius in range(2, max(psf.size // 2, 2) + 1):
            wings = image * (1 - np.outer(*[_window(distance, radius)] * 2))
            if np.linalg.norm(wings) < WINGS * norm:
                break
        outside = min(radius, math.ceil(2 * max(half_maximum(image)[:2]) / FWHM_PER_SIGMA))
        border = radius + outside
        shape = [fft.next_fast_len(n + max(2 * border, psf.size), real=True) for n in frame_shape]

        counts = [min(MOST_CELLS, max(1, n // SMALLEST_CELL)) if psf.varies_over_field else 1 for n in frame_shape]
        rows, columns = (
            np.clip((np.arange(m) - border) * count // n, 0, count - 1)
            for m, n, count in zip(shape, frame_shape, counts, strict=True)
        )
        places = (np.array(list(np.ndindex(*counts))) + 0.5) * frame_shape / counts - 0.5
        # The cores and wings leave out what came out negative in a learnt PSF, so that mustn't count in its sum.
        light = np.maximum(psf.samples()[:: psf.oversampling, :: psf.oversampling], 0).sum()
        samples = np.array([psf.at(y, x).samples() / light for y, x in places])
        whole, faint = (fft.rfft2(to_origin(part, tuple(shape))) for part in (image, wings))
        transfers = faint, whole.conj() / norm, 1 / (np.abs(whole - faint) ** 2 + MILDNESS)
        cells = (rows[:, None] * counts[1] + columns).astype(np.int16)
        kernels = _kernels(samples, psf.oversampling, factor, radius)
        return cls(factor, radius, outside, norm, kernels, cells, *(t.astype(np.complex64) for t in transfers))

    @property
    def border(self) -> int:
        return self.radius + self.outside

    def spread(self, pixels: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
        """Add the cores of the sources to the canvases `out`."""
        _spread(out.reshape(-1, out.shape[-1]), pixels, values, self.kernels, self.cells, self.radius)

    def gather(self, canvases: np.ndarray, pixels: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the transpose of `spread`. Sources whose `values` are 0 may be left at 0."""
        flat = canvases.reshape(-1, canvases.shape[-1])
        out = np.zeros_like(values)
        _gather(flat, pixels, values, self.kernels, self.cells, self.radius, out)
        return out

    def filtered(self, canvases: np.ndarray, *transfers: np.ndarray) -> list[np.ndarray]:
        spectra = fft.rfft2(canvases)
        return [fft.irfft2(spectra * transfer, self.cells.shape, overwrite_x=True) for transfer in transfers]


def _window(distance: np.ndarray, radius: int) -> np.ndarray:
    """Return the weight that parts the core from the wings.

    It is centred on the source, not on its pixel, or the camera's grid would show.
    """
    return np.clip((radius + 0.5 - np.abs(distance)) / 1.5, 0, 1)


def _kernels(samples: np.ndarray, oversampling: int, factor: int, radius: int) -> np.ndarray:
    within_pixel = (np.arange(factor) + 0.5) / factor - 0.5
    distance = np.arange(-radius, radius + 1) - within_pixel[:, None]
    known = np.arange(samples.shape[1]) - samples.shape[1] // 2
    lines = np.sinc(oversampling * distance[..., None] - known) * _window(distance, radius)[..., None]
    cores = np.einsum("ivm,cmn,jun->cijuv", lines, samples, lines, optimize=True).reshape(len(samples), factor**2, -1)
    padding = (0, 0), (0, -cores.shape[1] % TOGETHER), (0, -cores.shape[2] % LANES)
    return np.pad(np.maximum(cores, 0), padding).astype(np.float32)


# Both loops keep the rows about one row of sources in a strip, column by column. A source's patch is then one
# unbroken run of it, and long loops vectorise.


@compiled
def _gather(
    image: np.ndarray,
    pixels: np.ndarray,
    values: np.ndarray,
    kernels: np.ndarray,
    cells: np.ndarray,
    radius: int,
    out: np.ndarray,
) -> None:
    width, side, length = image.shape[1], 2 * radius + 1, kernels.shape[2]
    strip, y, cell_row, filled = np.zeros(width * side + length, np.float32), -1, 0, 0
    for p in range(len(pixels)):
        if pixels[p] >= (y + 1) * width:
            y, filled = pixels[p] // width, 0
            cell_row = y % len(cells)
        x = pixels[p] - y * width
        for u in range(max(filled, x - radius), x + radius + 1):
            for v in range(side):
                strip[np.uintp(u * side + v)] = image[np.uintp(y - radius + v), np.uintp(u)]
        filled, start, cell = x + radius + 1, (x - radius) * side, cells[cell_row, x]
        for k in range(0, values.shape[1], TOGETHER):
            if values[p, k] + values[p, k + 1] + values[p, k + 2] > 0:
                a = b = c = np.float32(0)
                for n in range(length):
                    value = strip[np.uintp(start + n)]
                    a += value * kernels[cell, k, n]
                    b += value * kernels[cell, k + 1, n]
                    c += value * kernels[cell, k + 2, n]
                out[p, k], out[p, k + 1], out[p, k + 2] = a, b, c


@compiled
def _spread(
    image: np.ndarray, pixels: np.ndarray, values: np.ndarray, kernels: np.ndarray, cells: np.ndarray, radius: int
) -> None:
    width, side, length = image.shape[1], 2 * radius + 1, kernels.shape[2]
    strip, y, cell_row, first = np.zeros(width * side + length, np.float32), -1, 0, -1
    for p in range(len(pixels)):
        if pixels[p] >= (y + 1) * width:
            y = pixels[p] // width
            cell_row = y % len(cells)
        x = pixels[p] - y * width
        first, start, cell = x - radius if first < 0 else first, (x - radius) * side, cells[cell_row, x]
        for k in range(0, values.shape[1], TOGETHER):
            a, b, c = values[p, k], values[p, k + 1], values[p, k + 2]
            if a + b + c > 0:
                for n in range(length):
                    strip[np.uintp(start + n)] += (
                        a * kernels[cell, k, n] + b * kernels[cell, k + 1, n] + c * kernels[cell, k + 2, n]
                    )
        if p + 1 == len(pixels) or pixels[p + 1] >= pixels[p] + side:  # the borders part the rows by as much
            for u in range(first, x + radius + 1):
                for v in range(side):
                    image[np.uintp(y - radius + v), np.uintp(u)] += strip[np.uintp(u * side + v)]
                    strip[np.uintp(u * side + v)] = 0
            first = -1

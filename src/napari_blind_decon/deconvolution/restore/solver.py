"""Richardson–Lucy with Nesterov's momentum, for a specimen that goes on past every side of the picture."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from ...compiled import compiled
from ...model.images.measures import to_origin

STRIDE = 1.25  # of each step; with momentum, it is stable up to 4/3
LEAST_SEEN = 0.02  # outside, dye of whose light the picture holds less than this takes shorter steps
MEASURED, SATURATED, MISSING = range(3)


@dataclass(frozen=True, eq=False)
class DepthPsfs:
    """The PSFs of dye in some planes, as (node, z, y, x) with sums of 1. Between those planes, they are blended."""

    images: np.ndarray
    planes: np.ndarray

    @classmethod
    def one(cls, image: np.ndarray) -> DepthPsfs:
        return cls(image[None], np.zeros(1))

    @property
    def middle(self) -> np.ndarray:
        return self.images[len(self.images) // 2]

    def padded(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape with so much room that no light wraps from one side of the picture to the other."""
        return tuple(fft.next_fast_len(n + m // 2, True) for n, m in zip(shape, self.images.shape[1:], strict=True))


class Blur:
    """The blur takes the dye, in the padded volume, to the picture in its corner. `back` is its transpose."""

    def __init__(self, psfs: DepthPsfs, shape: tuple[int, ...], workers: int) -> None:
        self.shape = shape
        self.padded = psfs.padded(shape)
        self._workers = workers
        self._spectra = [fft.rfftn(to_origin(psf.astype(np.float32), self.padded)) for psf in psfs.images]
        before = (self.padded[0] - shape[0]) // 2  # the last planes of the padding stand for those before the first
        planes = np.roll(np.arange(self.padded[0]) - before, -before)
        shares = [np.interp(planes, psfs.planes, row) for row in np.eye(len(psfs.planes))]
        self._shares = np.array(shares, np.float32)[..., None, None]

    def __call__(self, dye: np.ndarray) -> np.ndarray:
        depth, height, width = self.shape
        planes = fft.rfft2(dye, workers=self._workers)
        total = None
        for spectrum, share in zip(self._spectra, self._shares, strict=True):
            part = self._along(fft.fft, planes * share if len(self._spectra) > 1 else planes, 0)
            part *= spectrum
            total = part if total is None else np.add(total, part, out=total)
        rows = self._along(fft.ifft, self._along(fft.ifft, total, 0)[:depth], 1)[:, :height]
        return fft.irfft(rows, self.padded[2], workers=self._workers)[..., :width]

    def back(self, picture: np.ndarray) -> np.ndarray:
        rows = fft.rfft(picture, self.padded[2], workers=self._workers)
        whole = self._along(fft.fft, self._along(fft.fft, rows, 1), 0)
        total = None
        for spectrum, share in zip(self._spectra, self._shares, strict=True):
            part = self._along(fft.ifft, _times_conjugate(whole, spectrum), 0)
            if len(self._spectra) > 1:
                part *= share
            total = part if total is None else np.add(total, part, out=total)
        return fft.irfft(self._along(fft.ifft, total, 1), self.padded[2], workers=self._workers)

    def _along(self, transform: Any, values: Any, axis: int) -> np.ndarray:
        """Return the transform along one axis. Taking one at a time spares the padding's empty planes and rows."""
        if self.padded[axis] == 1:
            return values
        return transform(values, self.padded[axis], axis, overwrite_x=True, workers=self._workers)


def descend(
    blur: Blur, light: np.ndarray, state: np.ndarray, typical: float, quiet: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the dye inside the picture and the expected light after each step, both in units of `typical`.

    Args:
        light: In counts above the background.
        state: Of each pixel. A saturated one had at least its light.
        typical: The light of an average pixel, from which the dye starts.
        quiet: The light whose shot noise equals the noise of the background.
    """
    inside = tuple(map(slice, blur.shape))
    scale = np.float32(1 / typical)
    rates = STRIDE / np.maximum(blur.back(np.ones(blur.shape, np.float32)), np.float32(LEAST_SEEN))
    dye = np.ones(blur.padded, np.float32)
    ahead = np.ones(blur.padded, np.float32)
    step = 0
    while True:
        expected = blur(ahead)
        slopes = blur.back(_surplus(light, scale, expected, state, np.float32(quiet / typical)))
        _advance(dye, ahead, slopes, rates, np.float32(step / (step + 3)))
        step += 1
        yield dye[inside], expected


@compiled
def _times_conjugate(values: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    return values * np.conj(spectrum)


@compiled
def _surplus(
    light: np.ndarray, scale: np.float32, expected: np.ndarray, state: np.ndarray, quiet: np.float32
) -> np.ndarray:
    """Return the likelihood's slope by each pixel's expected light."""
    surplus = np.empty(light.shape, np.float32)
    for z, y in np.ndindex(*light.shape[:2]):
        for x in range(light.shape[2]):
            miss, kind = scale * light[z, y, x] - expected[z, y, x], state[z, y, x]
            counts = (kind == MEASURED) | ((kind == SATURATED) & (miss > 0))
            surplus[z, y, x] = miss / (max(expected[z, y, x], np.float32(0)) + quiet) if counts else np.float32(0)
    return surplus


@compiled
def _advance(dye: np.ndarray, ahead: np.ndarray, slopes: np.ndarray, rates: np.ndarray, momentum: np.float32) -> None:
    """Take one step in place. No move takes all of a voxel's dye, since one at zero could never grow again."""
    for z, y in np.ndindex(*dye.shape[:2]):
        for x in range(dye.shape[2]):
            factor = max(np.float32(1) + rates[z, y, x] * slopes[z, y, x], np.float32(0.1))
            new = max(ahead[z, y, x] * factor, np.float32(1e-6))
            ahead[z, y, x] = max(new + momentum * (new - dye[z, y, x]), np.float32(0.3) * new)
            dye[z, y, x] = new

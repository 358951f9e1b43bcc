"""The part of the background that changes from frame to frame: molecules far from the focus, and unsteady light.

It is a Gaussian process in each frame. Integrating it out is the same as filtering the residual, so that haze and
noise together become white.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft, optimize

SCALES = np.array([1.5, 2.2, 3.3, 5.0, 8.0, 13.0, 24.0])  # of its blobs, in σ of the spot; narrower ones are molecules
# σ; narrower blobs made up to 27% of a simulated cell's burden, and over 80% among a real movie's faint spots.
FINE = 2.7
NEGLIGIBLE = 0.25  # a smaller burden is left out
HAZE_PIXELS = 2**18  # that measure it well
_RINGS = 24
_STEPS = 5


@dataclass(frozen=True)
class Haze:
    """The haze's power spectrum, over the shot noise's, is a sum of those of Gaussian blobs."""

    scales: tuple[float, ...] = ()  # their σ, in px
    powers: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.scales)

    @classmethod
    def measured(cls, residuals: np.ndarray, sigma: float, extent: float = 0, lobed: np.ndarray | None = None) -> Haze:
        """Return the haze in frames that are without their molecules, and in units of the noise.

        `sigma` is the spot's, or that of one lobe where all of them together have a wider `extent`. Such a spot is no
        Gaussian, so its `lobed` images through the depth give its spectrum.
        """
        # The edges hold the tails of molecules that lie outside, and are no measure of the rest.
        rows, columns = (min(max(round(2 * sigma), 1), n // 8) for n in residuals.shape[1:])
        spectra = fft.dctn(residuals[:, rows:-rows, columns:-columns], axes=(1, 2), norm="ortho")
        frequency = _frequencies(spectra.shape[1:]).ravel()
        power = np.mean(spectra**2, axis=0, dtype=float).ravel()
        rings = np.unique((_RINGS * np.sqrt(frequency)).astype(int), return_inverse=True)[1]
        number = np.bincount(rings)
        excess = np.bincount(rings, power) / number / max(float(np.median(power)), 1e-30)
        # Molecules that were too faint or too crowded to fit have the spot's own spectrum, and are no haze.
        middles = np.bincount(rings, frequency) / number
        design = _blobs(sigma * np.r_[1, SCALES], middles)
        if lobed is not None:
            design[:, 0] = _spectrum(lobed, middles)
        expected = np.full(len(excess), excess.max() + 1)
        for _ in range(_STEPS):  # Whittle's likelihood, under which too little haze costs more than too much
            weight = 1 / (expected * np.sqrt(2 / (len(residuals) * number) + 0.1**2))
            powers = optimize.lsq_linear(design * weight[:, None], (excess - 1) * weight, (0, np.inf), "bvls").x
            expected = 1 + design @ powers
        # Haze is coarser than a whole molecule. What is finer is the PSF's own error, and would hide most molecules.
        kept = (powers[1:] > 0) & (sigma * SCALES > extent)
        haze = cls(tuple((sigma * SCALES[kept]).tolist()), tuple(powers[1:][kept].tolist()))
        return haze if haze.burden(extent or sigma) > NEGLIGIBLE else cls()

    @classmethod
    def thick(cls, sigma: float) -> Haze:
        """Return the haze that a fit should assume before it knows.

        With too little, molecules would take up the haze and hide it.
        """
        return cls((8 * sigma,), (1000.0,))

    def burden(self, sigma: float) -> float:
        """Return the share that it would add to the variance of a spot's brightness, if it weren't whitened."""
        return float(np.sum(np.multiply(self.powers, sigma**2) / (sigma**2 + np.square(self.scales))))

    def is_fine(self, sigma: float) -> bool:
        """Return whether most of its burden comes from blobs that are hardly wider than a spot of that `sigma`."""
        powers = np.where(np.less(self.scales, FINE * sigma), self.powers, 0)
        return replace(self, powers=tuple(powers)).burden(sigma) > self.burden(sigma) / 2

    def share(self, sigma: float) -> float:
        """Return the share that the haze causes of the variance of a spot's brightness, after whitening."""
        frequency = np.linspace(0, 0.5 / sigma, 100)
        white = self.response(frequency) ** 2
        spot = frequency * _blobs(np.array([sigma]), frequency)[:, 0]
        return float(1 - spot @ white**2 / (spot @ white))

    def response(self, frequency: np.ndarray) -> np.ndarray:
        """Return the whitening filter's gain, at so many cycles a pixel."""
        return (1 + _blobs(np.array(self.scales), frequency) @ self.powers) ** -0.5

    def whitened(self, frames: np.ndarray) -> np.ndarray:
        """Return the frames filtered so that haze and noise together are white.

        Beyond their edges, the haze goes on as in a mirror.
        """
        if not self:
            return frames
        down, across, removed = _low_pass(self, frames.shape[1:])
        return frames - down.T @ (down @ frames @ across.T * removed) @ across

    def whitened_alone(self, images: np.ndarray, oversampling: int) -> np.ndarray:
        """Return square images whitened as if they had darkness all round.

        The wide part of what is taken from them is lost past their edges.
        """
        side = images.shape[1]
        room = fft.next_fast_len(3 * images.shape[1], real=True)
        line = fft.rfftfreq(room)
        # Only the lowest frequencies hold haze, so a few cosines and sines along each axis take it out.
        line = line[: max(np.count_nonzero(self.response(oversampling * line) < 1 - 1e-5), 1)]
        response = self.response(oversampling * np.hypot(line[:, None], line))
        angles = 2 * np.pi * np.outer(line, np.arange(side))
        counted = np.where(line % 0.5, 2, 1) / room
        waves = np.vstack([np.cos(angles), np.sin(angles)])
        removed = np.tile((1 - response) * np.outer(counted, counted), (2, 2))
        whitened = images - waves.T @ (waves @ images @ waves.T * removed) @ waves
        # Cut off within a ring, the first and typical image could sum below zero, and a crowd would grow without end.
        lacking = max(response[0, 0] - whitened[0].sum() / images[0].sum(), 0)
        return whitened + lacking * images.mean(axis=(1, 2), keepdims=True)


def _blobs(scales: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    return np.exp(-((2 * np.pi * frequency[..., None] * scales) ** 2))


def _spectrum(images: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Return the mean power of some square images on rings of these frequencies, as a share of their greatest."""
    side = fft.next_fast_len(2 * images.shape[1], real=True)
    power = np.sum(np.abs(fft.rfft2(images, (side, side))) ** 2, axis=0).ravel()
    radius = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side)).ravel()
    rings = np.rint(side * radius).astype(int)
    number = np.bincount(rings)
    return np.interp(frequency, np.bincount(rings, radius) / number, np.bincount(rings, power) / number / power.max())


def _frequencies(shape: tuple[int, ...]) -> np.ndarray:
    """Return the frequency of each term of the cosine transform, in cycles a pixel."""
    return np.hypot(np.arange(shape[0])[:, None] / shape[0], np.arange(shape[1]) / shape[1]) / 2


@lru_cache(16)
def _low_pass(haze: Haze, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the few cosines along each axis that hold haze, and the share of each product of them that is removed."""
    removed = (1 - haze.response(_frequencies(shape))).astype(np.float32)
    rows, columns = (np.count_nonzero(line > 0.003) for line in (removed[:, 0], removed[0]))
    down, across = (fft.dct(np.eye(n, dtype=np.float32), axis=0, norm="ortho") for n in shape)
    return down[:rows], across[:columns], removed[:rows, :columns]

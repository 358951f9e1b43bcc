"""The smooth transfer functions that optics make, and how the differences of frames show them.

The logarithm of one is a flawless objective's, plus smooth departures that each have a prior. So weak data give what
optics make, and strong data overrule that.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..model.images.measures import from_origin, resized, to_origin
from ..model.psf import OVERSAMPLING
from ..parallel import cached
from ..solvers.fourier import Fourier
from .differences import Autocorrelations
from .spectrum import soft_disc

# Frequencies are in units of 1 / FWHM, which is about the band limit of a flawless objective.
KNOTS = np.array([0.0, 0.14, 0.3, 0.48, 0.68, 0.9])  # of the departures that are the same in all directions
RADIAL_PRIOR = 0.15  # of the logarithm, at each knot
OVAL_PRIOR = 0.7
SQUARE_PRIOR = 0.3
FREE = 30.0  # the prior of a logarithm that has none to speak of
NEIGHBOURS_PRIOR = 0.2  # twice that of the correlation between the noise of neighbouring pixels
HAZE_WIDTH = 3.5  # FWHM; the σ of a blob that is taken for haze
SHARING = 1.5  # neighbouring differences share a frame, and so many count as one
LAGS = 9.0  # FWHM, out to which the autocorrelation is used
PHASE_STEPS = 3


@dataclass(frozen=True)
class Family:
    """The smooth moduli of PSFs that are about `fwhm` px wide, and how a movie's differences show them."""

    fwhm: float
    window: np.ndarray  # by which the autocorrelation is scaled at each lag

    @classmethod
    def of(cls, fwhm: float, autocorrelations: Autocorrelations) -> Family:
        side = min(2 * fft.next_fast_len(max(round(LAGS * fwhm), 16), real=True), min(autocorrelations.fourier.shape))
        fourier = Fourier((side, side))
        window = _cropped(autocorrelations.overlap, side) * soft_disc(np.hypot(*fourier.lags()), side / 2)
        return cls(fwhm, window)

    @cached
    def fourier(self) -> Fourier:
        return Fourier(self.window.shape)

    @cached
    def fine(self) -> Fourier:
        """Return the transform on the PSF's finer grid, which also holds what the camera's pixels alias."""
        return Fourier((OVERSAMPLING * len(self.window),) * 2)

    @cached
    def _polar(self) -> tuple[np.ndarray, np.ndarray]:
        down, across = self.fine.frequencies()
        return OVERSAMPLING * self.fwhm * np.hypot(down, across), np.arctan2(down, across)

    @cached
    def usual(self) -> np.ndarray:
        """Return the logarithm of a usual modulus, which follows Airy's and fades out at its band limit."""
        radius = np.minimum(self._polar[0], 2)
        return -1.3 * radius - radius**2 - 1.5 * radius**4

    @cached
    def departures(self) -> np.ndarray:
        """Return what one standard deviation of each parameter adds to the logarithm. The first is the scale."""
        radius, angle = self._polar
        radius = np.minimum(radius, 1.3)
        widths = 0.9 * np.gradient(KNOTS)
        rings = RADIAL_PRIOR * np.exp(-0.5 * ((radius - KNOTS[:, None, None]) / widths[:, None, None]) ** 2)
        turns = [wave(order * angle) for order in (2, 4) for wave in (np.cos, np.sin)]
        ovals = [OVAL_PRIOR * size * turn for size in (radius**2, radius * (1 - radius)) for turn in turns[:2]]
        squares = [SQUARE_PRIOR * radius * turn for turn in turns[2:]]
        return np.array([np.full(radius.shape, FREE), radius, radius**2, *rings, *ovals, *squares], np.float32)

    def modulus(self, values: np.ndarray) -> np.ndarray:
        return np.exp(self.usual + np.tensordot(values.astype(np.float32), self.departures, 1))

    def seen(self, power: np.ndarray) -> np.ndarray:
        """Return a power on the fine grid as the differences show it: aliased, and smoothed by the window."""
        side = len(self.window)
        rows = power[..., :side, :] + power[..., side:, :]
        aliased = rows[..., : side // 2 + 1] + rows[..., -np.arange(side), : side - side // 2 - 1 : -1]
        lags = self.fourier.inverse(aliased) / OVERSAMPLING**2
        return self.fourier.forward(lags * self.window.astype(lags.dtype)).real

    def measured(self, autocorrelations: Autocorrelations) -> np.ndarray:
        """Return the power in each piece of the differences, smoothed by the window."""
        side = len(self.window)
        fading = soft_disc(np.hypot(*self.fourier.lags()), side / 2)
        return self.fourier.forward(_cropped(autocorrelations.pieces, side) * fading).real

    @cached
    def backgrounds(self) -> np.ndarray:
        """Return the powers of haze, and of a change in a whole frame's level."""
        distance = np.hypot(*self.fourier.lags())
        haze = np.exp(-((distance / (2 * HAZE_WIDTH * self.fwhm)) ** 2))
        return self.fourier.forward(np.array([haze * self.window, self.window])).real

    @cached
    def noise_terms(self) -> np.ndarray:
        """Return what one standard deviation of each of the noise's parameters adds to the logarithm of its power.

        They are its level, and how much neighbours share along each axis, as in frames that were smoothed or shifted.
        """
        down, across = (np.cos(2 * np.pi * line) for line in np.broadcast_arrays(*self.fourier.frequencies()))
        return np.array([np.full(down.shape, FREE), NEIGHBOURS_PRIOR * down, NEIGHBOURS_PRIOR * across])

    def noise(self, values: np.ndarray) -> np.ndarray:
        return np.exp(np.tensordot(values, self.noise_terms, 1))

    def image(self, transform: np.ndarray, side: int) -> np.ndarray:
        """Return the image of a transform on the fine grid, `side` samples wide and faded out before its edge."""
        own = min(side, self.fine.shape[0] - 1)
        fading = soft_disc(np.hypot(*self.fine.lags()), own // 2 + OVERSAMPLING)
        return resized(from_origin(self.fine.inverse(transform) * fading, (own, own)), (side, side))

    def transform(self, image: np.ndarray) -> np.ndarray:
        return self.fine.forward(to_origin(image, self.fine.shape))

    def product(self, first: np.ndarray, second: np.ndarray) -> float:
        """Return the inner product of the images that have these transforms, but for a constant."""
        return float(2 * np.vdot(first, second).real - np.vdot(first[:, 0], second[:, 0]).real)

    def norm(self, transform: np.ndarray) -> float:
        return self.product(transform, transform) ** 0.5

    def smooth_phases(self, transform: np.ndarray, modulus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the phase that shifts the PSF of this modulus onto a transform's, and the smooth one that skews it."""
        terms = self._odd_terms.reshape(len(self._odd_terms), -1)
        weighted, own = terms * modulus.ravel(), transform.ravel()
        gram, amounts = weighted @ weighted.T, np.zeros(len(terms))
        solve = np.linalg.pinv(gram + 1e-4 * np.diag(np.diag(gram))) @ weighted
        for _ in range(PHASE_STEPS):
            amounts += solve @ (own * np.exp(-1j * (amounts @ terms))).imag
        shift = np.linalg.lstsq(gram[:2, :2], gram[:2] @ amounts)[0] @ terms[:2]
        return shift.reshape(modulus.shape), (amounts @ terms - shift).reshape(modulus.shape)

    @cached
    def _odd_terms(self) -> np.ndarray:
        """Return the phases of a shift, of two orders of coma and of trefoil."""
        radius, angle = self._polar
        orders = (1, 1), (2, 1), (3, 1), (2, 3)
        return np.array([radius**power * wave(turns * angle) for power, turns in orders for wave in (np.cos, np.sin)])

    def draws(self, autocorrelations: Autocorrelations) -> float:
        """Return about how many independent measurements there are of the power at each frequency."""
        return float(autocorrelations.counts.sum() * autocorrelations.area / self.window.size / SHARING)


def _cropped(lags: np.ndarray, side: int) -> np.ndarray:
    """Return the smallest lags of arrays that have lag 0 first."""
    line = np.rint(fft.fftfreq(side, 1 / side)).astype(int)
    return lags[..., line[:, None], line]

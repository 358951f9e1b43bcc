"""The differences' power spectrum, S = a|F|² + σ², which gives the PSF's size and the modulus of its transform."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..model.images.measures import to_origin
from ..model.psf import Psf
from ..solvers.fourier import Fourier

NOISE_BAND = 0.55  # cycles/px, beyond which optics pass next to nothing


def soft_disc(distance: np.ndarray, radius: float, flat: float = 0.6) -> np.ndarray:
    """Return a window that is 1 out to `flat` times the radius, and falls smoothly to 0 at the radius."""
    return np.cos(np.pi / 2 * np.clip((distance / radius - flat) / (1 - flat), 0, 1)) ** 2


@dataclass(frozen=True)
class Spectrum:
    """A smoothed power spectrum, split into the molecules' part and the noise's."""

    fourier: Fourier
    signal: np.ndarray
    noise: float

    @classmethod
    def of(cls, fourier: Fourier, autocorrelation: np.ndarray, extent: float) -> Spectrum:
        """Return the spectrum, smoothed by leaving out lags well beyond the spot's `extent`, which hold only noise."""
        reach = min(2.2 * extent + 4, min(fourier.shape) / 2)
        power = fourier.forward(autocorrelation * soft_disc(np.hypot(*fourier.lags()), reach)).real
        noise = noise_floor(fourier, power)
        return cls(fourier, np.maximum(power - noise, 0), noise)

    @property
    def whitening(self) -> np.ndarray:
        """Return the filter R = (P / S) / √S, which is flat where there is signal and fades where noise takes over."""
        return (self.signal / (self.signal + self.noise) ** 1.5).astype(np.float32)

    def noise_to_signal(self, psf: np.ndarray, variance: float) -> float:
        """Return σ² / a, for a PSF of sum 1 and for frames that have this noise and this `variance` in all."""
        return self.noise * float(np.sum(psf**2)) / max(variance - self.noise, 1e-30)

    def mismatch(self, psf: Psf) -> float:
        """Return the relative L2 distance between the |F| of the PSF's molecules and the movie's.

        It is blind to the phase.
        """
        some = psf.images(psf.population[10::20]) if len(psf.terms) > 1 and len(psf.population) > 99 else [psf.image()]
        power = np.mean([self._modulus(image) ** 2 for image in some], axis=0)
        total = self.signal + self.noise
        expected = np.sqrt(power * self.signal.sum() / power.sum() + self.noise)
        return float(np.linalg.norm(expected - np.sqrt(total)) / max(np.sqrt(self.signal.sum()), 1e-30))

    def _modulus(self, psf: np.ndarray) -> np.ndarray:
        return np.abs(self.fourier.forward(to_origin(psf, self.fourier.shape)))


def noise_floor(fourier: Fourier, power: np.ndarray) -> float:
    return max(float(power[np.hypot(*fourier.frequencies()) > NOISE_BAND].mean()), 1e-7 * float(power.max()), 1e-12)


def spot_extent(fourier: Fourier, autocorrelation: np.ndarray) -> float:
    """Return the greatest lag, in px, at which a spot still overlaps itself appreciably: about its full diameter."""
    signal = autocorrelation.copy()
    signal[0, 0] -= noise_floor(fourier, fourier.forward(autocorrelation).real)
    rings = np.rint(np.hypot(*fourier.lags())).astype(int)
    limit = min(fourier.shape) // 2
    number = np.bincount(rings.ravel())[:limit]
    profile = np.sqrt(np.bincount(rings.ravel(), np.maximum(signal, 0).ravel() ** 2)[:limit] / number)
    # Chance coincidences leave a floor at all lags, which says nothing about the spot.
    level = max(0.04 * profile[:2].max(), 2 * np.median(profile[limit // 2 :]))
    faint = profile < level
    # Separate lobes leave a gap, so the spot ends only where several rings in a row are faint.
    ends = [r for r in range(2, limit) if faint[r : 2 * r + 2].all()]
    if not ends:
        return float(limit)
    r = ends[0]
    drop = profile[r - 1] - profile[r]
    return float(r - np.clip((level - profile[r]) / drop, 0, 1)) if drop > 0 else float(r)

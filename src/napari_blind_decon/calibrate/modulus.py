"""The modulus of the PSF's transform, as a smooth function that is fitted to the spectrum of the differences.

Its logarithm is that of an objective's usual transfer function, plus smooth departures that each have a prior. So weak
data give what optics make, and strong data overrule that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ..model.images.measures import from_origin, half_maximum, resized, to_origin
from ..model.psf import OVERSAMPLING
from ..parallel import cached
from ..solvers.fourier import Fourier
from .differences import Autocorrelations
from .spectrum import noise_floor, soft_disc

# Frequencies are in units of 1 / FWHM, which is about the band limit of a flawless objective.
KNOTS = np.array([0.0, 0.14, 0.3, 0.48, 0.68, 0.9])  # of the departures that are the same in all directions
RADIAL_PRIOR = 0.15  # of the logarithm, at each knot
OVAL_PRIOR = 0.7
SQUARE_PRIOR = 0.3
FREE = 30.0  # the prior of a logarithm that has none to speak of
NEIGHBOURS_PRIOR = 0.2  # twice that of the correlation between the noise of neighbouring pixels
HAZE_WIDTH = 3.5  # FWHM; the σ of a blob that is taken for haze
ROUGHNESS = 0.012  # of the modulus's peak, by which a real one departs from any smooth one at a single frequency
SHARING = 1.5  # neighbouring differences share a frame, and so many count as one
LAGS = 9.0  # FWHM, out to which the autocorrelation is used
NARROWEST = 1.2  # px
SAME_WIDTH = 0.03  # a prior whose width is off by this share gives the same modulus
PHASE_STEPS = 3
MOST_STEPS = 12
SETTLED = 0.002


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


@dataclass(frozen=True)
class Modulus:
    """The member of a family that best explains a power spectrum."""

    family: Family
    values: np.ndarray  # of the family's parameters
    noise_values: np.ndarray  # and of the noise's
    power: np.ndarray  # that was fitted
    weights: np.ndarray  # of its frequencies
    response: np.ndarray  # of the parameters, to a small change in the power

    @classmethod
    def of(cls, autocorrelations: Autocorrelations, fwhm: float) -> Modulus:
        """Return the modulus of the molecules in these differences. `fwhm` is a rough guess at their width."""
        for _ in range(3):  # the prior goes by the width, which must be the data's and not the guess's
            modulus = cls.within(Family.of(fwhm, autocorrelations), autocorrelations)
            fwhm = float(np.clip(modulus.fwhm, NARROWEST, len(autocorrelations.overlap) / 4))
            if abs(fwhm / modulus.family.fwhm - 1) < SAME_WIDTH:
                break
        return modulus

    @classmethod
    def within(cls, family: Family, autocorrelations: Autocorrelations) -> Modulus:
        """Return the member of this family that the differences show."""
        power = np.average(family.measured(autocorrelations), axis=0, weights=autocorrelations.counts)
        noise = noise_floor(family.fourier, power)
        usual = family.seen(np.exp(2 * family.usual))
        core = usual * (1 - usual / usual.max()) ** 2  # the lowest frequencies may be haze's
        scale = max(np.vdot(core, power - noise) / np.vdot(core, usual), 1e-3 * noise / usual.max())
        values = np.zeros(len(family.departures))
        values[0] = np.log(scale) / 2 / FREE
        draws = family.draws(autocorrelations)
        signal = np.maximum(scale * usual, 0)
        variance = np.maximum(power, signal + noise) ** 2 / draws + (2 * ROUGHNESS) ** 2 * signal * signal.max()
        counted = np.where(family.fourier.frequencies()[1] % 0.5, 1, 0.5)
        noise_values = np.array([np.log(noise) / FREE, 0, 0])
        return cls(family, values, noise_values, power, counted / variance, np.empty(0)).refitted(power)

    def refitted(self, power: np.ndarray) -> Modulus:
        """Return the modulus that another power gives, with the same weights and priors, by damped Gauss–Newton."""
        family, count = self.family, len(self.values)
        values, roots = np.r_[self.values, self.noise_values], np.sqrt(self.weights).ravel()
        precisions = np.r_[np.ones(len(values)), np.zeros(len(family.backgrounds))]
        for _ in range(MOST_STEPS):
            own, noise = family.modulus(values[:count]) ** 2, family.noise(values[count:])
            by_modulus = family.seen(2 * own.astype(np.float32) * family.departures)
            slopes = np.concatenate([by_modulus, noise * family.noise_terms, family.backgrounds])
            design = slopes.reshape(len(slopes), -1) * roots
            gram = design @ design.T
            response = np.linalg.inv(gram + np.diag(precisions + 1e-9 * np.diag(gram)))[: len(values)] @ (
                design * roots
            )
            left = power - by_modulus[0] / (2 * FREE) - noise + np.tensordot(values, slopes[: len(values)], 1)
            step = response @ left.ravel() - values
            change = np.tensordot(step[:count].astype(np.float32), family.departures, 1)
            noise_change = np.abs(np.tensordot(step[count:], family.noise_terms, 1)).max()
            values = values + step / max(1, 1.5 * np.abs(change[own > 1e-4 * own.max()]).max(), noise_change / 1.5)
            if np.vdot(own, change**2) < SETTLED**2 * own.sum():
                break
        return replace(self, values=values[:count], noise_values=values[count:], power=power, response=response[:count])

    def of_power(self, power: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the factor that scales a PSF with this power to the differences, and its smooth modulus then.

        It is fitted just as the differences were, so what the family or the priors get wrong is the same in both.
        """
        seen, own = self.family.seen(np.array([power, self.transform**2]))
        scale = abs(np.vdot(self.weights * seen, own) / np.vdot(self.weights * seen, seen))
        return float(scale**0.5), self.refitted(scale * seen + self.family.noise(self.noise_values)).transform

    @cached
    def transform(self) -> np.ndarray:
        return self.family.modulus(self.values)

    def image(self, size: int) -> np.ndarray:
        """Return the symmetric PSF that has this modulus, on the fine grid and `size` px wide."""
        return self.family.image(self.transform, (size - 1) * OVERSAMPLING + 1)

    @property
    def fwhm(self) -> float:
        image = self.image(len(self.family.window) - 1 | 1)[::OVERSAMPLING, ::OVERSAMPLING]
        return float(np.sqrt(np.prod(half_maximum(image)[:2])))

    @property
    def wings(self) -> float:
        """Return the share of the PSF's norm that is broad light, beyond what a flawless PSF with its core has."""
        family, usual = self.family, np.exp(self.family.usual)
        core = usual * (1 - usual) ** 4
        excess = self.transform - usual * family.product(core, self.transform) / family.product(core, usual)
        return family.norm(np.maximum(excess, 0) * usual) / family.norm(self.transform)

    def distance_of(self, changes: np.ndarray) -> np.ndarray:
        """Return how far small changes of the parameters move the PSF, as a relative L2 distance."""
        shares = self.transform**2 * np.where(self.family.fine.frequencies()[1] > 0, 2, 1)
        shares = (shares / shares.sum()).ravel()
        departures = self.family.departures.reshape(len(self.values), -1)
        departures = departures - (departures @ shares)[:, None]
        return np.sqrt(np.sum(changes @ (departures * shares @ departures.T) * changes, axis=-1).clip(0))

    def noise_error(self, autocorrelations: Autocorrelations) -> float:
        """Return the distance that noise and the chance meetings of molecules cause.

        The scatter of the pieces measures it. Where they are few, what a Gaussian process would give counts too.
        """
        counts = autocorrelations.counts
        changes = (self.family.measured(autocorrelations) - self.power).reshape(len(counts), -1) @ self.response.T
        scatter = np.sum((self.distance_of(changes) * counts / counts.sum()) ** 2) * len(counts)
        expected = np.sum(self.distance_of((self.response * self.power.ravel()).T) ** 2)
        return float(np.sqrt((scatter + expected / self.family.draws(autocorrelations)) / len(counts)))

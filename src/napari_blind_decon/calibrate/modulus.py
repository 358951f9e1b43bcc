"""The modulus of the PSF's transform, fitted to the spectrum of the differences."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model.images.measures import half_maximum
from ..model.psf import OVERSAMPLING
from ..parallel import cached
from .differences import Autocorrelations
from .family import FREE, Family
from .spectrum import noise_floor

ROUGHNESS = 0.012  # of the modulus's peak, by which a real one departs from any smooth one at a single frequency
NARROWEST = 1.2  # px
SAME_WIDTH = 0.03  # a prior whose width is off by this share gives the same modulus
MOST_STEPS = 12
SETTLED = 0.002  # the relative change of the modulus, under which a fit ends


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

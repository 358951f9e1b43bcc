"""Holding a PSF to the modulus that the movie's differences show.

A refit sees only the molecules that were bright enough to find, and in a crowd it merges neighbours. The differences
see all molecules alike, but not the phase or the fine detail. So each gives what it knows best, as far as it knows it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model.psf import OVERSAMPLING, Psf
from .differences import Autocorrelations
from .modulus import Modulus

# A refit's fine detail is taken to be wrong by twice its noise, and by twice its distance from the modulus.
DETAIL_ERROR = 2.0
LOPSIDED_ERROR = 0.2  # of that, in the few smooth terms that make a PSF lopsided
FAMILY_ERROR = 0.15  # of the detail, by which it may mislead the fit of a smooth modulus
REFIT_BIAS = 0.08  # about, on real movies; a modulus that is noisier than that can't mend it
POWER_MOLECULES = 25  # of a PSF's population, whose power is averaged
FAINT = 0.02  # of the transform's peak; where it is fainter, its phase is taken to be 0


@dataclass(frozen=True)
class Anchored:
    """A PSF that was held to the modulus. Distances are relative L2 errors."""

    psf: Psf
    disagreement: float  # between the modulus that it had and the differences'
    pull: float  # the share of that which was taken out
    noise_error: float  # that is left, from either source
    doubtful_detail: float  # the size of the detail that may be either true or false


@dataclass(frozen=True)
class Anchor:
    """The modulus of all the molecules in a sample, and how well it is known."""

    autocorrelations: Autocorrelations
    modulus: Modulus
    noise_error: float

    @classmethod
    def of(cls, autocorrelations: Autocorrelations, fwhm: float) -> Anchor:
        """Return the anchor of these differences. `fwhm` is a rough guess at the spots' width, in px."""
        modulus = Modulus.of(autocorrelations, fwhm)
        return cls(autocorrelations, modulus, modulus.noise_error(autocorrelations))

    def symmetric(self, size: int) -> Psf:
        """Return the PSF that has this modulus and no phase."""
        return Psf.rigid(self.modulus.image(size), OVERSAMPLING).oversampled(OVERSAMPLING)

    def held(self, psf: Psf, noise_error: float) -> Anchored:
        """Return a PSF without shapes, drawn towards the modulus. `noise_error` is its own.

        It moves as far as the two differ by more than the modulus's noise. It keeps of its own detail as much as stands
        above its errors, so a weak movie gives a smooth PSF. Both shares change smoothly with the data.
        """
        family = self.modulus.family
        psf = psf.oversampled(OVERSAMPLING)
        samples = psf.samples()
        scale, smooth = self.modulus.of_power(self._power(psf))
        own = scale * family.transform(samples)
        unit = family.norm(smooth)
        target = self.modulus.transform
        target = target * family.product(target, smooth) / family.product(target, target)

        shift, lopsided = family.odd_parts(own, smooth)
        detail = own - smooth - shift - lopsided
        detail_size, disagreement = family.norm(detail) / unit, family.norm(target - smooth) / unit
        pull = _standing_out(disagreement, np.hypot(self.noise_error, FAMILY_ERROR * detail_size))
        pull *= _standing_out(REFIT_BIAS, self.noise_error)
        error = DETAIL_ERROR * np.hypot(noise_error, pull * disagreement)
        kept = _standing_out(detail_size, error)
        kept_lopsided = _standing_out(family.norm(lopsided) / unit, LOPSIDED_ERROR * error)

        steadied = smooth + shift + kept_lopsided * lopsided + kept * detail
        phase = np.exp(1j * np.angle(steadied + FAINT * smooth.max()))
        held = steadied + pull * (target - smooth) * phase
        # The PSF's own image may reach further than the family's grid, so only the change passes through that.
        change = family.image(held - kept * own, len(samples)) / scale - (1 - kept) * samples
        moved = psf.plus(change[None], 0 * psf.powers[:1]).oversampled(OVERSAMPLING)
        noise = float(np.hypot(pull * self.noise_error, max(kept, 1 - pull, LOPSIDED_ERROR) * noise_error))
        return Anchored(moved, disagreement, pull, noise, detail_size * (1 - kept))

    def _power(self, psf: Psf) -> np.ndarray:
        """Return the mean power of the PSF's molecules, which may differ over the field."""
        step = len(psf.population) // POWER_MOLECULES + 1 if psf.varies_over_field else len(psf.population)
        images = (psf.samples(place[None]) for place in psf.population[step // 2 :: step])
        return np.mean([np.abs(self.modulus.family.transform(image)) ** 2 for image in images], axis=0)

    def halves_apart(self, axis: int) -> float | None:
        """Return the distance between the moduli of the sample's two halves, or None where it has only one.

        They are parted in time, by rows or by columns, as the `axis` is 0, 1 or 2.
        """
        places = self.autocorrelations.places[:, axis]
        is_far = places > (places.min() + places.max()) / 2
        if not is_far.any():
            return None
        first, second = (self.of_part(side).modulus.values for side in (is_far, ~is_far))
        return float(self.modulus.distance_of(first - second))

    def of_part(self, chosen: np.ndarray) -> Anchor:
        """Return the anchor of some of the sample's pieces."""
        part = self.autocorrelations.part(chosen)
        modulus = Modulus.within(self.modulus.family, part)
        return replace(self, autocorrelations=part, modulus=modulus, noise_error=modulus.noise_error(part))


def _standing_out(size: float, error: float) -> float:
    """Return the share of a measurement to keep: none of one well under its error, and all of one well over it."""
    return float(size**4 / (size**4 + error**4 + 1e-30))

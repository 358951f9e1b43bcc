"""Holding a PSF to the modulus that the movie's differences show.

A refit sees only the molecules that were bright enough to find, and in a crowd it merges neighbours. The differences
see all molecules alike, but not the phase or the fine detail. So each gives what it knows best, as far as it knows it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..model.psf import OVERSAMPLING, Psf
from .differences import Autocorrelations
from .modulus import Modulus

CLEAR = 2.0  # times its noise, at which half of a measurement is kept
DETAIL_ERROR = 2.0  # times its distance from the modulus, by which a refit's fine detail is taken to be wrong
SKEW_ERROR = 0.3  # the share of a refit's error that lies in the few smooth terms of its phase
SMOOTH_ERROR = 0.8  # and that which lies in its smooth modulus
FAMILY_ERROR = 0.15  # of the detail, by which it may mislead the fit of a smooth modulus
# The taper cuts into molecules near a tile's edge, and a small tile has too few places there to average that out.
EDGE_ERROR = 0.6
MISSED_ERROR = 0.35  # of a refit whose molecules all lie at the threshold, so that the wider ones are missed
ALL_FOUND = 0.05  # the faintness under which hardly any molecule is missed
REFIT_BIAS = 0.08  # about, on real movies; a modulus that is noisier than that can't mend it
POWER_PLACES = 25  # in the field, over which a PSF's power is averaged
FAINT = 0.02  # of the transform's peak; where it is fainter, its phase is taken to be 0


@dataclass(frozen=True)
class Anchored:
    """A PSF that was held to the modulus. Distances are relative L2 errors."""

    psf: Psf
    disagreement: float  # between the modulus that it had and the differences'
    noise_error: float  # that is left, from either source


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

    def held(self, psf: Psf, noise_error: float, faintness: float = 0.0) -> Anchored:
        """Return a PSF without shapes, drawn towards the modulus.

        `noise_error` is its own, and `faintness` that of the molecules which it was fitted to.

        It moves as far as the modulus is the surer of the two. It keeps of its own detail as much as stands above its
        errors, so a weak movie gives a smooth PSF. Both shares change smoothly with the data.
        """
        family = self.modulus.family
        psf = psf.oversampled(OVERSAMPLING)
        samples = psf.samples()
        scale, smooth = self.modulus.of_power(self._power(psf))
        own = scale * family.transform(samples)
        unit = family.norm(smooth)
        target = self.modulus.transform
        target = target * family.product(target, smooth) / family.product(target, target)

        shift, skew = family.smooth_phases(own, smooth)
        detail = own - smooth * np.exp(1j * (shift + skew))
        detail_size, disagreement = family.norm(detail) / unit, family.norm(target - smooth) / unit
        true_detail = detail_size * standing_out(detail_size, CLEAR * noise_error)
        edge_error = EDGE_ERROR * (family.fwhm / self.autocorrelations.area**0.5) ** 1.5
        own_error = math.hypot(self.noise_error, edge_error, FAMILY_ERROR * true_detail)
        # The two are weighed by the errors that they expect. A clear disagreement shows that the refit's is greater.
        missed = faintness * standing_out(faintness, ALL_FOUND)
        expected = math.hypot(SMOOTH_ERROR * noise_error, MISSED_ERROR * missed)
        by_noise = standing_out(expected, own_error)
        by_bias = standing_out(disagreement, CLEAR * own_error) * standing_out(REFIT_BIAS, self.noise_error)
        pull = float(1 - (1 - by_noise) * (1 - by_bias))
        error = np.hypot(CLEAR * noise_error, DETAIL_ERROR * pull * disagreement)
        kept = standing_out(detail_size, error)
        kept_skew = max(standing_out(family.norm(smooth * skew) / unit, SKEW_ERROR * error), kept)

        steadied = smooth * np.exp(1j * (shift + kept_skew * skew)) + kept * detail
        phase = np.exp(1j * np.angle(steadied + FAINT * smooth.max()))
        held = steadied + pull * (target - smooth) * phase
        # The PSF's own image may reach further than the family's grid, so only the change passes through that.
        change = family.image(held - kept * own, len(samples)) / scale - (1 - kept) * samples
        moved = psf.plus(change[None], 0 * psf.powers[:1]).oversampled(OVERSAMPLING)
        noise = float(np.hypot(pull * own_error, max(kept, 1 - pull, SKEW_ERROR) * noise_error))
        return Anchored(moved, disagreement, noise)

    def _power(self, psf: Psf) -> np.ndarray:
        """Return the mean power of the PSF's molecules, which may differ over the field."""
        step = len(psf.population) // POWER_PLACES + 1 if psf.varies_over_field else len(psf.population)
        images = (psf.samples(place[None]) for place in psf.population[step // 2 :: step])
        return np.mean([np.abs(self.modulus.family.transform(image)) ** 2 for image in images], axis=0)

    def of_part(self, chosen: np.ndarray) -> Anchor:
        """Return the anchor of some of the sample's pieces."""
        part = self.autocorrelations.part(chosen)
        modulus = Modulus.within(self.modulus.family, part)
        return Anchor(part, modulus, modulus.noise_error(part))


def standing_out(size: float, error: float) -> float:
    """Return the share of a measurement to keep: none of one well under its error, and all of one well over it."""
    return float(size**4 / (size**4 + error**4 + 1e-30))

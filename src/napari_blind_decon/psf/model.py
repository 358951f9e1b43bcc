"""The one PSF type. The fitter's tables, the filters, FISTA and the exports all ask it for their images."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .align import normalised, shifted
from .measures import peak_offset, resized, upsampled
from .supplied import SuppliedPsf

PLACE, SHAPE = slice(0, 2), slice(2, None)  # a molecule's coordinates: y and x in the field, then those of its shape


def monomials(coordinates: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Each row of `coordinates` raised to each row of `powers` and multiplied out, as (molecules, terms)."""
    values = np.ones((len(coordinates), len(powers)))
    for column, exponents in zip(coordinates.T, powers.T, strict=True):
        values *= np.vander(column, exponents.max(initial=0) + 1, increasing=True)[:, exponents]
    return values


@dataclass(frozen=True)
class Psf:
    """What a molecule of a given shape looks like at a given place on the camera.

    Its image is a polynomial, whose coefficients are the images in `terms`, of coordinates that run from −1 to 1.
    The first two are its place in `bounds`. Any others tell its shape, and mostly stand for its depth.

    A term has `oversampling` values across a pixel, each the light that a whole pixel there collects. It is square,
    with whole pixels from its centre to its edge. A `periodic` PSF is the paper's: frame-sized, and of either sign.
    """

    terms: np.ndarray
    oversampling: int = 1
    periodic: bool = False
    powers: np.ndarray = field(default_factory=lambda: np.zeros((1, 2), int))  # of each coordinate, for each term
    population: np.ndarray = field(default_factory=lambda: np.zeros((1, 2)))  # coordinates of some typical molecules
    bounds: np.ndarray = field(default_factory=lambda: np.array([[-1.0, -1.0], [1.0, 1.0]]))  # first and last (y, x)

    @classmethod
    def rigid(cls, samples: np.ndarray, oversampling: int = 1, *, periodic: bool = False) -> Psf:
        """The same image for every molecule."""
        return cls(samples[None], oversampling, periodic)

    @property
    def shape_count(self) -> int:
        """How many coordinates tell a molecule's shape."""
        return self.powers[:, SHAPE].shape[1]

    @property
    def varies_over_field(self) -> bool:
        return bool(self.powers[:, PLACE].any())

    @property
    def size(self) -> int:
        """The width of its image, in px."""
        return (self.terms.shape[1] - 1) // self.oversampling + 1

    def place_of(self, positions: np.ndarray) -> np.ndarray:
        """The coordinates of (y, x) in px. Beyond the bounds, the PSF stays as it is at their edge."""
        low, high = self.bounds
        return np.clip(2 * (positions - low) / (high - low) - 1, -1, 1)

    def samples(self, coordinates: np.ndarray | None = None) -> np.ndarray:
        """The unclipped, oversampled average of molecules with these coordinates, by default the population."""
        amounts = monomials(self.population if coordinates is None else coordinates, self.powers).mean(axis=0)
        return np.tensordot(amounts, self.terms, 1)

    def image(self) -> np.ndarray:
        """The typical molecule on the camera's pixels, as float32. Unless periodic, it is non-negative with sum 1."""
        pixels = self.samples()[:: self.oversampling, :: self.oversampling]
        return pixels.astype(np.float32) if self.periodic else normalised(pixels)

    def images(self, coordinates: np.ndarray) -> np.ndarray:
        """Molecules with these coordinates on the camera's pixels, unclipped."""
        pixels = self.terms[:, :: self.oversampling, :: self.oversampling]
        return np.tensordot(monomials(coordinates, self.powers), pixels, 1)

    def at(self, y: float, x: float) -> Psf:
        """The PSF at one pixel of the field, with all of its shapes."""
        if not self.varies_over_field:
            return self
        amounts = monomials(self.place_of(np.array([[y, x]])), self.powers[:, PLACE])[0]
        return self._collapsed(PLACE, amounts)

    def without_shapes(self) -> Psf:
        """At each place, the average over the shapes."""
        psf = self._collapsed(SHAPE, monomials(self.population[:, SHAPE], self.powers[:, SHAPE]).mean(axis=0))
        return replace(psf, powers=psf.powers[:, PLACE], population=psf.population[:, PLACE])

    def _collapsed(self, coordinates: slice, amounts: np.ndarray) -> Psf:
        """With `amounts` in place of each term's powers of some coordinates."""
        powers = self.powers.copy()
        powers[:, coordinates] = 0
        powers, merged = np.unique(powers, axis=0, return_inverse=True)
        mixing = (merged.ravel() == np.arange(len(powers))[:, None]) * amounts
        return replace(self, terms=np.tensordot(mixing, self.terms, 1), powers=powers)

    def resized(self, size: int) -> Psf:
        """Cropped or padded to `size` px."""
        side = (size - 1) * self.oversampling + 1
        return replace(self, terms=np.array([resized(term, (side, side)) for term in self.terms]))

    def centred(self) -> Psf:
        """With the typical molecule's brightest point on the centre."""
        down, right = -peak_offset(self.samples())
        terms = [resized(shifted(term, (down, right)), term.shape) for term in self.terms]
        return replace(self, terms=np.array(terms))

    def oversampled(self, oversampling: int) -> Psf:
        """On a grid that is a whole number of times finer, and scaled so that the typical molecule sums to 1."""
        factor, total = oversampling // self.oversampling, self.images(self.population).mean(axis=0).sum()
        terms = np.array([upsampled(term.astype(float), factor) if factor > 1 else term for term in self.terms])
        return replace(self, terms=terms / total, oversampling=oversampling)

    def compact(self) -> Psf:
        """A periodic PSF cut down to its spot, as the fitter and FISTA need it."""
        return Psf.rigid(SuppliedPsf.of(self.image()).prepared(None)[0]) if self.periodic else self

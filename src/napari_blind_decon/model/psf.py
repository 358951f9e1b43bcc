"""The one PSF type. The fitter's tables, the filters, FISTA and the exports all ask it for their images."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..parallel import thread_map
from .images.align import normalised, shifted
from .images.measures import peak_offset, resized, upsampled
from .images.planes import PsfStack
from .images.supplied import checked_image, conformed

PLACE, SHAPE = slice(0, 2), slice(2, None)  # a molecule's coordinates: y and x in the field, then those of its shape
MOST_SHAPES = 3
OVERSAMPLING = 2  # samples across a pixel of a PSF that is learnt: enough for optics that the camera undersamples
POPULATION = 400  # molecules whose coordinates a PSF keeps
LOBED = 0.4  # share of a PSF's molecules that must fall apart, for it to have lobes
STEP_NM = 20.0  # between the planes that are saved


class PsfAxis(NamedTuple):
    """Something that a molecule's image depends on, and its values where its coordinate is −1 and 1."""

    name: str
    low: float = -1.0
    high: float = 1.0

    @property
    def is_depth(self) -> bool:
        return self.name in ("z", "defocus")

    def value_of(self, coordinate: np.ndarray) -> np.ndarray:
        return self.low + (coordinate + 1) * (self.high - self.low) / 2

    def coordinate_of(self, value: np.ndarray) -> np.ndarray:
        """Beyond the ends, the PSF stays as it is there."""
        return np.clip(2 * (value - self.low) / (self.high - self.low) - 1, -1, 1)


EVEN_FIELD = PsfAxis("y"), PsfAxis("x")


def monomials(coordinates: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Return each row of `coordinates` raised to each row of `powers` and multiplied out, as (molecules, terms)."""
    values = np.ones((len(coordinates), len(powers)))
    for column, exponents in zip(coordinates.T, powers.T, strict=True):
        values *= np.vander(column, exponents.max(initial=0) + 1, increasing=True)[:, exponents]
    return values


def falls_apart(image: np.ndarray) -> bool:
    """Return whether the image is in several parts at half its peak."""
    return bool(ndimage.label(image > image.max() / 2, np.ones((3, 3)))[1] > 1)


@dataclass(frozen=True)
class Psf:
    """What a molecule of a given shape looks like at a given place on the camera.

    Its image is a polynomial, whose coefficients are the images in `terms`, of a coordinate on each of its `axes`.
    The first two are "y" and "x", in px. Any others tell its shape: "z" in nm, "defocus" where the optics that scale
    it are unknown, or the stretches "width", "upright" and "oblique".

    A term has `oversampling` values across a pixel, each the light that a whole pixel there collects. It is square,
    with whole pixels from its centre to its edge. A `periodic` PSF is the paper's: frame-sized, and of either sign.
    """

    terms: np.ndarray
    oversampling: int = 1
    periodic: bool = False
    powers: np.ndarray = field(default_factory=lambda: np.zeros((1, 2), int))  # of each coordinate, for each term
    population: np.ndarray = field(default_factory=lambda: np.zeros((1, 2)))  # coordinates of some typical molecules
    axes: tuple[PsfAxis, ...] = EVEN_FIELD

    @classmethod
    def rigid(cls, samples: np.ndarray, oversampling: int = 1, *, periodic: bool = False) -> Psf:
        """Return a PSF with the same image for every molecule."""
        return cls(samples[None], oversampling, periodic)

    @classmethod
    def through(cls, terms: np.ndarray, oversampling: int, depth: PsfAxis, by_place: np.ndarray | None = None) -> Psf:
        """Return a PSF with a term for each power of the `depth`, or for each of those and each power of the place."""
        places = np.zeros((1, 2), int) if by_place is None else by_place
        powers = np.array([(*place, power) for power in range(len(terms) // len(places)) for place in places])
        population = np.pad(np.linspace(-0.7, 0.7, 41)[:, None], ((0, 0), (SHAPE.start, 0)))
        return cls(terms, oversampling, False, powers, population, (*EVEN_FIELD, depth))

    @property
    def shape_count(self) -> int:
        """How many coordinates tell a molecule's shape."""
        return len(self.axes[SHAPE])

    @property
    def z(self) -> PsfAxis | None:
        return next((axis for axis in self.axes if axis.name == "z"), None)

    @property
    def bounds(self) -> np.ndarray:
        """The field's first and last (y, x)."""
        return np.array([axis[1:] for axis in self.axes[PLACE]], float).T

    def over(self, bounds: np.ndarray) -> Psf:
        """Return the PSF for a field with these bounds."""
        place = (PsfAxis(name, *ends) for name, ends in zip("yx", bounds.T.tolist(), strict=True))
        return replace(self, axes=(*place, *self.axes[SHAPE]))

    def populated(self, coordinates: np.ndarray, chances: np.ndarray) -> Psf:
        """Return the PSF with typical molecules drawn at even steps, so that their average has no sampling error."""
        order = np.argsort(coordinates[:, -1], kind="stable") if self.shape_count else slice(None)
        steps = np.cumsum(chances[order])
        chosen = np.searchsorted(steps, (np.arange(POPULATION) + 0.5) / POPULATION * steps[-1])
        return replace(self, population=coordinates[order][chosen])

    @cached_property
    def has_lobes(self) -> bool:
        """Whether its shape turns or splits with depth, so that many molecules fall apart."""
        if self.shape_count != 1:
            return False
        images = self.images(self.population[:: len(self.population) // 40 + 1])
        return bool(np.mean(list(map(falls_apart, images))) > LOBED)

    @property
    def varies_over_field(self) -> bool:
        return bool(self.powers[:, PLACE].any())

    @property
    def size(self) -> int:
        """The width of its image, in px."""
        return (self.terms.shape[1] - 1) // self.oversampling + 1

    def place_of(self, positions: np.ndarray) -> np.ndarray:
        """Return the coordinates of places that are given as rows of (y, x) in px."""
        return np.column_stack([axis.coordinate_of(line) for axis, line in zip(self.axes, positions.T, strict=False)])

    def samples(self, coordinates: np.ndarray | None = None) -> np.ndarray:
        """Return the unclipped, oversampled average of molecules with these coordinates, or of the population."""
        amounts = monomials(self.population if coordinates is None else coordinates, self.powers).mean(axis=0)
        return np.tensordot(amounts, self.terms, 1)

    def image(self) -> np.ndarray:
        """Return the typical molecule on the camera's pixels. Unless periodic, it is non-negative with sum 1."""
        pixels = self.samples()[:: self.oversampling, :: self.oversampling]
        return pixels.astype(np.float32) if self.periodic else normalised(pixels)

    def images(self, coordinates: np.ndarray) -> np.ndarray:
        """Return molecules with these coordinates on the camera's pixels, unclipped."""
        pixels = self.terms[:, :: self.oversampling, :: self.oversampling]
        return np.tensordot(monomials(coordinates, self.powers), pixels, 1)

    def at_depths(self, z_nm: np.ndarray) -> np.ndarray:
        """Return the images of a molecule at the field's centre, at each of these depths."""
        return self.images(np.pad(self.axes[-1].coordinate_of(z_nm)[:, None], ((0, 0), (SHAPE.start, 0))))

    def lobed_shapes(self) -> np.ndarray | None:
        """Return images through its depths, which may have no scale, or None where it has no lobes."""
        return self.at_depths(np.linspace(*self.axes[-1][1:], 17)) if self.has_lobes else None

    def planes(self) -> PsfStack | None:
        if self.z is None:
            return None
        z_nm = STEP_NM * np.arange(math.ceil(self.z.low / STEP_NM), math.floor(self.z.high / STEP_NM) + 1)
        images = np.maximum(self.at_depths(z_nm), 0)
        return PsfStack((images / images.sum(axis=(1, 2)).max()).astype(np.float32), z_nm)

    def at(self, y: float, x: float) -> Psf:
        """Return the PSF at one pixel of the field, with all of its shapes."""
        if not self.varies_over_field:
            return self
        amounts = monomials(self.place_of(np.array([[y, x]])), self.powers[:, PLACE])[0]
        return self._collapsed(PLACE, amounts)

    def without_shapes(self) -> Psf:
        """Return the PSF that is, at each place, the average over this one's shapes."""
        psf = self._collapsed(SHAPE, monomials(self.population[:, SHAPE], self.powers[:, SHAPE]).mean(axis=0))
        return replace(psf, powers=psf.powers[:, PLACE], population=psf.population[:, PLACE], axes=psf.axes[PLACE])

    def plus(self, terms: np.ndarray, powers: np.ndarray) -> Psf:
        """Return the PSF with further terms, which are on the same grid."""
        both = replace(self, terms=np.concatenate([self.terms, terms]), powers=np.vstack([self.powers, powers]))
        return both._collapsed(slice(0), np.ones(len(both.terms)))  # noqa: SLF001

    def _collapsed(self, coordinates: slice, amounts: np.ndarray) -> Psf:
        """Return the PSF with `amounts` in place of each term's powers of some coordinates."""
        powers = self.powers.copy()
        powers[:, coordinates] = 0
        powers, merged = np.unique(powers, axis=0, return_inverse=True)
        mixing = (merged.ravel() == np.arange(len(powers))[:, None]) * amounts
        return replace(self, terms=np.tensordot(mixing, self.terms, 1), powers=powers)

    def resized(self, size: int) -> Psf:
        """Return the PSF cropped or padded to `size` px."""
        side = (size - 1) * self.oversampling + 1
        return replace(self, terms=np.array([resized(term, (side, side)) for term in self.terms]))

    def centred(self, average: Psf | None = None) -> Psf:
        """Return the PSF with the typical molecule's brightest point on the centre, or the point between its lobes.

        An `average` with the same oversampling may stand for the typical molecule.
        """
        image = (average or self).samples()
        middle = np.subtract(ndimage.center_of_mass(image**2), len(image) // 2)
        down, right = -(middle if self.has_lobes else peak_offset(image))
        terms = thread_map(lambda term: resized(shifted(term, (down, right)), term.shape), self.terms)
        return replace(self, terms=np.array(list(terms)))

    def with_z_mapped(self, sign: int, shift_nm: float) -> Psf:
        """Return the PSF whose z is this one's times `sign`, plus `shift_nm`."""
        assert self.z is not None
        signs = np.array([1, 1, sign])
        depth = PsfAxis("z", *sorted(shift_nm + sign * end for end in self.z[1:]))
        terms = self.terms * np.prod(signs**self.powers, axis=1)[:, None, None]
        return replace(self, terms=terms, population=self.population * signs, axes=(*self.axes[PLACE], depth))

    def oversampled(self, oversampling: int) -> Psf:
        """Return the PSF on a grid that is a whole number of times finer. Its typical molecule sums to 1."""
        factor, total = oversampling // self.oversampling, self.images(self.population).mean(axis=0).sum()
        terms = upsampled(self.terms.astype(float), factor) if factor > 1 else self.terms
        return replace(self, terms=terms / total, oversampling=oversampling)

    def compact(self) -> Psf:
        """Return a periodic PSF cut down to its spot, as the fitter and FISTA need it."""
        return Psf.rigid(conformed(checked_image(self.image()), None, None)[0]) if self.periodic else self

"""The PSF that a round's molecules give: their images, regressed on polynomials of their places and shapes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..parallel import thread_map
from ..psf.measures import rim_level
from ..psf.model import PLACE, SHAPE, Psf, monomials
from .denoise import denoise
from .origin import cores_aligned
from .rounds import Round
from .stacking import OVERSAMPLING, stack_residual

FILLED = 0.9  # of a shape coordinate's range; the rest is for molecules beyond those that were seen
END_MARGIN = 0.15
POPULATION = 400  # molecules whose coordinates a PSF keeps
# Where the field has no molecules, a polynomial would run wild. So this share of the evidence is spread evenly over
# the field, and says that the PSF there is the typical one.
EVEN_FIELD = 0.004


@dataclass(frozen=True)
class Sums:
    """What a regression needs of some molecules. Those of separate frames can be added."""

    form: Psf  # the powers and bounds of the answer
    coordinates: np.ndarray  # of each molecule
    typical: np.ndarray  # its chance to be in the population; less for the faintest, whose shapes are mostly noise
    importance: np.ndarray  # how much it weighs
    models: np.ndarray  # the weighted sum of the images that they were fitted with, for each term
    residuals: np.ndarray  # and of what those left, as (half of the frames, term, y, x)
    weights: np.ndarray  # (half of the frames, y, x)

    @classmethod
    def of(cls, fitted: Round, powers: np.ndarray, shapes: np.ndarray) -> Sums:
        """For a PSF with these `powers`, in which the round's molecules have these `shapes`."""
        old = fitted.psf
        places = old.place_of(fitted.positions)
        coordinates = np.hstack([places, shapes])
        amounts, old_amounts = monomials(coordinates, powers), monomials(np.hstack([places, fitted.shapes]), old.powers)
        # Two merged molecules are wider and about twice as bright, and must not teach the PSF a shape.
        trust = np.maximum(fitted.brightness, 1) ** (-2.0 if shapes.size else 0.0)
        if shapes.size:  # they also gather at the ends of the shapes' range
            trust *= np.clip((FILLED - np.abs(shapes[:, 0])) / END_MARGIN, 0.02, 1)
        residuals, weights, importance = stack_residual(fitted, amounts, trust)
        typical = np.minimum(2 * fitted.brightness, 1) ** 2
        models = np.tensordot(amounts.T * importance @ old_amounts, old.terms, 1)
        form = replace(old, powers=powers)
        return cls(form, coordinates, typical, importance, models, residuals, weights)

    def __add__(self, other: Sums) -> Sums:
        return replace(
            self,
            coordinates=np.vstack([self.coordinates, other.coordinates]),
            typical=np.concatenate([self.typical, other.typical]),
            importance=np.concatenate([self.importance, other.importance]),
            models=self.models + other.models,
            residuals=self.residuals + other.residuals,
            weights=self.weights + other.weights,
        )


@dataclass(frozen=True)
class Regression:
    """The noisy least-squares answer, as images that are uncorrelated over the molecules. The first is their mean."""

    form: Psf  # the powers, population and bounds of the answer
    images: np.ndarray
    noise: np.ndarray  # another draw of the noise in the images
    root: np.ndarray  # images = root @ terms

    @classmethod
    def of(cls, sums: Sums) -> Regression:
        powers, coordinates = sums.form.powers, sums.coordinates
        weight = sums.weights.sum(axis=0)
        weight += 1e-3 * np.median(weight) + 1e-30
        correction = sums.residuals.sum(axis=0) / weight
        first, second = sums.residuals - sums.weights[:, None] * correction

        amounts, total = monomials(coordinates, powers), sums.importance.sum() + 1e-30
        population = _drawn(coordinates, sums.typical)
        gram = amounts.T * sums.importance @ amounts / total
        root = linalg.cholesky(gram + EVEN_FIELD * _unevenness(powers, population) + 1e-7 * np.eye(len(powers)))
        inverse = linalg.inv(root.T)
        images = np.tensordot(inverse, sums.models / total + correction, 1)
        # A negative rim means that part of the PSF's wings was subtracted as background, so that much is added back.
        images[0] -= min(rim_level(images[0]), 0)
        # How the rim differs between molecules is their neighbours' light, and would grow from round to round.
        images[1:] -= np.array([rim_level(image) for image in images[1:]]).reshape(-1, 1, 1)
        noise = np.tensordot(inverse, (first - second) / weight, 1)
        return cls(replace(sums.form, population=population), images, noise, root)

    @cached_property
    def _denoised(self) -> tuple[np.ndarray, np.ndarray]:
        return denoise(self.images, self.noise)

    @property
    def noise_error(self) -> float:
        """The relative L2 error that noise leaves in the mean PSF."""
        images, noise = self._denoised
        return float(np.linalg.norm(noise[0]) / (np.linalg.norm(images[0]) + 1e-30))

    def psf(self) -> Psf | None:
        """None where the molecules give no spot at all."""
        images = self._denoised[0]
        total = images[0, ::OVERSAMPLING, ::OVERSAMPLING].sum()
        if not total > 0.2:
            return None
        return cores_aligned(replace(self.form, terms=np.tensordot(linalg.inv(self.root), images / total, 1)))

    def held_out_gains(self) -> np.ndarray:
        """For each term: how much better it makes each half of the frames, when it is taken from the other half.

        The unit is the squared norm of the mean PSF, so that a true pattern gains its own squared size.
        """
        mean = self._denoised[0][0]
        idle = np.linalg.qr(np.array([mean, *np.gradient(mean)]).reshape(3, -1).T)[0]  # brightness and position
        images = self.images.copy()
        images[1:] -= (images[1:].reshape(-1, mean.size) @ idle @ idle.T).reshape(-1, *mean.shape)
        first, second = images + self.noise, images - self.noise
        gains, denoised = (
            np.zeros(len(first)),
            thread_map(lambda half: denoise(half, 2**0.5 * self.noise)[0], (first, second)),
        )
        for taught, held_out in zip(denoised, (second, first), strict=True):
            gains += np.sum(taught * (2 * held_out - taught), axis=(1, 2)) / 2
        return gains / np.sum(mean**2)


def _drawn(coordinates: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """A POPULATION at even steps of the first shape coordinate, so that its average has next to no sampling error."""
    order = np.argsort(coordinates[:, SHAPE.start], kind="stable") if coordinates[:, SHAPE].size else slice(None)
    steps = np.cumsum(chances[order])
    return coordinates[order][np.searchsorted(steps, (np.arange(POPULATION) + 0.5) / POPULATION * steps[-1])]


def _unevenness(powers: np.ndarray, population: np.ndarray) -> np.ndarray:
    """The quadratic form of the terms that gives the PSF's variance over the whole field."""
    line = np.linspace(-1, 1, 9)
    by_place = monomials(np.stack(np.meshgrid(line, line), -1).reshape(-1, 2), powers[:, PLACE])
    by_place -= by_place.mean(axis=0)
    by_shape = monomials(population[:, SHAPE], powers[:, SHAPE])
    return (by_place.T @ by_place / len(by_place)) * (by_shape.T @ by_shape / len(by_shape))

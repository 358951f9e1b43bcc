"""The update of a PSF's images: the molecules' residuals, regressed on polynomials of their coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..model.psf import OVERSAMPLING, PLACE, SHAPE, Psf, monomials
from ..parallel import thread_map
from .denoise import denoise
from .fitted_sample import FEWEST_MOLECULES, FittedSample, NoSpot
from .spectrum import soft_disc
from .stacking import Stacks

# Where the field has no molecules, a polynomial would run wild. So this share of the evidence is spread evenly over
# the field, and says that the PSF there is the typical one.
EVENNESS = 0.004
LIGHT_REACH = 0.35  # of the PSF's width; the light further out is measured too poorly to set a brightness


@dataclass(frozen=True)
class Regression:
    """The noisy least-squares answer, as images that are uncorrelated over the molecules. The first is their mean."""

    form: Psf  # the powers, population and axes of the answer
    base: Psf | None  # that the answer adds to
    typical: np.ndarray  # the whole mean image
    images: np.ndarray
    noise: np.ndarray  # another draw of the noise in the images
    root: np.ndarray  # images = root @ terms

    @classmethod
    def of(cls, fitted: FittedSample, powers: np.ndarray, base: Psf | None = None) -> Regression:
        """Return the regression on these `powers` of the molecules' coordinates. Raises NoSpot if they are too few."""
        if fitted.count < FEWEST_MOLECULES:
            raise NoSpot
        old, coordinates = fitted.psf, fitted.coordinates
        amounts = monomials(coordinates, powers)
        form = old.populated(coordinates, fitted.typical)
        stacks = Stacks.of(fitted, amounts, old.size)
        (correction,), (noise,) = stacks.corrections()
        weighted = amounts.T * stacks.importance / (stacks.importance.sum() + 1e-30)
        unevenness = EVENNESS * _unevenness(powers, form.population)
        root = linalg.cholesky(weighted @ amounts + unevenness + 1e-7 * np.eye(len(powers)))
        learnt = old if base is None else old.plus(-base.terms, base.powers)
        known = np.tensordot(weighted @ monomials(coordinates, learnt.powers), learnt.terms, 1)
        images, noise = np.tensordot(linalg.inv(root.T), np.array([known + correction, noise]), (1, 1)).swapaxes(0, 1)
        return cls(replace(form, powers=powers), base, form.samples() + correction[0], images, noise, root)

    @cached_property
    def _denoised(self) -> tuple[np.ndarray, np.ndarray]:
        return denoise(self.images, self.noise, self.typical)

    @property
    def noise_error(self) -> float:
        """Return the relative L2 error that noise leaves in the mean PSF."""
        return float(np.linalg.norm(self._denoised[1][0]) / (np.linalg.norm(self.typical) + 1e-30))

    def psf(self) -> Psf:
        """Return the denoised PSF, whose typical molecule sums to 1."""
        terms = np.tensordot(linalg.inv(self.root), self._denoised[0], 1)
        terms[1:] = self._without_idle(terms[1:])
        psf = replace(self.form, terms=terms)
        psf = psf if self.base is None else psf.plus(self.base.terms, self.base.powers)
        if not psf.samples()[::OVERSAMPLING, ::OVERSAMPLING].sum() > 0.2:
            raise NoSpot
        return psf.oversampled(OVERSAMPLING)

    def _without_idle(self, images: np.ndarray) -> np.ndarray:
        """Return the images without any part that only moves or brightens the spot.

        Such a term would fit just as well, and would warp the reconstruction.
        """
        side = len(self.typical)
        idle = np.array([self.typical, *np.gradient(self.typical)]).reshape(3, -1)
        near = soft_disc(np.hypot(*np.indices((side, side)) - side // 2), LIGHT_REACH * side)
        gauges = np.vstack([near.ravel(), idle[1:]])
        flat = images.reshape(-1, side * side)
        return (flat - flat @ gauges.T @ np.linalg.pinv(idle @ gauges.T) @ idle).reshape(images.shape)

    def strengths(self) -> np.ndarray:
        """Return how much of each term both halves of the molecules show, as a squared share of the mean PSF."""
        images = np.concatenate([self.images[:1], self._without_idle(self.images[1:])])
        halves = images + self.noise, images - self.noise
        first, second = thread_map(lambda half: denoise(half, 2**0.5 * self.noise, self.typical)[0], halves)
        shared = first * (halves[1] - first / 2) + second * (halves[0] - second / 2)
        return shared.sum(axis=(1, 2)) / np.sum(self.typical**2)


def _unevenness(powers: np.ndarray, population: np.ndarray) -> np.ndarray:
    """Return the quadratic form of the terms that gives the PSF's variance over the whole field."""
    line = np.linspace(-1, 1, 9)
    by_place = monomials(np.stack(np.meshgrid(line, line), -1).reshape(-1, 2), powers[:, PLACE])
    by_place -= by_place.mean(axis=0)
    by_shape = monomials(population[:, SHAPE], powers[:, SHAPE])
    return (by_place.T @ by_place / len(by_place)) * (by_shape.T @ by_shape / len(by_shape))

"""A PSF in the form that the fitter needs: a few images, each tabulated for every sub-pixel position."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..model.images.measures import FWHM_PER_SIGMA, half_maximum, interpolation
from ..model.psf import SHAPE, Psf, monomials
from ..parallel import thread_map
from .lanes import LANES

PHASES = 8  # table entries across a pixel; between them the fitter interpolates linearly
# Of the typical molecule's peak, and of a wide one's. Fainter pixels are subtracted, but aren't worth fitting.
CORE_LEVEL = 0.06
WIDE_CORE_LEVEL = 0.15
# A mode with less than this share of the typical molecule's norm is dropped. A table needs fewer than a refit.
FAINTEST_MODE = 0.003
FAINTEST_FOR_TABLE = 0.01
MOST_MODES = 28
LEAST_SHAPE_VARIANCE = 1e-4  # of the prior on a shape coordinate, which runs from −1 to 1
OUTSIDE = 2  # px beyond the frame at which a molecule without lobes may still lie
COVERED = 0.88  # the cosine between any shape of a PSF with lobes and its nearest template
SHAPE_STEPS = np.linspace(-1, 1, 21)  # of the first shape coordinate
COMMON = 1.5  # standard deviations of that coordinate, within which a shape is common
TWIN_LIKENESS = 0.9  # the cosine from which two shapes look alike
Y, X, COUNTS, FIRST_SHAPE = 0, 1, 2, 3  # a molecule's parameters, as columns; the PSF says how many shapes follow
Whiten = Callable[[np.ndarray, int], np.ndarray]  # of images with that oversampling


class Spot(NamedTuple):
    """A molecule of one count, as the camera sees it. A tuple, so that compiled code can take it."""

    # [i, j, row, k]: a row of mode k between LANES zeros, for a molecule (i, j) / PHASES − ½ from the middle pixel
    table: np.ndarray
    reach: int  # px from the molecule, beyond which a fit needn't look
    mixing: np.ndarray  # how much of each mode is in each of the PSF's terms
    powers: np.ndarray  # the PSF's
    bounds: np.ndarray  # the PSF's, in the pixels of the frames that are fitted
    prior: np.ndarray  # the mean of each shape parameter, and then the inverse of its variance
    twins: np.ndarray  # at even steps of the first shape parameter, a distant value that looks alike, or its own
    spreads: np.ndarray  # at those steps, the variance along y and x and the covariance of a like Gaussian, in px²
    pattern: np.ndarray  # the typical molecule
    templates: np.ndarray  # that molecules are looked for with; only the pattern, unless there are lobes
    starts: np.ndarray  # the shape parameters of each
    outside: int  # px beyond the frame at which a molecule may still lie
    core: np.ndarray  # first and last row, then column, of the bright part, relative to the molecule
    overlap: np.ndarray  # the greatest correlation of two templates, by their offset from this array's centre
    widths: np.ndarray  # quadratic forms of the modes: the first, over each other one, is σ² along y and x
    sigma: float  # of a Gaussian as wide as the typical molecule's main lobe, in px
    extent: float  # the same for all of its lobes together
    parameters: int  # how many a molecule has

    @property
    def sharpest(self) -> float:
        """Return the least σ that it has on either axis, in any shape that its molecules commonly have."""
        usual, precision = self.prior[:, 0] if self.prior.size else (0.0, 1.0)
        is_common = np.abs(SHAPE_STEPS - usual) <= max(COMMON * precision**-0.5, SHAPE_STEPS[1] - SHAPE_STEPS[0])
        return float(np.sqrt(self.spreads[is_common, :2].min()))

    @classmethod
    def under(cls, psf: Psf, faintest_mode: float, filters: Sequence[Whiten | None]) -> list[Spot]:
        """Return a spot for each of the `filters`, which may whiten haze. Their widths stay the PSF's."""
        psf = psf.oversampled(psf.oversampling)
        shapes = psf.population[:, SHAPE]
        modes, mixing = _modes(psf, faintest_mode)
        typical = monomials(psf.population, psf.powers).mean(axis=0) @ mixing
        fwhm_y, fwhm_x, _ = half_maximum(psf.samples()[:: psf.oversampling, :: psf.oversampling])
        sigma = extent = float(max((fwhm_y * fwhm_x) ** 0.5 / FWHM_PER_SIGMA, 0.4))
        spreads = _spreads(psf)
        if psf.has_lobes:
            some = psf.images(psf.population[::10])
            sigma = float(np.median(np.linalg.det(spreads[:, [[0, 2], [2, 1]]]) ** 0.25))
            extent = float(np.median(some.sum(axis=(1, 2)) / np.linalg.norm(some, axis=(1, 2)))) / (4 * np.pi) ** 0.5
        shared: dict[str, Any] = {
            "mixing": np.ascontiguousarray(mixing),
            "powers": np.ascontiguousarray(psf.powers, np.int64),
            "bounds": np.ascontiguousarray(psf.bounds, float),
            "prior": np.array([shapes.mean(axis=0), 1 / (shapes.var(axis=0) + LEAST_SHAPE_VARIANCE)]),
            "twins": _twins(psf),
            "spreads": spreads,
            "widths": _widths(modes, typical, sigma),
            "sigma": sigma,
            "extent": extent,
            "parameters": FIRST_SHAPE + psf.shape_count,
        }

        def through(whiten: Whiten | None) -> Spot:
            own = whiten(modes, psf.oversampling) if whiten else modes
            seen = replace(psf, terms=np.tensordot(mixing, own, 1)) if whiten else psf
            return cls(_tabulated(own, psf.oversampling), **shared, **_footprint(seen, psf.has_lobes))

        return list(thread_map(through, filters))

    @classmethod
    def of(cls, psf: Psf, faintest_mode: float = FAINTEST_MODE, whiten: Whiten | None = None) -> Spot:
        return cls.under(psf, faintest_mode, [whiten])[0]

    def within(self, window: tuple[slice, slice]) -> Spot:
        """Return the spot for frames that were cut from these rows and columns of the field."""
        return self._replace(bounds=self.bounds - [span.start for span in window])


def _footprint(psf: Psf, has_lobes: bool) -> dict[str, Any]:
    """Return the fields of a `Spot` that say where its light lies."""
    size = psf.size
    images = psf.images(psf.population if psf.powers.any() else psf.population[:1])
    pattern = images.mean(axis=0)
    # The core has to hold the wider molecules too.
    is_wide = np.mean(images >= WIDE_CORE_LEVEL * images.max(axis=(1, 2), keepdims=True), axis=0) > 0.2
    templates, starts = _templates(psf) if has_lobes else (pattern[None], psf.population[:, SHAPE].mean(axis=0)[None])
    least = (WIDE_CORE_LEVEL if has_lobes else CORE_LEVEL) * templates.max(axis=(1, 2), keepdims=True)
    bright = np.argwhere(is_wide | np.any(np.abs(templates) >= least, axis=0)) - size // 2
    low = np.minimum(bright.min(axis=0) - 1, -2)
    high = np.maximum(bright.max(axis=0) + 1, 2)
    core = np.clip([low[0], high[0], low[1], high[1]], 1 - size // 2, size // 2 - 1).astype(np.int64)
    spectra = fft.rfft2(templates / np.linalg.norm(templates, axis=(1, 2), keepdims=True), (2 * size,) * 2)
    overlap = fft.fftshift(np.abs(fft.irfft2(spectra[:, None] * spectra.conj())).max(axis=(0, 1)))
    return {
        "reach": min(int(np.abs(core).max()) + 2, size // 2),
        "pattern": np.ascontiguousarray(pattern, np.float32),
        "templates": np.ascontiguousarray(templates, np.float32),
        "starts": np.ascontiguousarray(starts, float),
        "outside": max(int(np.abs(core).min()) - 2, OUTSIDE) if has_lobes else OUTSIDE,
        "core": core,
        "overlap": np.ascontiguousarray(overlap / overlap.max(), np.float32),
    }


def _modes(psf: Psf, faintest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the few orthonormal images that span the population's, and each term's amounts of them."""
    terms = psf.terms.reshape(len(psf.terms), -1)
    spread = np.linalg.qr(monomials(psf.population, psf.powers), mode="r")
    squares, blends = np.linalg.eigh((weighted := spread @ terms) @ weighted.T)
    kept = np.flatnonzero(squares >= faintest**2 * squares[-1])[::-1][:MOST_MODES]
    modes = blends[:, kept].T @ weighted / np.sqrt(squares[kept, None])
    return modes.reshape(-1, *psf.terms.shape[1:]), terms @ modes.T


def _templates(psf: Psf) -> tuple[np.ndarray, np.ndarray]:
    """Return a few images along the depth, such that each molecule is like one of them, and their coordinates."""
    shapes = np.linspace(-0.97, 0.97, 98)
    images = psf.images(np.pad(shapes[:, None], ((0, 0), (SHAPE.start, 0))))
    units = images.reshape(len(images), -1) / np.linalg.norm(images, axis=(1, 2))[:, None]
    angles = np.r_[0, np.cumsum(np.linalg.norm(np.diff(units, axis=0), axis=1))]
    count = math.ceil(angles[-1] / (2 * math.acos(COVERED)))
    chosen = np.searchsorted(angles, (np.arange(count) + 0.5) / count * angles[-1])
    return images[chosen], shapes[chosen, None]


def _widths(modes: np.ndarray, typical: np.ndarray, sigma: float) -> np.ndarray:
    """Return the quadratic forms of `Spot.widths`.

    A Gaussian's σ goes as its norm over its slope's. The forms are scaled so that the `typical` amounts give `sigma`.
    """
    parts = modes, np.diff(modes, axis=1), np.diff(modes, axis=2)
    forms = np.array([np.tensordot(part, part, ((1, 2), (1, 2))) for part in parts], float)
    norm, down, across = forms @ typical @ typical
    forms[0] *= sigma**2 * np.sqrt(down * across) / norm
    return forms


def _along_shape(psf: Psf) -> np.ndarray:
    """Return oversampled images at the SHAPE_STEPS of the first shape coordinate."""
    coordinates = np.zeros((len(SHAPE_STEPS), psf.powers.shape[1]))
    coordinates[:, SHAPE][:, :1] = SHAPE_STEPS[:, None]
    return np.tensordot(monomials(coordinates, psf.powers), psf.terms, 1)


def _spreads(psf: Psf) -> np.ndarray:
    images = _along_shape(psf)
    slopes = np.stack(np.gradient(images, 1 / psf.oversampling, axis=(1, 2)), 1).reshape(len(images), 2, -1)
    covariances = np.linalg.pinv(2 * slopes @ slopes.swapaxes(1, 2)) * np.sum(images**2, axis=(1, 2), keepdims=True)
    return np.ascontiguousarray(covariances[:, [0, 1, 0], [0, 1, 1]])


def _twins(psf: Psf) -> np.ndarray:
    """Return for each of the SHAPE_STEPS a distant shape that looks alike, or else itself.

    Above and below the focus, a molecule looks nearly the same, and a fit can't pass from one to the other.
    """
    images = _along_shape(psf).reshape(len(SHAPE_STEPS), -1)
    images /= np.linalg.norm(images, axis=1, keepdims=True)
    likeness = images @ images.T
    np.fill_diagonal(summits := likeness == ndimage.maximum_filter1d(likeness, 3), False)
    likeness *= summits
    return np.where(likeness.max(axis=1) > TWIN_LIKENESS, SHAPE_STEPS[likeness.argmax(axis=1)], SHAPE_STEPS)


def _tabulated(modes: np.ndarray, oversampling: int) -> np.ndarray:
    size = (modes.shape[1] - 1) // oversampling + 1
    fine = np.pad(interpolation(modes.shape[1], PHASES // oversampling), ((PHASES // 2,) * 2, (0, 0)))
    by_phase = np.array([fine[start::PHASES][:size] for start in range(PHASES, -1, -1)], np.float32)
    rows = (by_phase[:, None] @ modes.astype(np.float32)).swapaxes(1, 2).reshape(PHASES + 1, 1, -1, modes.shape[1])
    table = rows @ np.pad(by_phase.swapaxes(1, 2), ((0, 0), (0, 0), (LANES, LANES)))
    return np.ascontiguousarray(table.reshape(PHASES + 1, PHASES + 1, size, len(modes), -1))

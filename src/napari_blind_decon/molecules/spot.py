"""A PSF in the form that the fitter needs: a few images, each tabulated for every sub-pixel position."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..psf.measures import FWHM_PER_SIGMA, half_maximum, upsampled
from ..psf.model import SHAPE, Psf, monomials
from .lanes import LANES

PHASES = 8  # table entries across a pixel; between them the fitter interpolates linearly
# Of the typical molecule's peak, and of a wide one's. Fainter pixels are subtracted, but aren't worth fitting.
CORE_LEVEL, WIDE_CORE_LEVEL = 0.06, 0.15
# A mode with less than this share of the typical molecule's norm is dropped. A table needs fewer than a refit.
FAINTEST_MODE, FAINTEST_FOR_TABLE, MOST_MODES = 0.003, 0.01, 16
TWIN_LIKENESS = 0.9  # a cosine
Y, X, COUNTS, FIRST_SHAPE = 0, 1, 2, 3  # a molecule's parameters, as columns; the PSF says how many shapes follow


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
    pattern: np.ndarray  # the typical molecule
    core: np.ndarray  # first and last row, then column, of the bright part, relative to the molecule
    overlap: np.ndarray  # correlation of two spots, by their offset from this array's centre
    sigma: float  # of a Gaussian as wide as the typical molecule's main lobe, in px
    parameters: int  # how many a molecule has

    @classmethod
    def of(cls, psf: Psf, faintest_mode: float = FAINTEST_MODE) -> Spot:
        psf, size = psf.oversampled(psf.oversampling), psf.size
        modes, mixing = _modes(psf, faintest_mode)
        table = np.array([_tabulated(upsampled(mode, PHASES // psf.oversampling), size) for mode in modes])
        images, shapes = psf.images(psf.population), psf.population[:, SHAPE]
        pattern = images.mean(axis=0)
        # The core has to hold the wider molecules too.
        envelope = np.quantile(images / images.max(axis=(1, 2), keepdims=True), 0.8, axis=0)
        bright = np.argwhere((envelope >= WIDE_CORE_LEVEL) | (pattern >= CORE_LEVEL * pattern.max())) - size // 2
        low, high = np.minimum(bright.min(axis=0) - 1, -2), np.maximum(bright.max(axis=0) + 1, 2)
        core = np.clip([low[0], high[0], low[1], high[1]], 1 - size // 2, size // 2 - 1).astype(np.int64)
        overlap = fft.fftshift(fft.irfft2(np.abs(fft.rfft2(pattern, (2 * size,) * 2)) ** 2))
        fwhm_y, fwhm_x, _ = half_maximum(pattern)
        return cls(
            np.ascontiguousarray(np.pad(np.moveaxis(table, 0, 3), [(0, 0)] * 4 + [(LANES, LANES)])),
            min(int(np.abs(core).max()) + 2, size // 2),
            np.ascontiguousarray(mixing),
            np.ascontiguousarray(psf.powers, np.int64),
            np.ascontiguousarray(psf.bounds, float),
            np.array([shapes.mean(axis=0), 1 / (shapes.var(axis=0) + 1e-4)]),
            _twins(psf),
            np.ascontiguousarray(pattern, np.float32),
            core,
            np.ascontiguousarray(overlap / overlap.max(), np.float32),
            float(max((fwhm_y * fwhm_x) ** 0.5 / FWHM_PER_SIGMA, 0.4)),
            FIRST_SHAPE + psf.shape_count,
        )

    def within(self, window: tuple[slice, slice]) -> Spot:
        """For frames that were cut from these rows and columns of the field."""
        return self._replace(bounds=self.bounds - [span.start for span in window])


def _modes(psf: Psf, faintest: float) -> tuple[np.ndarray, np.ndarray]:
    """The few orthonormal images that span the population's, and each term's amounts of them."""
    terms = psf.terms.reshape(len(psf.terms), -1)
    spread = np.linalg.qr(monomials(psf.population, psf.powers), mode="r")
    _, strengths, modes = np.linalg.svd(spread @ terms, full_matrices=False)
    modes = modes[strengths >= faintest * strengths[0]][:MOST_MODES]
    return modes.reshape(-1, *psf.terms.shape[1:]), terms @ modes.T


def _twins(psf: Psf) -> np.ndarray:
    """Above and below the focus, a molecule looks nearly the same, and a fit can't pass from one to the other."""
    values = np.linspace(-1, 1, 21)
    if not psf.shape_count:
        return values
    coordinates = np.zeros((len(values), psf.powers.shape[1]))
    coordinates[:, SHAPE.start] = values
    images = psf.images(coordinates).reshape(len(values), -1)
    images /= np.linalg.norm(images, axis=1, keepdims=True)
    likeness = images @ images.T
    np.fill_diagonal(summits := likeness == ndimage.maximum_filter1d(likeness, 3), False)
    likeness *= summits
    return np.where(likeness.max(axis=1) > TWIN_LIKENESS, values[likeness.argmax(axis=1)], values)


def _tabulated(fine: np.ndarray, size: int) -> np.ndarray:
    fine, starts = np.pad(fine, PHASES // 2), range(PHASES, -1, -1)
    return np.array([[fine[i::PHASES, j::PHASES][:size, :size] for j in starts] for i in starts], np.float32)

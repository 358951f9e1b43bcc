"""Whether a PSF has the size that a stack shows, which a deconvolution's fit can't tell.

The stack is averaged around the peaks of its whitened tiles. The transform of that average ends at the rim of the
microscope's torus, whatever the specimen is. A PSF that is too large shows clearly. One that is too small shows only
where the specimen is thin enough to reach the rim.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .filters import image_filter
from .tiles import RINGS, Tiles
from .torus import AXIAL, Torus

USED = range(5, 19)  # rings; in the coarser ones, the torus is thinner than a stack resolves
CORE = 0.5  # the σ along z, in `Microscope.axial_nm`, of the part of a PSF whose phase is undone
FAINT = 0.05  # of the filter; the phase of what is fainter is left alone
MODEL_ERROR = 0.015  # of a ring's peak
# The specimen's transform falls along z as a Gaussian, by more or less at fine detail, and as a power law.
USUAL, PRIORS = np.array([0.5, 0, 1]), np.array([8, 1, 1])
CHANGE_PRIOR = 0.5  # of the logarithm of a scale
LEAST_CHANGE, CLEAR = 0.14, 20.0  # of the logarithm, and of χ²


@dataclass(frozen=True)
class OtherScale:
    """A stack suits either of these factors on a setting better. It seldom shows which of the two is wrong."""

    wavelength: float
    z_step: float
    is_clear: bool


@dataclass(frozen=True, eq=False)
class Rim:
    values: np.ndarray  # the average's transform, as (z, ring), in units of its errors
    errors: np.ndarray
    lateral: np.ndarray
    smoothing: np.ndarray  # takes `AXIAL` to the stack's own frequencies
    specimen: np.ndarray  # the logarithm of its transform, for each of its parameters
    axial_nm: float

    @classmethod
    def of(cls, tiles: Tiles, psf: np.ndarray, voxel_nm: np.ndarray) -> Rim:
        """Return the rim of tiles whose aberrations are about those of a (z, y, x) PSF on such voxels."""
        travel = (np.arange(len(psf)) - len(psf) // 2) * voxel_nm[0] / tiles.unit_nm[0]
        # The core's phase is smooth, and so holds beyond the rim that this PSF has.
        core = psf * np.exp(-0.5 * (travel / CORE) ** 2)[:, None, None]
        undoing = np.exp(1j * np.angle(image_filter(core[None], voxel_nm, tiles)[0] + FAINT)).astype(np.complex64)
        peaks = tiles.fourier.forward(tiles.objective.peaks(undoing))
        planes = tiles.fourier.shape[0] // 2 + 1
        rings = tiles.held(USED)
        values = tiles.by_ring(np.mean((peaks.conj() * tiles.spectra * undoing).real, axis=0))[:planes, rings]
        draws = 4 * len(peaks) * np.maximum(np.bincount(tiles.rings, minlength=RINGS)[rings], 1)
        variances = (tiles.by_ring(np.mean(np.abs(peaks) ** 2, axis=0)) * tiles.power)[:planes, rings] / draws
        errors = np.sqrt(variances + (MODEL_ERROR * values[:2].mean(axis=0)) ** 2) + 1e-30

        lags = np.arange(2 - 2 * planes, 2 * planes - 1) * tiles.voxel_nm[0]
        own, fine = (
            np.exp(2j * np.pi * np.outer(each, lags / tiles.unit_nm[0]))
            for each in (tiles.frequencies[0][:planes], -AXIAL)
        )
        lateral, squares = 2 * rings / RINGS, AXIAL[:, None] ** 2
        steepness = np.log1p(squares * (tiles.unit_nm[2] / tiles.unit_nm[0] / lateral) ** 2) / 2
        specimen = -np.array(np.broadcast_arrays(squares, squares * (lateral - 0.8), steepness))
        smoothing = (own * tiles.seen_along_z(lags) @ fine.T).real
        return cls(values / errors, errors, lateral, smoothing, specimen, tiles.unit_nm[0])

    def other_scale(self, torus: Torus) -> OtherScale:
        """Return the change that the rim asks of these optics."""
        everywhere, along_z = (
            min((self._fitted(torus, 1, across, first) for first in (-0.2, 0.2)), key=lambda fit: fit.cost)
            for across in (1, 0)
        )
        best = min(everywhere, along_z, key=lambda fit: fit.cost)
        # A fit that also shrinks the PSF across tends to run away, since the torus then has no rim to show.
        changes = max(everywhere.x[-1], along_z.x[-1]), along_z.x[-1]
        # A thick specimen passes for a PSF that is a little larger everywhere.
        is_large = abs(changes[1]) > LEAST_CHANGE or changes[0] > 1.5 * LEAST_CHANGE
        is_clear = is_large and self._is_clear(best, self._fitted(torus))
        return OtherScale(float(np.exp(changes[0])), float(np.exp(-changes[1])), bool(is_clear))

    def clear_choice(self, tori: list[Torus]) -> int | None:
        """Return which of several tori the rim clearly prefers to all others, if any."""
        fits = list(map(self._fitted, tori))
        best, second, *_ = np.argsort([fit.cost for fit in fits]).tolist()
        return best if self._is_clear(fits[best], fits[second]) else None

    def _is_clear(self, better: optimize.OptimizeResult, worse: optimize.OptimizeResult) -> bool:
        """Only the data count here. An unusually thick specimen is no sign of other optics."""
        least, other = (np.sum(fit.fun[: self.values.size] ** 2) for fit in (better, worse))
        return bool(other - least > CLEAR * max(least / max(self.values.size, 1), 0.5))

    def _fitted(self, torus: Torus, along: int = 0, across: int = 0, first: float = 0) -> optimize.OptimizeResult:
        """Return the fit of the specimen and of a last value, which enlarges the PSF `along` z and `across`."""

        def misses(values: np.ndarray) -> np.ndarray:
            scale = np.exp(np.clip(values[-1], -2, 2))
            optics = torus.transfer(self.lateral, torus.axial_nm / self.axial_nm * scale**along, scale**across)
            specimen = np.exp(np.clip(np.tensordot(values[:-1], self.specimen, 1), -30, 10))
            model = self.smoothing @ (optics * specimen) / self.errors
            model *= np.maximum(np.sum(model * self.values, axis=0), 0) / (np.sum(model**2, axis=0) + 1e-300)
            return np.r_[(model - self.values).ravel(), (values[:-1] - USUAL) / PRIORS, values[-1] / CHANGE_PRIOR]

        return optimize.least_squares(misses, np.r_[USUAL, first], method="lm", ftol=1e-3, x_scale=1.0)

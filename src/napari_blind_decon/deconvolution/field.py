"""The change of an inverse filter over the field, as a few filters whose weights vary smoothly. So it has no seams."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, interpolate

from ..model.images.measures import from_origin, to_origin
from ..model.psf import Psf
from ..solvers.fourier import Fourier

NODES = 9  # along each axis of the field
MOST_FILTERS = 8
LEFT_OVER = 0.015  # of a deconvolved molecule's norm, that the filters which are dropped would have corrected


@dataclass(frozen=True)
class FieldCorrection:
    """At each pixel, the local filter is the typical one plus the `kernels`, each times its weight there."""

    kernels: np.ndarray
    at_nodes: np.ndarray  # (kernel, row, column)
    bounds: np.ndarray  # of the nodes

    @classmethod
    def of(cls, psf: Psf, invert: Callable[[np.ndarray], np.ndarray], fourier: Fourier) -> FieldCorrection:
        """Return the correction for a PSF that changes over the field.

        `invert` turns a PSF's transform, as the small `fourier` gives it, into its filter's.
        """
        rows, columns = np.linspace(psf.bounds[0], psf.bounds[1], NODES).T
        images = [psf.image(), *(psf.at(y, x).image() for y in rows for x in columns)]
        forward = fourier.forward(np.array([to_origin(image, fourier.shape) for image in images]))
        typical, *local = map(invert, forward)
        changes = np.array(local) - typical
        # They are ranked by what they do to a molecule, not to frequencies that hold only noise.
        effects = fourier.inverse(changes * forward[0]).reshape(len(changes), -1)
        weights, strengths, _ = np.linalg.svd(effects, full_matrices=False)
        left_over = np.sqrt(np.cumsum(strengths[::-1] ** 2)[::-1] / len(changes))
        count = np.sum(left_over > LEFT_OVER * np.linalg.norm(fourier.inverse(typical * forward[0])))
        weights = weights.T[: min(count, MOST_FILTERS)]
        kernels = np.array([from_origin(k, fourier.shape) for k in fourier.inverse(np.tensordot(weights, changes, 1))])
        return cls(kernels, weights.reshape(-1, NODES, NODES), psf.bounds)

    def transfers(self, fourier: Fourier) -> list[np.ndarray]:
        return [fft.rfft2(to_origin(kernel.astype(np.float32), fourier.shape)) for kernel in self.kernels]

    def weights(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return each filter's weight at each pixel. Beyond the nodes they stay as they are at the last one."""
        down, across = (
            interpolate.CubicSpline(np.linspace(low, high, NODES), np.eye(NODES))(np.clip(np.arange(length), low, high))
            for (low, high), length in zip(self.bounds.T, shape, strict=True)
        )
        return (down @ self.at_nodes).astype(np.float32) @ across.T.astype(np.float32)

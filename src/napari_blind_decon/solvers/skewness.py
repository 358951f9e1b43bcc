"""The skewness of filtered channels, which is greatest where a filter makes them sparse and positive.

It is the paper's objective for signals that can't be negative: a third power in place of the fourth. Each voxel is
measured against the energy around it, so that a few bright structures don't decide alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..parallel import thread_map
from .fourier import Fourier


@dataclass(frozen=True)
class Expansion:
    """The skewness to second order in some parameters of the filter. Each block of each channel has its own share."""

    values: np.ndarray  # (block,)
    gradients: np.ndarray  # (block, parameter)
    curvature: np.ndarray  # of the sum, negated, so that it is positive at a maximum
    energy: np.ndarray  # of each plane


@dataclass(frozen=True)
class Skewness:
    """S = Σᵢ Σ w (uᵢ / sᵢ)³, where uᵢ is channel i filtered, and sᵢ² is its local mean square plus a `floor`.

    `spectra` holds the whitened channels' 3D transforms, and `averaging` is the transform of the local mean's kernel.
    """

    fourier: Fourier
    spectra: np.ndarray
    weights: np.ndarray
    averaging: np.ndarray
    floor: float
    block_starts: tuple[np.ndarray, ...]  # along each axis

    def at(self, filters: np.ndarray, phases: np.ndarray, shares: np.ndarray) -> Expansion:
        """Return the expansion about these filters, for changes of the form filter × exp(−i Σ change × phase).

        The filter may change from plane to plane: `filters` are (node, ...), `phases` are (node, parameter, ...), and
        `shares` say how much each node counts in each plane. The local energy is held as it is.
        """
        parts = list(thread_map(partial(self._of_channel, filters, phases, shares[..., None, None]), self.spectra))
        return Expansion(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.gradients for part in parts]),
            np.sum([part.curvature for part in parts], axis=0),
            np.sum([part.energy for part in parts], axis=0),
        )

    def peaks(self, one_filter: np.ndarray) -> np.ndarray:
        """Return how much each voxel of the filtered channels adds to the skewness by growing, but for a factor."""
        energy = self.fourier.inverse(self.spectra * one_filter) ** 2
        return energy * self._scales(energy)

    def _scales(self, energy: np.ndarray) -> np.ndarray:
        """Return w / s³."""
        local = self.fourier.inverse(self.fourier.forward(energy) * self.averaging)
        local = np.maximum(local, 0) + np.float32(self.floor)
        return self.weights / (local * np.sqrt(local))

    def _of_channel(self, filters: np.ndarray, phases: np.ndarray, shares: np.ndarray, own: np.ndarray) -> Expansion:
        fourier, filtered = self.fourier, own * filters
        image = np.sum(shares * fourier.inverse(filtered), axis=0)
        energy = image**2
        linear = image * self._scales(energy)
        pull = 3 * linear * image

        def slope_by(phase: np.ndarray) -> np.ndarray:
            return np.sum(shares * fourier.inverse(turned * phase), axis=0)

        turned = -1j * filtered
        flat = np.array(list(thread_map(slope_by, phases.swapaxes(0, 1))), np.float32).reshape(-1, image.size)
        curvature = -6 * (flat * linear.ravel()) @ flat.T
        # The image's own second derivatives are summed in Fourier space, where only half of the spectrum is kept.
        cross = (fourier.forward(shares * pull).conj() * filtered).real * np.float32(2 / image.size)
        cross[..., 0] /= 2
        for node, own_cross in zip(phases.reshape(*phases.shape[:2], own.size), cross, strict=True):
            curvature += (node * own_cross.ravel()) @ node.T
        values, gradients = self._by_block(linear * energy), self._by_block(flat.reshape(-1, *image.shape) * pull).T
        return Expansion(values, gradients, curvature.astype(float), np.sum(self.weights * energy, axis=(1, 2)))

    def _by_block(self, values: np.ndarray) -> np.ndarray:
        planes, rows, columns = self.block_starts
        values = np.stack([part.sum(axis=-3) for part in np.split(values, planes[1:], axis=-3)], axis=-3)
        values = np.add.reduceat(np.add.reduceat(values, rows, axis=-2), columns, axis=-1)
        return values.reshape(*values.shape[:-3], len(planes) * len(rows) * len(columns)).astype(float)

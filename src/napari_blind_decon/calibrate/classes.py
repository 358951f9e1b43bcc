"""Molecules of like shape and place, averaged. They are to a pupil what the planes of a bead's stack would be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.cluster import vq

from ..model.psf import PLACE, SHAPE, monomials
from .fitted_sample import FEWEST_MOLECULES, FittedSample, NoSpot
from .stacking import Stacks

LAYERS = 12  # the most classes of shape; twice as many for a PSF with lobes
MOLECULES_PER_CLASS = 25


@dataclass(frozen=True)
class Classes:
    """A class is the average image of the molecules that have about the same shape and place."""

    images: np.ndarray  # (class, y, x), of one count, on the PSF's grid
    expected: np.ndarray  # by the PSF that they were fitted with
    noise: np.ndarray  # another draw of that in the images
    root_weights: np.ndarray
    coordinates: np.ndarray  # the mean of each class's molecules
    layer: np.ndarray  # of each class; those of one layer differ only in place
    members: np.ndarray  # the class of each molecule

    @classmethod
    def of(cls, fitted: FittedSample, size: int, *, by_place: bool = False) -> Classes:
        """Return the classes of a sample whose PSF has shapes, with images `size` px wide."""
        if fitted.count < FEWEST_MOLECULES:
            raise NoSpot
        coordinates = fitted.coordinates
        cells = np.clip(1.5 * (coordinates[:, PLACE] + 1), 0, 2).astype(int) @ [3, 1] * by_place
        count = int(
            np.clip(fitted.count // (MOLECULES_PER_CLASS * (1 + cells.max())), 3, LAYERS * (1 + fitted.psf.has_lobes))
        )
        layers = _clustered(coordinates[:, SHAPE], count)
        labels, members = np.unique(9 * layers + cells, return_inverse=True)
        stacks = Stacks.of(fitted, np.ones((fitted.count, 1)), size, members)
        shares = (members == np.arange(len(labels))[:, None]) * (stacks.importance + 1e-30)
        means = shares @ coordinates / shares.sum(axis=1, keepdims=True)
        psf = fitted.psf.resized(size)
        expected = np.tensordot(monomials(means, psf.powers), psf.terms, 1)
        residual, noise = stacks.corrections()
        layer = np.unique(labels // 9, return_inverse=True)[1]
        root_weights = np.sqrt(stacks.weights.sum(axis=0))
        return cls(expected + residual[:, 0], expected, noise[:, 0], root_weights, means, layer, members)

    @property
    def signal(self) -> float:
        """Return the χ² of the images against nothing."""
        return float(np.sum((self.images * self.root_weights) ** 2)) + 1e-30

    def slope(self, along: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the slope of each column of `values` against `along`.

        Both have a row for each class, which counts by its number of molecules.
        """
        counts = np.bincount(self.members)
        along = along - np.average(along, weights=counts)
        return (counts * along) @ values / (counts @ along**2 + 1e-30)

    def share_of(self, differences: np.ndarray) -> float:
        """Return the size of some differences from the images, relative to those. Each class counts by its weight."""
        weights = self.root_weights.mean(axis=(1, 2), keepdims=True)
        return float(np.linalg.norm(weights * differences) / (np.linalg.norm(weights * self.images) + 1e-30))


def _clustered(shapes: np.ndarray, count: int) -> np.ndarray:
    """Return each molecule's cluster, by k-means from even steps of the first shape coordinate."""
    start = shapes[
        np.argsort(shapes[:, 0], kind="stable")[((np.arange(count) + 0.5) / count * len(shapes)).astype(int)]
    ]
    return vq.vq(shapes, vq.kmeans(shapes[:: len(shapes) // 2000 + 1], start, thresh=1e-4)[0])[0]

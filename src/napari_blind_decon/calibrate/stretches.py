"""A PSF that may be widened and drawn out. It fits molecules that move, and sorts any others by their shape."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import linalg, ndimage

from ..model.psf import PLACE, Psf, PsfAxis, monomials
from ..parallel import thread_map

STRETCHES = PsfAxis("width", -0.35, 0.65), PsfAxis("upright", -0.5, 0.5), PsfAxis("oblique", -0.5, 0.5)  # logarithms


def stretchable(psf: Psf) -> Psf:
    """Return the PSF's typical molecule as a PSF with three shape axes, which are the STRETCHES."""
    image = ndimage.spline_filter(psf.samples())
    middle = np.full(2, psf.terms.shape[1] // 2)
    grid = np.array(list(product([0], [0], *[np.linspace(-0.95, 0.95, 4)] * 3)))
    powers = np.array([(0, 0, *p) for p in product(range(4), repeat=3) if sum(p) <= 3])
    powers = powers[np.argsort(powers.sum(axis=1), kind="stable")]

    def distorted(shape: np.ndarray) -> np.ndarray:
        width, upright, oblique = map(PsfAxis.value_of, STRETCHES, shape)
        matrix = linalg.expm(-np.array([[width + upright, oblique], [oblique, width - upright]]))
        return ndimage.affine_transform(image, matrix, middle - matrix @ middle, prefilter=False) * np.linalg.det(
            matrix
        )

    images = np.array(list(thread_map(distorted, grid[:, 2:]))).reshape(len(grid), -1)
    terms = (np.linalg.pinv(monomials(grid, powers)) @ images).reshape(-1, *image.shape)
    return replace(psf, terms=terms, powers=powers, population=0.6 * grid, axes=(*psf.axes[PLACE], *STRETCHES))

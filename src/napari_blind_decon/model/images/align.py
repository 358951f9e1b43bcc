"""Moving a PSF by fractions of a pixel, and bringing it to the conventional form."""

from __future__ import annotations

import math

import numpy as np
from skimage import registration

from ...solvers.fourier import Fourier
from .measures import from_origin, peak_offset, resized, to_origin


def shifted(psf: np.ndarray, shift: tuple[float, float], *, circular: bool = False) -> np.ndarray:
    """Return the PSF moved by (y, x) px.

    The array grows about its centre so that nothing is cut off, unless `circular`.
    """
    growth = 0 if circular else 2 * math.ceil(max(map(abs, shift)) - 1e-6)
    shape = tuple(n + growth for n in psf.shape)
    fourier = Fourier(shape if circular else tuple(n + 8 | 1 for n in shape))
    moved = fourier.inverse(fourier.forward(to_origin(psf.astype(float), fourier.shape)) * fourier.shift(shift))
    return from_origin(moved, shape)


def centred(psf: np.ndarray) -> np.ndarray:
    """Return the PSF with its brightest point on the centre pixel, and the same size."""
    down, right = -peak_offset(psf)
    return resized(shifted(psf, (down, right)), psf.shape)


def matching(psf: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the shift that lays the PSF best on the reference, centre on centre, and whether its sign must flip."""
    size = max(*psf.shape, *reference.shape) * 3 // 2 + 8 | 1
    moving, fixed = (to_origin(image.astype(float), (size, size)) for image in (psf, reference))
    # The registration maximises the correlation's magnitude, so it finds a negated reference too.
    shift = registration.phase_cross_correlation(fixed, moving, upsample_factor=500, normalization=None)[0]
    return shift, bool(np.vdot(shifted(moving, tuple(shift), circular=True), fixed) < 0)


def normalised(psf: np.ndarray) -> np.ndarray:
    """Return the PSF as non-negative float32 with a sum of 1."""
    psf = np.maximum(psf, 0)
    if not psf.any():
        psf[psf.shape[0] // 2, psf.shape[1] // 2] = 1
    return (psf / psf.sum()).astype(np.float32)

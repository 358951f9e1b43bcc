"""The drift of whole blocks of time, over any distance, by cross-correlation with the rest of the movie."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from ...progress import Progress
from ..render import histogram

ZOOM, BLUR, GLOW = 2, 0.45, 8  # fine pixels to a px; and px, of the finest and the coarsest structure that counts
AGREED, LEAST_AGREEMENT = 2.0, 0.65  # px within which a block's halves must agree, and the share of blocks that must
NEAR, FAR_DISCOUNT = 6.0, 0.3  # a match counts for up to so much less as it lies up to so many px from the last one


def block_offsets(blocks: list[np.ndarray], side: int, progress: Progress) -> np.ndarray | None:
    """A (y, x) for each block of points, on a canvas that wraps round after `side` px. None where they don't match.

    Half of each block's points find its place, and the other half must bear that out.
    """
    size, corner = side * ZOOM, np.min([points.min(axis=0) for points in blocks], axis=0)
    field = tuple(np.ceil(np.max([points.max(axis=0) for points in blocks], axis=0) - corner).astype(int) + 1)
    down, across, lags = (
        fft.fftfreq(size, 1 / ZOOM)[:, None],
        fft.rfftfreq(size, 1 / ZOOM),
        fft.fftfreq(size, ZOOM / size),
    )
    favour = 1 - FAR_DISCOUNT * np.minimum(np.hypot(lags[:, None], lags) / NEAR, 1).astype(np.float32)

    def spectrum(points: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Of fine structure alone. The field's edges and its glow stay where they are, and would match at no drift."""
        image = ndimage.gaussian_filter(np.sqrt(histogram(points - corner, field, ZOOM)), BLUR * ZOOM)
        image -= ndimage.uniform_filter(image, GLOW * ZOOM + 1)
        ramps = (
            np.exp(2j * np.pi * f * move).astype(np.complex64) for f, move in zip((down, across), offset, strict=True)
        )
        return fft.rfft2(image, (size, size)) * next(ramps) * next(ramps)

    def match(template: np.ndarray, own: np.ndarray, weights: np.ndarray | float = favour) -> np.ndarray:
        correlation = fft.irfft2(template.conj() * own, (size, size)) * weights
        return lags[list(np.unravel_index(correlation.argmax(), correlation.shape))]

    offsets, agreed = np.zeros((len(blocks), 2)), np.zeros(len(blocks), bool)
    template = spectrum(blocks[0], offsets[0])
    for n, points in enumerate(blocks[1:], 1):
        offsets[n] = offsets[n - 1] + match(template, spectrum(points[::2], offsets[n - 1]))
        template += spectrum(points[::2], offsets[n])
        progress.check()
    template += spectrum(blocks[0][::2], offsets[0]) - spectrum(blocks[0], offsets[0])
    for n, points in enumerate(blocks):  # now against all the others
        template -= (own := spectrum(points[::2], offsets[n]))
        offsets[n] += match(template, own)
        agreed[n] = np.linalg.norm(match(template, spectrum(points[1::2], offsets[n]), 1.0)) <= AGREED
        template += spectrum(points[::2], offsets[n])
        progress.check()
    if agreed.mean() < LEAST_AGREEMENT:
        return None
    steps = np.arange(len(blocks))
    between = np.column_stack([np.interp(steps, steps[agreed], line[agreed]) for line in offsets.T])
    return np.where(np.linalg.norm(offsets - between, axis=1, keepdims=True) > NEAR, between, offsets)

"""The drift of whole blocks of time, over any distance, by cross-correlation with the rest of the movie."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from ...parallel import thread_map
from ...progress import Progress
from ..render import histogram

ZOOM = 2  # fine pixels to a px
BLUR = 0.45  # px, of the finest structure that counts
GLOW = 8  # px, of the coarsest
AGREED = 2.0  # px within which a block's halves must agree
LEAST_AGREEMENT = 0.65  # share of the blocks whose halves must agree
NEAR = 6.0  # px from the last match, at which a match gets the whole discount
FAR_DISCOUNT = 0.3  # share by which such a match counts less


def block_offsets(blocks: list[np.ndarray], side: int, progress: Progress) -> np.ndarray | None:
    """Return a (y, x) for each block of points, or None where they don't match. The canvas wraps round after `side` px.

    Half of each block's points find its place, and the other half must bear that out.
    """
    size = side * ZOOM
    corner = np.min([points.min(axis=0) for points in blocks], axis=0)
    field = tuple(np.ceil(np.max([points.max(axis=0) for points in blocks], axis=0) - corner).astype(int) + 1)
    down = fft.fftfreq(size, 1 / ZOOM)[:, None]
    across = fft.rfftfreq(size, 1 / ZOOM)
    lags = fft.fftfreq(size, ZOOM / size)
    favour = 1 - FAR_DISCOUNT * np.minimum(np.hypot(lags[:, None], lags) / NEAR, 1).astype(np.float32)
    blur = np.exp(-((2 * np.pi * BLUR) ** 2) * (down**2 + across**2)).astype(np.float32)  # of both images in a match

    def spectrum(points: np.ndarray) -> np.ndarray:
        """Keep fine structure alone. The field's edges and its glow stay put, and would match at no drift."""
        image = np.sqrt(histogram(points - corner, field, ZOOM))
        image -= ndimage.uniform_filter(image, GLOW * ZOOM + 1)
        return fft.rfft2(image, (size, size))

    def moved(own: np.ndarray, offset: np.ndarray) -> np.ndarray:
        ramp = np.exp(2j * np.pi * down * offset[0]).astype(np.complex64)
        return own * ramp * np.exp(2j * np.pi * across * offset[1]).astype(np.complex64)

    def match(template: np.ndarray, own: np.ndarray, weights: np.ndarray | float = favour) -> np.ndarray:
        correlation = fft.irfft2(template.conj() * own * blur, (size, size)) * weights
        return lags[list(np.unravel_index(correlation.argmax(), correlation.shape))]

    offsets = np.zeros((len(blocks), 2))
    agreed = np.zeros(len(blocks), bool)
    template = spectrum(blocks[0])
    for n, own in enumerate(thread_map(lambda points: spectrum(points[::2]), blocks[1:]), 1):
        offsets[n] = offsets[n - 1] + match(template, moved(own, offsets[n - 1]))
        template += moved(own, offsets[n])
        progress.check()
    template += spectrum(blocks[0][::2]) - spectrum(blocks[0])
    halves = thread_map(lambda points: (spectrum(points[::2]), spectrum(points[1::2])), blocks)
    for n, (own, other) in enumerate(halves):  # now against all the others
        template -= moved(own, offsets[n])
        offsets[n] += match(template, moved(own, offsets[n]))
        agreed[n] = np.linalg.norm(match(template, moved(other, offsets[n]), 1.0)) <= AGREED
        template += moved(own, offsets[n])
        progress.check()
        if np.count_nonzero(~agreed[: n + 1]) > (1 - LEAST_AGREEMENT) * len(blocks):
            return None
    steps = np.arange(len(blocks))
    between = np.column_stack([np.interp(steps, steps[agreed], line[agreed]) for line in offsets.T])
    return np.where(np.linalg.norm(offsets - between, axis=1, keepdims=True) > NEAR, between, offsets)

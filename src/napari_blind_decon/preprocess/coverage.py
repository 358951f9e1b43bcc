"""Parts of the sensor that hold no image: zeros that registration left, and a side that no light reaches."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..model.sensor import Window

SMALLEST_SIDE = 12
BAND = 3  # px, of the bands that are compared across a step, and of the gap between them


def _is_empty(frames: np.ndarray) -> np.ndarray:
    return (frames == 0) | (frames != frames)


def has_filled_borders(frames: np.ndarray) -> bool:
    """Return whether edges are zero or NaN at length, where the middle hardly ever is."""
    height, width = frames.shape[1:]
    edges = (frames[:, 0], frames[:, -1], frames[:, :, 0], frames[:, :, -1])
    if max(_is_empty(edge).mean(axis=1).max() for edge in edges) < 0.4:
        return False
    return bool(_is_empty(frames[:, height // 3 : -height // 3, width // 3 : -width // 3]).mean() < 0.15)


def filled_border(frames: np.ndarray) -> np.ndarray:
    """Return a mask of the empty runs from each edge, and of the pixels beside them, which may have been dimmed."""
    empty = _is_empty(frames)
    border = np.zeros(frames.shape, bool)
    for axis in (1, 2):
        border |= np.logical_and.accumulate(empty, axis)
        border |= np.flip(np.logical_and.accumulate(np.flip(empty, axis), axis), axis)
    return ndimage.maximum_filter(border, 3, axes=(1, 2))


def window_without(mask: np.ndarray) -> Window:
    """Return a large rectangle that is clear of a mask along the edges."""
    ends = [0, mask.shape[0], 0, mask.shape[1]]
    while min(ends[1] - ends[0], ends[3] - ends[2]) > SMALLEST_SIDE:
        inside = mask[ends[0] : ends[1], ends[2] : ends[3]]
        shares = [edge.mean() for edge in (inside[0], inside[-1], inside[:, 0], inside[:, -1])]
        if not max(shares):
            break
        side = int(np.argmax(shares))
        ends[side] += -1 if side % 2 else 1
    return slice(*ends[:2]), slice(*ends[2:])


def lit_part(middle: np.ndarray, spread: np.ndarray, top: np.ndarray) -> Window:
    """Return the frame without any side that is plainly dark, from each pixel's median, spread and maximum."""
    spans = []
    for axis, length in enumerate(middle.shape):
        # Between its molecules, a specimen is no brighter than an empty margin beside it.
        level, noise = (np.quantile(image, 0.1, axis=1 - axis) for image in (middle, spread))
        flashes = np.quantile(top - middle, 0.98, axis=1 - axis)
        first, last = (_dark_width(level[::way], noise[::way], flashes[::way]) for way in (1, -1))
        spans.append(slice(first, length - last) if length - first - last >= SMALLEST_SIDE else slice(0, length))
    return spans[0], spans[1]


def _dark_width(level: np.ndarray, noise: np.ndarray, flashes: np.ndarray) -> int:
    """Return the width in px of a dark side at the start of these profiles, or 0.

    A dark side is flat and quiet, nothing blinks in it, and it ends in a step.
    """
    risen = np.flatnonzero(level > np.median(level[:BAND]) + 2 * np.median(noise[:BAND]))
    if not len(risen) or not 2 * BAND < risen[0] < len(level) - 2 * BAND:
        return 0
    dark = slice(risen[0] - BAND)
    lit = slice(risen[0] + BAND, risen[0] + 2 * BAND)
    is_quiet = np.median(noise[dark]) < 0.6 * np.median(noise[lit]) and flashes[dark].max() < 2 * np.median(noise[lit])
    half = (np.median(level[dark]) + np.median(level[lit])) / 2
    return int(np.argmax(level > half)) if is_quiet and np.ptp(level[dark]) < noise[lit].min() / 2 else 0

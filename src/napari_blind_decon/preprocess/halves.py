"""A camera that is split in two: where its halves part, and whether they show the same blinks."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import fft, ndimage

from ..model.sensor import MAD_TO_SIGMA
from ..parallel import thread_map
from .background import pixel_quantiles

AXES = {"top-bottom": 1, "left-right": 2}
MIDDLE = 0.3, 0.7  # of the frame, between which the halves part
SIDE = 128  # px of each view that are compared
FEWEST_FRAMES = 8
ALIKE = 0.15  # a correlation; unrelated views reach 0.05, and the same blinks 0.3 or more
LUCKY_PLACES = 4


@dataclass(frozen=True)
class Coincidence:
    """The place p of the first view lies near signs × p + shift in the second."""

    signs: np.ndarray
    shift: np.ndarray


def gap_of(frames: np.ndarray, axis: int) -> tuple[int, int]:
    """Return the first half's end and the second's start: at a dark gap, or at a seam, or else in the middle."""
    frames = np.moveaxis(frames, axis, 2)
    length = frames.shape[2]
    image = np.median(frames, axis=0)
    low, high = (round(share * length) for share in MIDDLE)
    noise = MAD_TO_SIGMA * np.median(np.abs(frames - image), axis=(0, 1))
    level = np.median(image, axis=0)
    darkest = low + int(np.median(image, axis=0)[low:high].argmin())
    beside = min(
        np.quantile(side, 0.6) for side in (level[low // 2 : darkest + 1], level[darkest : (high + length) // 2])
    )
    depth = beside - level[darkest]
    if depth > noise[darkest] and noise[darkest] < 0.8 * np.median(noise):
        labels = ndimage.label(level < level[darkest] + 0.7 * depth)[0]
        gap = np.flatnonzero(labels == labels[darkest])
        if gap[0] >= low // 2 and gap[-1] < (high + length) // 2:
            return int(gap[0]), int(gap[-1]) + 1
    # Across a seam, neighbouring pixels no longer blink together.
    lit = np.maximum(frames - image - 2 * noise, 0)
    steps = np.sum(np.diff(lit) ** 2, axis=(0, 1))
    excess = (steps / (ndimage.median_filter(steps, 7) + 1e-30))[low:high]
    rise = np.median(np.abs(np.diff(image)), axis=0)
    excess = excess * (rise / (np.median(rise) + 1e-30))[low:high]
    seam = low + int(excess.argmax()) + 1 if excess.max() > 3 else length // 2
    return seam, seam


def coincidence(first: np.ndarray, second: np.ndarray) -> Coincidence | None:
    """Return how two views of the same frames lie on each other, or None if they don't show the same blinks.

    Even and odd frames must both show it, and different frames not.
    """
    if not len(second) == len(first) >= FEWEST_FRAMES:
        return None
    corners = [np.maximum(np.array(view.shape[1:]) - SIDE, 0) // 2 for view in (first, second)]
    a, b = (_blinks(v[:, y : y + SIDE, x : x + SIDE]) for v, (y, x) in zip((first, second), corners, strict=True))
    shape = tuple(fft.next_fast_len(3 * n // 2, True) for n in np.maximum(a.shape[1:], b.shape[1:]))
    ours = fft.rfft2(a, shape)
    theirs = fft.fft2(b, shape)
    best = ALIKE
    found = None
    for signs in map(np.array, product((1, -1), repeat=2)):
        down, across = (
            sign * np.arange(n) % whole for sign, n, whole in zip(signs, ours.shape[1:], shape, strict=True)
        )
        turned = theirs[:, down[:, None], across].conj()
        pairs = (ours[::2], turned[::2]), (ours[1::2], turned[1::2]), (ours, np.roll(turned, len(a) // 2, 0))
        even, odd, chance = fft.irfft2(np.array([np.sum(p * q, axis=0) for p, q in pairs]), shape)
        peak = np.unravel_index(np.argmax(even + odd - chance), shape)
        score = 2 * min(even[peak], odd[peak]) - chance[peak]
        middle = (a.shape[1:] - signs * b.shape[1:]) / 2
        lag = peak - shape * np.round((peak - middle) / shape)
        if score > best and _beyond_a_few(a, b, signs, lag) > ALIKE * 2 / 3:
            best = score
            found = Coincidence(signs, corners[1] - signs * (corners[0] + lag))
    return found


def _beyond_a_few(a: np.ndarray, b: np.ndarray, signs: np.ndarray, lag: np.ndarray) -> float:
    """Return the correlation without its best places.

    Among few molecules, some shift always lays a few on each other.
    """
    shares = np.sum(
        a * ndimage.affine_transform(b, np.diag([1, *signs]), np.r_[0, -signs * lag], a.shape, order=0), axis=0
    )
    for _ in range(LUCKY_PLACES):
        y, x = np.unravel_index(shares.argmax(), shares.shape)
        shares[max(y - 4, 0) : y + 5, max(x - 4, 0) : x + 5] = 0
    return float(shares.sum())


def _blinks(frames: np.ndarray) -> np.ndarray:
    """Return what blinks in the frames, with a norm of 1. The root keeps a few bright molecules from deciding."""
    frames = np.nan_to_num(frames).astype(np.float32)
    frames = ndimage.uniform_filter(frames - pixel_quantiles(frames, (0.5,))[0], 3, axes=(1, 2))
    frames -= ndimage.uniform_filter(frames, 11, axes=(1, 2))
    lit = np.sqrt(np.maximum(frames - 2.5 * MAD_TO_SIGMA * np.median(np.abs(frames[:, ::3, ::3])), 0))
    lit -= lit.mean(axis=0)
    return lit / (np.linalg.norm(lit) + 1e-30)


def split_layout(frames: np.ndarray) -> str | None:
    """Return the key of AXES along which a camera's halves show the same blinks, or None."""
    layouts = [layout for layout, axis in AXES.items() if frames.shape[axis] >= 48]
    found = thread_map(lambda layout: coincidence(*np.array_split(frames, 2, AXES[layout])), layouts)
    return next((layout for layout, each in zip(layouts, list(found), strict=True) if each), None)

"""Separating what blinks from what the whole specimen does together.

Each step combines frames linearly, with the same weights at every pixel. What is left is therefore still
point sources blurred by the same PSF, and as they blink independently, the specimen's shape is gone from its spectrum.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..model.sensor import high_pass
from .background import pixel_quantiles

FEWEST_FOR_UNISON = 16
NOISE_ABRUPTNESS = 3.0
MOST_PLANES = 500  # of a z-stack, unless the user says that it is one
PROBE = 32, 128, 128  # planes, rows and columns from the middle, which show whether anything blinks
WIDE = 4.0  # px; features of this size change smoothly even where a stack's steps are twice too long
BLINKING = 1.2  # their abruptness. Stacks gave up to 0.9, and movies that blink 1.4 or more
FRAMES_PER_TREND = 10  # each trend removed costs one frame's worth of data


def common_trends(frames: np.ndarray) -> np.ndarray:
    """Return orthonormal time courses, as columns: the mean, slow change (bleaching, drift) and the laser's flicker."""
    time = np.linspace(-1, 1, len(frames))
    room = max(1, len(frames) // FRAMES_PER_TREND)
    power = _flicker(frames, time) if room > 2 else None
    trends = (
        [time**0, time, time**2, time**3] if power is None else [time**0, time, power, time**2, power * time, time**3]
    )
    return np.linalg.qr(np.column_stack(trends[:room]))[0].astype(np.float32)


def _flicker(frames: np.ndarray, time: np.ndarray) -> np.ndarray | None:
    """Return the still pattern's brightness in each frame, or None unless its two halves agree that it varies.

    Otherwise it only follows the molecules, and removing it would take a part of their spectrum along.
    """
    still = np.maximum(pixel_quantiles(frames[:: -(-len(frames) // 16)], (0.3,))[0].ravel(), 0)
    energy = np.cumsum(still.astype(float) ** 2)
    cut = int(np.searchsorted(energy, energy[-1] / 2))
    series = frames.reshape(len(frames), -1)
    halves = np.column_stack([series[:, part] @ still[part] for part in (slice(cut), slice(cut, None))]).astype(float)
    slow = np.linalg.qr(np.vander(time, 4))[0]
    first, second = (halves - slow @ (slow.T @ halves)).T
    if not first @ second > 0.5 * np.linalg.norm(first) * np.linalg.norm(second):
        return None
    return halves.sum(axis=1) / np.abs(halves).max()


def unison(frames: np.ndarray) -> float:
    """Return how far the spots change in unison.

    It is near 1 where spots that never go out all change together, as beads do through focus, and near 0 for blinking.
    """
    if len(frames) < FEWEST_FOR_UNISON:
        return 0.0
    wide = ndimage.uniform_filter(frames, 9, axes=(1, 2))[:, ::2, ::2].reshape(len(frames), -1)
    series = frames.reshape(len(frames), -1).astype(float)
    still = series.mean(axis=0)
    changes = series - np.outer(series @ still / (still @ still + 1e-30), still)  # flicker and bleaching don't count
    strengths = np.linalg.eigvalsh(changes @ changes.T)
    floor, ceiling = np.maximum(pixel_quantiles(wide[:, None], (0.05, 0.95))[:, 0], 0).astype(float)
    lit = min(2 * floor @ ceiling / (ceiling @ ceiling + 1e-30), 1)
    return float(lit * strengths[-3:].sum() / (strengths.sum() + 1e-30))


def abruptness(frames: np.ndarray, sigma: float, *, if_faint: float = NOISE_ABRUPTNESS) -> float:
    """Return the power of the second differences in time over that of the first, for features of about `sigma` px.

    It is 1.5 to 3 where light switches on and off, and tends to 0 where it changes smoothly, as through a z-stack.
    The frames must be consecutive. Flicker, which scales a whole frame, doesn't count. As the changes fade into
    the noise, the answer tends to `if_faint`.
    """

    def features(images: np.ndarray) -> np.ndarray:
        narrow, wide = (ndimage.gaussian_filter(images, n * sigma, axes=(1, 2), truncate=2.5) for n in (1, 3))
        return (narrow - wide).reshape(len(images), -1).astype(float)

    def power(change: np.ndarray, pattern: np.ndarray) -> float:
        flicker = np.sum(change * pattern, axis=1) / (np.sum(pattern**2, axis=1) + 1e-30)
        return float(np.mean((change - flicker[:, None] * pattern) ** 2))

    if len(frames) < FEWEST_FOR_UNISON // 2:
        return if_faint
    point = np.pad([[[1.0]]], [(0, 0)] + [(round(8 * sigma),) * 2] * 2)
    noise = np.sum(features(point) ** 2) * np.mean(high_pass(np.diff(frames, axis=0)) ** 2)
    series = features(frames)
    first = power(np.diff(series, axis=0), series[1:] + series[:-1])
    second = power(np.diff(series, 2, axis=0), series[2:] + series[1:-1] + series[:-2])
    prior = noise / 3 + 1e-30
    return (second - NOISE_ABRUPTNESS * noise + if_faint * prior) / (max(first - noise, 0) + prior)


def are_planes(read: Callable[[int, slice, slice], np.ndarray], shape: tuple[int, ...]) -> bool:
    """Return whether what a file calls slices are a z-stack's planes. ImageJ calls a movie's frames slices too.

    `read` gives some rows and columns of one slice, of all that have that (N, Y, X) `shape`.
    """
    if shape[0] > MOST_PLANES:
        return False
    run, rows, columns = (
        slice(max(n - most, 0) // 2, (n + min(n, most)) // 2) for n, most in zip(shape, PROBE, strict=True)
    )
    some = np.nan_to_num(
        np.array([read(index, rows, columns) for index in range(shape[0])[run]], np.float32), posinf=0, neginf=0
    )
    return min(shape[1:]) < 3 or bool(abruptness(some, WIDE, if_faint=0) < BLINKING)


def without_trends(frames: np.ndarray, trends: np.ndarray) -> np.ndarray:
    series = frames.reshape(len(frames), -1)
    return (series - trends @ (trends.T @ series)).reshape(frames.shape)

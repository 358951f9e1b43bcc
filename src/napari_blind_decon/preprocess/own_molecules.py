"""Whether two kinds of frame show the same molecules, as an activation flash and its neighbours do, or others."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..model.sensor import MAD_TO_SIGMA
from ..progress import Progress
from .frames import filled

FEWEST_FRAMES = 4  # of a kind
SPOT = 4.0  # standard deviations by which a spot's pixels stand out
FEWEST_SPOT_PIXELS = 40  # that a kind of frame must have
BY_NOISE = 5e-4  # the share of pixels that noise alone may lift so far
SHARED = 0.3  # kinds that are less alike than this share of what each is to itself have molecules of their own
CLEAR = 0.05, 0.25  # correlations that show a blink to last, and the molecules to have a structure


def sets_of_molecules(frames: np.ndarray, kinds: np.ndarray, count: int, progress: Progress) -> np.ndarray:
    """Return a number for each of so many kinds of consecutive frames: the same for the same molecules, −1 for none."""
    blinks = np.zeros((len(frames), frames[0, ::2, ::2].size), np.float32)
    sets = np.full(count, -1)
    for kind in np.argsort(-np.bincount(kinds, minlength=count), kind="stable"):
        progress.check()
        is_own = kinds == kind
        if is_own.sum() < FEWEST_FRAMES or (spots := _spots(frames[is_own])) is None:
            continue
        blinks[is_own] = spots
        alike = (sets[other] for other in np.flatnonzero(sets >= 0) if not _differ(blinks, is_own, kinds == other))
        sets[kind] = next(alike, sets.max() + 1)
    return sets


def _spots(frames: np.ndarray) -> np.ndarray | None:
    """Return what stands out of each frame's noise and doesn't stay, as a row of pixels, or None if next to nothing."""
    frames = filled(frames)
    small, large = (ndimage.uniform_filter(frames, size, axes=(1, 2))[:, ::2, ::2] for size in (3, 9))
    changes = small - large
    still = np.median(changes, axis=0)
    changes -= still * (np.tensordot(changes, still) / (np.sum(still**2) + 1e-30))[:, None, None]  # a flash may vary
    noise = MAD_TO_SIGMA * ndimage.uniform_filter(np.median(np.abs(changes), axis=0), 7)
    changes /= np.maximum(noise, np.median(noise) + 1e-30)
    peaks = changes[changes > SPOT]  # they are skewed, unlike what a changing glow leaves
    if len(peaks) < FEWEST_SPOT_PIXELS + BY_NOISE * changes.size or np.sum(changes**3) < np.sum(peaks**3) / 2:
        return None
    return np.sqrt(np.maximum(changes - SPOT, 0)).reshape(len(frames), -1)  # so that a few bright ones don't decide


def _differ(blinks: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    """Tell whether the frames of two masks clearly show different molecules.

    Blinks that last must not go on from one kind into the other. If none last, the two must draw different structures.
    """
    lag, across = _nearest_likeness(blinks, first, second)
    within = max(_nearest_likeness(blinks, each, each, lag)[1] for each in (first, second))
    if within > CLEAR[0]:
        return across < SHARED * within
    halves = [[half.sum(axis=0) for half in np.array_split(blinks[each], 2)] for each in (first, second)]
    own = [_likeness(*pair) for pair in halves]
    across = (_likeness(halves[0][0], halves[1][1]) + _likeness(halves[0][1], halves[1][0])) / 2
    return min(own) > CLEAR[1] and across < SHARED * min(own)


def _nearest_likeness(blinks: np.ndarray, first: np.ndarray, second: np.ndarray, least: int = 1) -> tuple[int, float]:
    """Return the shortest lag between frames of the two masks, and how much more alike they are than distant ones."""
    for lag in range(least, len(blinks)):
        early = np.flatnonzero(first[:-lag] & second[lag:])
        late = np.flatnonzero(second[:-lag] & first[lag:])
        if len(early) + len(late) >= FEWEST_FRAMES:
            ours = blinks[np.r_[early, late + lag]]
            theirs = blinks[np.r_[early + lag, late]]
            return lag, _likeness(ours, theirs) - _likeness(ours, np.roll(theirs, len(theirs) // 4 + 1, axis=0))
    return least, 0.0


def _likeness(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))

"""Following a molecule from frame to frame."""

from __future__ import annotations

import numpy as np

from ..compiled import compiled
from .columns import has_views

ERRORS = 4.0  # joint uncertainties within which two sightings are one molecule
NEAREST = 0.6  # px within which they always are
FURTHEST = 2.0  # px beyond which they never are
_FRAME_APART = 2.0**15  # px; further than any two rows of a frame


def earlier_sightings(rows: np.ndarray, gap: int, nearest: float = NEAREST) -> np.ndarray:
    """Return for each row the index of its molecule's last one, after at most `gap` dark frames, or else its own."""
    keys = rows["frame"] * _FRAME_APART + rows["y"].astype(float)
    order = np.argsort(keys, kind="stable")
    x, uncertainty = (rows[name][order].astype(float) for name in ("x", "uncertainty"))
    if has_views(rows):  # molecules of different colours are never one
        x += _FRAME_APART * rows["channel"][order]
    earlier = np.empty(len(rows), np.int64)
    earlier[order] = order[_link(keys[order], x, uncertainty, gap, float(nearest))]
    return earlier


def first_sightings(rows: np.ndarray, gap: int, nearest: float = NEAREST) -> np.ndarray:
    """Return for each row the index of its molecule's first one."""
    return chain_starts(earlier_sightings(rows, gap, nearest))


def chain_starts(earlier: np.ndarray) -> np.ndarray:
    """Return the index at which each item's chain begins, from that of the item before it, or else its own."""
    while not np.array_equal(before := earlier[earlier], earlier):
        earlier = before
    return earlier


def track_numbers(rows: np.ndarray, gap: int, nearest: float = NEAREST) -> np.ndarray:
    """Return for each row the number of its track. Tracks count from 0, in order of their first rows."""
    return np.unique(first_sightings(rows, gap, nearest), return_inverse=True)[1]


@compiled
def _link(keys: np.ndarray, x: np.ndarray, uncertainty: np.ndarray, gap: int, nearest: float) -> np.ndarray:
    earlier, followed = np.empty(len(keys), np.int64), np.empty(len(keys), np.bool_)
    for i in range(len(keys)):
        earlier[i], followed[i] = i, False
    for lag in range(1, gap + 2):
        start = 0
        for i in range(len(keys)):
            wanted, least = keys[i] - lag * _FRAME_APART, np.inf
            while keys[start] < wanted - FURTHEST:
                start += 1
            j = start if earlier[i] == i else i
            while keys[j] < wanted + FURTHEST:
                distance = (keys[j] - wanted) ** 2 + (x[j] - x[i]) ** 2
                limit = min(max(ERRORS**2 * (uncertainty[i] ** 2 + uncertainty[j] ** 2), nearest**2), FURTHEST**2)
                if distance < min(limit, least) and not followed[j]:
                    earlier[i], least = j, distance
                j += 1
            if least < np.inf:
                followed[earlier[i]] = True
    return earlier

"""Finding the blinks that overlap a place during some frames."""

from __future__ import annotations

import numpy as np

from ...compiled import outer
from ..moves import LEAST_OVERLAP, overlap_at
from ..spot import Spot
from .blink import Blinks, runs

STRETCH = 8  # frames, by which the blinks are filed
_APART = 2.0**15  # px between two stretches in the index; further than any two rows of a frame


class BlinkIndex:
    """The blinks of each stretch of frames, in order of y."""

    def __init__(self, blinks: Blinks, spot: Spot) -> None:
        stretches = (blinks.end - 1) // STRETCH - blinks.first // STRETCH + 1
        filed = np.repeat(np.arange(len(blinks)), stretches)
        keys = runs(blinks.first // STRETCH, stretches) * _APART + blinks.parameters[filed, 0]
        order = np.argsort(keys, kind="stable")
        filed = filed[order]
        self._entries = keys[order], blinks.parameters[filed, 1], blinks.first[filed], blinks.end[filed], filed
        self._overlap = spot.overlap
        overlapping = np.argwhere(spot.overlap > LEAST_OVERLAP) - len(spot.overlap) // 2
        self._reach = min(float(np.abs(overlapping).max()) + 0.5, 2 * spot.reach, len(spot.pattern))

    def near(self, places: np.ndarray, first: np.ndarray, end: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return for each (y, x) up to `count` blinks that are lit there in its frames, and how well each overlaps it.

        Those that share most come first, and the rest of a row is −1.
        """
        found, overlaps = np.full((len(places), count + 1), -1), np.zeros((len(places), count + 1, 2))
        asked = np.ascontiguousarray(places), np.maximum(first, 0), np.ascontiguousarray(end)
        _find(*self._entries, self._overlap, float(self._reach), *asked, found, overlaps)
        return np.ascontiguousarray(found[:, :count]), overlaps[:, :count, 0]


@outer
def _find(
    keys: np.ndarray,
    x: np.ndarray,
    own_first: np.ndarray,
    own_end: np.ndarray,
    blinks: np.ndarray,
    overlap: np.ndarray,
    reach: float,
    places: np.ndarray,
    first: np.ndarray,
    end: np.ndarray,
    found: np.ndarray,
    overlaps: np.ndarray,
) -> None:
    for n in range(len(places)):
        size = 0
        for stretch in range(first[n] // STRETCH, (end[n] - 1) // STRETCH + 1):
            key, low, high = stretch * _APART + places[n, 0], 0, len(keys)
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if keys[middle] < key - reach else (low, middle)
            for i in range(low, len(keys)):
                dy, dx, since = keys[i] - key, x[i] - places[n, 1], max(own_first[i], first[n])
                if dy > reach:
                    break
                shared = min(own_end[i], end[n]) - since
                if abs(dx) > reach or shared <= 0 or since // STRETCH != stretch:
                    continue
                likeness = overlap_at(overlap, dy, dx)
                if likeness > LEAST_OVERLAP:
                    score, place = (likeness - 1e-3 * (abs(dy) + abs(dx))) * shared**0.25, size
                    while place > 0 and overlaps[n, place - 1, 1] < score:
                        found[n, place] = found[n, place - 1]
                        overlaps[n, place, 0], overlaps[n, place, 1] = (
                            overlaps[n, place - 1, 0],
                            overlaps[n, place - 1, 1],
                        )
                        place -= 1
                    found[n, place], overlaps[n, place, 0], overlaps[n, place, 1] = blinks[i], likeness, score
                    size = min(size + 1, found.shape[1] - 1)

"""How often one molecule is listed as several.

Molecules blink independently, so two in one frame are no more often close than two in different frames. Any excess of
close pairs within frames is therefore made of split detections. Merging true neighbours can only lower it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..compiled import compiled

RINGS = np.array([0, 0.75, 1.5, 2.25, 3, 4, 5, 6.5, 8, 10, 12, 15])  # their edges, in σ of the spot
CLOSE = slice(0, 6)
PUSHED_OUT = 1 / 3  # of the missing close pairs; where three merge into two, those two lie further apart
EDGE = 2.5  # σ; nearer the frame's edge than this, a molecule that lies outside may be fitted as several


@dataclass(frozen=True)
class Pairs:
    """Counts of pairs in each of the RINGS. Those of separate runs of frames can be added."""

    molecules: int = 0
    together: np.ndarray | int = 0  # within a frame
    apart: np.ndarray | int = 0  # between frames some way apart

    @classmethod
    def among(cls, frame: np.ndarray, positions: np.ndarray, shape: tuple[int, ...], sigma: float) -> Pairs:
        """Return the pairs among molecules in a run of frames of that (N, Y, X) `shape`, counted from 0."""
        margin = np.minimum(EDGE * sigma, np.array(shape[1:]) / 4)
        inside = np.all((positions > margin - 0.5) & (positions < np.array(shape[1:]) - 0.5 - margin), axis=1)
        frame = frame[inside]
        positions = positions[inside]
        frames = shape[0]
        if not len(frame):
            return cls(0, np.zeros(len(RINGS) - 1), np.zeros(len(RINGS) - 1))
        order = np.lexsort((positions[:, 0], frame))
        places = positions[order] / np.float64(sigma)
        bounds = np.searchsorted(frame[order], np.arange(frames + 1))

        def count(lag: int) -> np.ndarray:
            counts = np.zeros(len(RINGS) - 1, np.int64)
            _count_pairs(places, bounds, int(lag), counts)
            return counts

        # Far enough for a blink to have ended, and near enough for the specimen to be as it was.
        lags = {max(1, min(frames // 2, 7)), max(1, min(frames // 3, 10))}
        apart = np.mean([count(lag) for lag in lags], axis=0)
        apart[0] = min(apart[0], apart[1])  # any more are one molecule, still lit or lit again
        return cls(len(frame), count(0) / 2, apart / 2)

    def __add__(self, other: Pairs) -> Pairs:
        return Pairs(self.molecules + other.molecules, self.together + other.together, self.apart + other.apart)

    def doubling(self, margin: float = 2.0) -> float:
        """Return the excess close pairs for each row, less a `margin` of standard errors.

        That is about the share of the rows that are too many.
        """
        return self._excess(CLOSE, slice(CLOSE.stop, CLOSE.stop + 2), margin)

    def companions(self) -> float:
        """Return the excess pairs for each row that lie well apart, as the lobes of an engineered PSF do."""
        return self._excess(slice(CLOSE.stop, -1), slice(-1, None), 2.0)

    def crowding(self) -> float:
        """Return how many neighbours a row has within 4σ."""
        return 2 * float(np.sum(np.atleast_1d(self.together)[:5])) / max(self.molecules, 1)

    def neighbours(self) -> float:
        """Return the part of the crowding that chance explains, which leaves out split detections and lobes."""
        return min(self.crowding(), replace(self, together=self.apart).crowding())

    def _excess(self, rings: slice, further: slice, margin: float) -> float:
        if not self.molecules:
            return 0.0
        together, apart = np.asarray(self.together), np.asarray(self.apart)
        # A laser's pulse crowds some frames at every distance alike, and wandering molecules do the opposite.
        seen = together[further].sum() + 1
        expected = apart[further].sum() + 1
        chance = apart[rings] * np.clip(expected, seen - 2 * seen**0.5, seen + 2 * seen**0.5) / expected
        # The innermost rings lack the pairs that were merged, so each run of neighbouring rings is tried.
        surplus = together[rings] - chance
        best = 0.0
        for first, end in combinations(range(len(chance) + 1), 2):
            pushed_out = PUSHED_OUT * max(-surplus[:first].sum(), 0)
            best = max(
                best, surplus[first:end].sum() - pushed_out - margin * np.sqrt(1.5 * chance[first:end].sum() + 1)
            )
        return float(best / self.molecules)


@compiled
def _count_pairs(places: np.ndarray, bounds: np.ndarray, lag: int, counts: np.ndarray) -> None:
    """Count the pairs between each frame and the one `lag` later, wrapping at the end.

    Frame t has the places from bounds[t] to bounds[t + 1], in order of y.
    """
    for t in range(len(bounds) - 1):
        later = (t + lag) % (len(bounds) - 1)
        start = bounds[later]
        for i in range(bounds[t], bounds[t + 1]):
            for j in range(start, bounds[later + 1]):
                down = places[j, 0] - places[i, 0]
                if down > RINGS[-1]:
                    break
                start += down < -RINGS[-1]
                square = down**2 + (places[j, 1] - places[i, 1]) ** 2
                if 0 < square <= RINGS[-1] ** 2:
                    ring = 0
                    while square > RINGS[ring + 1] ** 2:
                        ring += 1
                    counts[ring] += 1

"""What a blink is, and what is expected of one before the frames are seen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...parallel import cached
from ..fit import Molecules
from ..spot import COUNTS, X, Y

LEVEL = COUNTS  # a blink's parameters are a molecule's, with the counts that it usually has in a frame
SHARE = -1  # with two views there is one more: the share of those counts that is in the second
USUAL, PRECISION, LOWEST, HIGHEST, LONGEST_STEP = range(5)  # the rows of `Prior.columns`


class Prior(NamedTuple):
    """Costs are in units of χ². A tuple, so that compiled code can take it."""

    columns: np.ndarray  # of each parameter
    flicker: float  # the scatter of a blink's counts about its level, as a share of that
    birth: float  # the cost of a blink
    mismatch: float  # the likelihood's


@dataclass(frozen=True, eq=False)
class Blinks:
    """Blinks in a run of frames. A *sighting* is one blink in one frame, and they are in order of blink."""

    parameters: np.ndarray  # a row for each blink
    first: np.ndarray  # frame
    end: np.ndarray  # the frame after its last
    counts: np.ndarray  # of each sighting
    variances: np.ndarray  # of the parameters

    @classmethod
    def unfitted(cls, parameters: np.ndarray, first: np.ndarray, end: np.ndarray) -> Blinks:
        """Return blinks that keep their level throughout."""
        parameters = np.ascontiguousarray(parameters, float)
        first, end = (np.ascontiguousarray(frames, np.int64) for frames in (first, end))
        return cls(parameters, first, end, np.repeat(parameters[:, LEVEL], end - first), np.zeros_like(parameters))

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: np.ndarray) -> Blinks:
        counts = self.counts[runs(self.starts[chosen], self.lengths[chosen])]
        return Blinks(self.parameters[chosen], self.first[chosen], self.end[chosen], counts, self.variances[chosen])

    @cached
    def positions(self) -> np.ndarray:
        return self.parameters[:, [Y, X]]

    @property
    def levels(self) -> np.ndarray:
        return self.parameters[:, LEVEL]

    @cached
    def lengths(self) -> np.ndarray:
        return self.end - self.first

    @cached
    def starts(self) -> np.ndarray:
        """Return the index of each blink's first sighting."""
        return np.cumsum(self.lengths) - self.lengths

    @cached
    def owners(self) -> np.ndarray:
        """Return each sighting's blink."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached
    def frames(self) -> np.ndarray:
        """Return each sighting's frame."""
        return runs(self.first, self.lengths)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Return each blink's sum of values that have a row for each sighting."""
        return np.add.reduceat(values, self.starts) if len(self) else values

    def misfit(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the χ² of the distance between each of some blinks and another."""
        variances = self.variances[some, :2] + self.variances[others, :2]
        return np.sum((self.positions[some] - self.positions[others]) ** 2 / (variances + 1e-9), axis=1)

    def as_molecules(self) -> Molecules:
        """Return a molecule for each sighting, in order of frame."""
        parameters = self.parameters[self.owners]
        parameters[:, COUNTS] = self.counts
        return Molecules.joined([Molecules(self.frames, parameters)])


def best_of(groups: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the index of the highest score in each group."""
    order = np.lexsort((-scores, groups))
    return order[np.diff(groups[order], prepend=-1) > 0]


def runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return so many whole numbers from each start on, end to end."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())

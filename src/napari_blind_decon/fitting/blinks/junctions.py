"""The moves that neighbours in place and time suggest.

Two molecules that overlap pass for one in each frame. So as they switch, one seems to end and another to begin close
by: A, then A and B together, then B. These moves take such a sequence apart again.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .blink import LEVEL, Blinks, Prior, runs
from .edits import Edit, dropped, moves_of, stretched
from .fitter import Measured
from .motion import are_alike
from .moves import Moves
from .neighbours import BlinkIndex

NEIGHBOURS = 8
LEAST_OVERLAP = 0.3
LINKED = 30.0  # χ² of the distance within which two blinks may be one
LINKED_IN_THE_DARK = 10.0  # the same across a dark frame
LINKED_SIGMAS = 2.0  # σ beyond which they never are
BETWEEN = 20.0  # χ² by which a blink may miss the line between two others, or the width that both would give it
WIDENED = 0.5  # standard errors by which a blink must be wider towards a neighbour, to hold that one's light too
BRIGHTER = 1.2  # times that neighbour's level, which it must have
MOST_TAKEN = 0.6  # of its light


@dataclass(frozen=True)
class Junctions:
    """Pairs of a blink that is due and a neighbour, at most one dark frame apart. They are in order of the first."""

    prior: Prior
    blinks: Blinks
    own: Measured  # of the blinks that are due, with their curvatures
    rank: np.ndarray  # of each blink among those
    blink: np.ndarray
    neighbour: np.ndarray
    gap: np.ndarray  # dark frames between them

    @classmethod
    def of(cls, prior: Prior, blinks: Blinks, index: BlinkIndex, due: np.ndarray, own: Measured) -> Junctions:
        first, end = blinks.first, blinks.end
        near, overlaps = index.near(blinks.positions[due], first[due] - 2, end[due] + 2, NEIGHBOURS)
        row, column = np.nonzero((near != due[:, None]) & (overlaps > LEAST_OVERLAP))
        blink, neighbour, rank = due[row], near[row, column], np.full(len(blinks), -1)
        rank[due] = np.arange(len(due))
        gap = np.maximum(first[blink], first[neighbour]) - np.minimum(end[blink], end[neighbour])
        return cls(prior, blinks, own, rank, blink, neighbour, gap)

    def links(self, sigma: float, *, across_gaps: bool) -> Moves:
        """Return the moves that make one blink of two that agree in place. The shorter one is dropped."""
        blinks, light = self.blinks, self.blinks.summed(self.blinks.counts)
        a, b = self.blink, self.neighbour
        misfit, is_dark = blinks.misfit(a, b), self.gap > 0
        is_close = np.linalg.norm(blinks.positions[a] - blinks.positions[b], axis=1) < LINKED_SIGMAS * sigma
        is_once = (a < b) | (self.rank[b] < 0)
        chosen = np.flatnonzero(
            is_once & is_close & (misfit < np.where(is_dark, LINKED_IN_THE_DARK * across_gaps, LINKED))
        )
        chosen = chosen[np.argsort((misfit + LINKED * is_dark)[chosen], kind="stable")]
        a, b = a[chosen], b[chosen]
        is_shorter = blinks.lengths[a] + light[a] / (light[a] + light[b]) < blinks.lengths[b] + 0.5
        short, long = np.where(is_shorter, [a, b], [b, a])
        first, end, both = blinks.first[short], blinks.end[short], light[a] + light[b]
        start = blinks.parameters[long]
        start[:, :2] += (light[short] / both)[:, None] * (blinks.positions[short] - start[:, :2])
        start[:, LEVEL] = both / (np.maximum(end, blinks.end[long]) - np.minimum(first, blinks.first[long]))
        window = np.minimum(first, blinks.end[long]), np.maximum(end, blinks.first[long])
        return moves_of(self.prior, *window, dropped(blinks, short), stretched(blinks, long, first, end, start))

    def bridges(self) -> Moves:
        """Return the moves that explain a blink by two neighbours, both lit: A, C, B becomes A, A + B, B."""
        blinks, (middle, a, b) = self.blinks, self._triples()
        line, offset = (blinks.positions[each] - blinks.positions[a] for each in (b, middle))
        along = (np.sum(offset * line, axis=1) / (np.sum(line**2, axis=1) + 1e-9))[:, None]
        variances = blinks.variances[:, :2]
        spread = variances[middle] + (1 - along) ** 2 * variances[a] + along**2 * variances[b]
        misfit = np.sum((offset - along * line) ** 2 / (spread + 1e-9), axis=1)
        chosen = np.flatnonzero((misfit < BETWEEN) & (along[:, 0] > 0) & (along[:, 0] < 1))
        chosen = chosen[np.argsort(misfit[chosen], kind="stable")]
        middle, a, b, along = middle[chosen], a[chosen], b[chosen], along[chosen]
        excess, norm = self.own.widening(self.rank[middle], line[chosen] * np.sqrt(along * (1 - along)))
        lit = [
            (blinks.first[each] <= blinks.first[middle]) & (blinks.end[each] >= blinks.end[middle]) for each in (a, b)
        ]
        kept = np.where(lit[0] | lit[1], lit[0] != lit[1], norm - 2 * excess < BETWEEN)
        kept &= ~(are_alike(blinks, middle, a) & are_alike(blinks, middle, b))  # that is one molecule on the move
        middle, a, b = middle[kept], a[kept], b[kept]
        first, end = blinks.first[middle], blinks.end[middle]
        edits = dropped(blinks, middle), stretched(blinks, a, first, end), stretched(blinks, b, first, end)
        return moves_of(self.prior, first, end, *edits)

    def returns(self) -> Moves:
        """Return the moves that let a neighbour stay lit through a blink: A, C, A becomes A, A + B, A."""
        blinks, (middle, a, b) = self.blinks, self._triples()
        is_interrupted = np.minimum(blinks.end[a], blinks.end[b]) < np.maximum(blinks.first[a], blinks.first[b])
        kept = is_interrupted & (blinks.misfit(a, b) < BETWEEN)
        middle, a, b = middle[kept], a[kept], b[kept]
        short, long = np.where(blinks.lengths[a] < blinks.lengths[b], [a, b], [b, a])
        first, end = blinks.first[short], blinks.end[short]
        window = np.minimum(blinks.first[middle], first), np.maximum(blinks.end[middle], end)
        edits = self._without(middle, long), stretched(blinks, long, first, end), dropped(blinks, short)
        return moves_of(self.prior, *window, *edits)

    def steps(self) -> Moves:
        """Return the moves that explain a step in place and light by one more molecule: A, C becomes A, A + B."""
        blinks, blink, other = self.blinks, self.blink, self.neighbour
        first, end = blinks.first, blinks.end
        is_before = (end[other] < end[blink]) & (first[other] <= first[blink])
        is_after = (first[other] > first[blink]) & (end[other] >= end[blink])
        kept = (self.gap <= 0) & (is_before | is_after) & (blinks.levels[blink] > BRIGHTER * blinks.levels[other])
        blink, other = blink[kept], other[kept]
        excess, norm = self.own.widening(self.rank[blink], blinks.positions[other] - blinks.positions[blink])
        kept = excess > WIDENED * np.sqrt(norm)
        blink, other = blink[kept], other[kept]
        window = first[blink], end[blink]
        return moves_of(self.prior, *window, self._without(blink, other), stretched(blinks, other, *window))

    def _triples(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each blink with each two of the neighbours that touch it in time."""
        blink, neighbour = self.blink[self.gap <= 0], self.neighbour[self.gap <= 0]
        each = np.arange(len(blink))
        later = np.searchsorted(blink, blink, "right") - each - 1
        one = np.repeat(each, later)
        return blink[one], neighbour[one], neighbour[runs(each + 1, later)]

    def _without(self, blink: np.ndarray, other: np.ndarray) -> Edit:
        """Return the edit that leaves of each blink what remains once the other's light is taken from it."""
        start, places = self.blinks.parameters[blink], self.blinks.positions
        taken = np.minimum(self.blinks.levels[other], MOST_TAKEN * start[:, LEVEL])
        start[:, LEVEL] -= taken
        start[:, :2] += (taken / start[:, LEVEL])[:, None] * (places[blink] - places[other])
        return Edit(blink, self.blinks.first[blink], self.blinks.end[blink], start)

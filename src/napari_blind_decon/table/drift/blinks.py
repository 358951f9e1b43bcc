"""The blinks that drift is measured on, and what their own steps from frame to frame show of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...fitting.columns import positions
from ...fitting.links import FURTHEST
from ...fitting.neighbours import FrameTree
from ...progress import Progress
from ..linking import tracks
from ..render import busiest_tiles
from ..store import Table
from .path import Drift, in_parts

FIELD = 256  # px across the part of the field that is used
MOST_BLINKS = 200_000
GAP = 2  # dark frames within a blink
STRETCHES = (16, 4, 1)  # numbers of parts of the movie, in each of which a speed is measured
FEWEST_STEPS = 20  # blinks that each part needs
CHANCE = 1e-5  # that blinks which go their own ways pass for drifting together
OUTLIER = 2.0  # times the median step; a longer one may be a wrong link, or a molecule that moves


@dataclass(frozen=True)
class FirstSightings:
    """Each blink's first row, in order of time. Its later frames say next to nothing new of the structure."""

    rows: np.ndarray
    lengths: np.ndarray  # frames from its first row to its last; 0 also where it may have been linked to a neighbour
    steps: np.ndarray  # (y, x) over those frames

    @classmethod
    def of(cls, table: Table, shape: tuple[int, ...], progress: Progress) -> FirstSightings:
        """Take them from the busiest part of the field, and thin them out so that memory stays bounded."""
        parts = [_blinks_in(table.rows(0, 0), np.empty(0, int))]
        stride = 1
        corner = np.zeros(2)
        if len(table) and max(shape) > FIELD:
            busiest = busiest_tiles(positions(table.sample()), shape, FIELD, 1)[0]
            corner = np.clip(busiest, 0, np.maximum(np.subtract(shape, FIELD), 0))
        for rows, first in tracks(table, GAP, progress.check):
            is_inside = np.all(np.abs(positions(rows)[first] - corner - FIELD / 2) < FIELD / 2 + 2, axis=1)
            found = _blinks_in(rows[is_inside], (np.cumsum(is_inside) - 1)[first[is_inside]])
            parts.append([column[::stride].copy() for column in found])
            if sum(len(part[0]) for part in parts) > MOST_BLINKS:
                parts = [[column[::2].copy() for column in part] for part in parts]
                stride *= 2
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def last_frames(self) -> np.ndarray:
        return self.rows["frame"] + self.lengths

    def steps_without(self, drift: Drift | None) -> np.ndarray:
        """Return the steps that are left once the drift is taken out."""
        if drift is None:
            return self.steps
        return self.steps - (drift.at(self.last_frames) - drift.at(self.rows["frame"]))[:, :2]

    def fits(self, drift: Drift | None) -> np.ndarray:
        """Return the log-likelihood of each blink's step under that drift, by a distribution with long tails."""
        if not self.lengths.any():
            return np.zeros(len(self.rows))
        usual = np.median(np.linalg.norm(self.steps[self.lengths > 0], axis=1)) + 1e-6
        return -3 * np.log1p(np.sum(self.steps_without(drift) ** 2, axis=1) / (OUTLIER * usual) ** 2)

    def common_travel(self, drift: Drift | None) -> Drift | None:
        """Return the path along which the blinks clearly move together, beyond any known drift.

        That needs no structure, but it can't tell drift from a flow, and its errors add up over the frames.
        """
        lasting = self.lengths > 0
        frames = self.rows["frame"][lasting]
        lengths = self.lengths[lasting]
        steps = self.steps_without(drift)[lasting]
        counts = [count for count in STRETCHES if len(frames) >= count * FEWEST_STEPS]
        found = [_travel(frames, lengths, steps, count) for count in counts]
        chance, travel = min(found, key=lambda each: each[0], default=(1, None))
        return travel if chance < CHANCE else None


def _blinks_in(rows: np.ndarray, first: np.ndarray) -> list[np.ndarray]:
    """Return the fields of `FirstSightings`, from rows and the index of each one's first sighting."""
    places = positions(rows).astype(float)
    last = np.arange(len(rows))
    np.maximum.at(last, first, np.arange(len(rows)))
    # Linking takes close rows of one frame in order of y, which would pass for a movement in y.
    crowded = first[FrameTree(rows["frame"], places).pairs(FURTHEST)]
    last[crowded] = crowded
    own = np.flatnonzero(first == np.arange(len(rows)))
    return [rows[own], rows["frame"][last[own]].astype(int) - rows["frame"][own], places[last[own]] - places[own]]


def _travel(frames: np.ndarray, lengths: np.ndarray, steps: np.ndarray, count: int) -> tuple[float, Drift]:
    """Return the path that has one speed in each of so many stretches, after the chance that it is noise."""
    stretch = in_parts(frames, count)
    sizes = np.linalg.norm(steps, axis=1)
    limits = OUTLIER * np.median(sizes) * np.sqrt(lengths) + 1e-9
    pulls = steps * (np.sqrt(lengths) * limits / np.maximum(sizes, limits))[:, None]
    totals, variances = (np.column_stack([np.bincount(stretch, line) for line in each.T]) for each in (pulls, pulls**2))
    squares = np.sum(totals**2 / (variances + 1e-30)) + 1e-30
    speeds = max(1 - totals.size / squares, 0) * totals / np.bincount(stretch, lengths**1.5)[:, None]
    path = np.cumsum(speeds[stretch] * np.diff(frames, prepend=frames[0])[:, None], axis=0)
    return float(special.chdtrc(totals.size, squares)), Drift(frames, path, 0)

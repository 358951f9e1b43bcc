"""Measurements that bear on a table of molecules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib import recfunctions

from ..fitting.beads import Beads
from ..fitting.columns import positions
from ..fitting.features import FEATURES
from ..fitting.finder import Audit
from ..fitting.injection import InjectionTest
from ..fitting.neighbours import FrameTree
from .doubling import EDGE, RINGS, Pairs
from .store import Table

RUNS = 4  # of frames, in which the pairs are counted
RUN_FRAMES = 128
MOST_ROWS = 20_000  # of each


@dataclass(frozen=True)
class TableEvidence:
    company: float  # share of the rows that have a neighbour which chance doesn't explain
    crowding: float  # neighbours of a row within 4σ
    faintness: float  # median uncertainty over σ
    injected_false: float  # share of the rows that were false in the injection test
    injected_loss: float  # and of the added molecules that were lost
    rows: np.ndarray  # some of the table's, as they were fitted
    features: np.ndarray  # the FEATURES of each of those

    @classmethod
    def of(
        cls, table: Table, audits: list[Audit], beads: Beads, shape: tuple[int, ...], sigma: float, used: np.ndarray
    ) -> TableEvidence:
        """Return the evidence on a table without its `beads`, from the `used` frames of that (Y, X) `shape`."""
        injection = sum((each.injection for each in audits), InjectionTest())
        audited = [(audit, ~beads.owns(audit.rows)) for audit in audits]
        narrowed = (recfunctions.require_fields(audit.rows[kept], table.dtype) for audit, kept in audited)
        rows = np.concatenate([table.rows(0, 0), *narrowed])
        features = np.concatenate([np.empty(0, FEATURES), *(audit.features[kept] for audit, kept in audited)])
        if not len(table):
            return cls(0.0, 0.0, 0.0, 0.0, 1.0, rows, features)
        parts = table.runs(RUNS, MOST_ROWS)
        numbers = np.cumsum(used)
        for part in parts:  # a frame that was left out would pass for one in which no neighbour happens to be lit
            part["frame"] = numbers[part["frame"]]
        runs = [run for part in parts for run in _runs(part, len(table) // MOST_ROWS)]
        pairs = sum((Pairs.among(time, places, (time[-1] + 1, *shape), sigma) for time, places in runs), Pairs())
        some = table.sample(MOST_ROWS)
        measures = _company(runs, shape, sigma), pairs.crowding(), float(np.median(some["uncertainty"] / some["sigma"]))
        return cls(*measures, injection.false_share, injection.loss, rows, features)

    def measured(self) -> dict[str, float]:
        return {name: round(float(value), 5) for name, value in vars(self).items() if not isinstance(value, np.ndarray)}


def _runs(rows: np.ndarray, others: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return some runs of the rows, each as its frames, counted from its first, and its positions.

    Where the rows stand beside many `others`, one run does.
    """
    frames = rows["frame"]
    runs = []
    count = int(np.clip((frames[-1] - frames[0]) // RUN_FRAMES, 1, max(1, RUNS // (others + 1))))
    for first in np.unique(frames[np.linspace(0, len(rows), count, endpoint=False).astype(int)]):
        run = rows[slice(*np.searchsorted(frames, [first, first + RUN_FRAMES + 1]))]
        runs.append((run["frame"] - first, positions(run)))
    return runs


def _company(runs: list[tuple[np.ndarray, np.ndarray]], shape: tuple[int, ...], sigma: float) -> float:
    """Return the share of the rows that have a neighbour which chance doesn't explain.

    Each row's nearest neighbour in its own frame is compared with the nearest to the same place in other frames.
    """
    own = []
    chance = []
    middle = (np.array(shape) - 1) / 2
    for time, places in runs:
        tree = FrameTree(time, places / sigma)
        frames = time[-1] + 1
        inside = np.all(np.abs(places - middle) < np.maximum(middle - EDGE * sigma, middle / 2), axis=1)
        asked = np.flatnonzero(inside)[:: len(time) // 2000 + 1]
        when, where = time[asked], places[asked] / sigma
        distances, _ = tree.nearest(when, where, 2, RINGS[-1])
        own.append(distances[:, 1])
        for lag in {max(1, min(frames // 2, 7)), -max(1, min(frames // 3, 10))}:
            is_in_run = (when + lag >= 0) & (when + lag < frames)
            distances, _ = tree.nearest(np.where(is_in_run, when + lag, when - lag), where, 2, RINGS[-1])
            first, second = distances.T
            chance.append(np.where(first < RINGS[1], second, first))  # so near, it is the same molecule
    count = sum(map(len, own))
    seen, expected = (
        np.sum(np.concatenate(d)[:, None] < RINGS[2:], axis=0) / max(sum(map(len, d)), 1) for d in (own, chance)
    )
    return max(float(np.max(seen - expected - 4 * np.sqrt(expected * (1 - expected) / max(count, 1)))), 0)

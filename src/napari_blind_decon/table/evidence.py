"""Measurements that bear on a table of molecules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, spatial

from ..molecules.columns import positions
from .doubling import Pairs
from .store import Table

RUNS, RUN_FRAMES, MOST_ROWS = 4, 128, 20_000  # the pairs are counted in a few runs of frames, of so many rows at most
FEWEST_FRAMES = 12  # over fewer, a molecule can look permanent


@dataclass(frozen=True)
class TableEvidence:
    doubling: float  # share of the rows that are pieces of another
    crowding: float  # neighbours of a row within 4σ
    faintness: float  # median uncertainty over σ
    lasting: float  # share of the rows that stay lit for far longer than a molecule does

    @classmethod
    def of(cls, table: Table, shape: tuple[int, ...], sigma: float, *, beads_wanted: bool) -> TableEvidence:
        """For a table in order of frame, from frames of that (Y, X) `shape` and spots of that `sigma`."""
        if not len(table):
            return cls(0.0, 0.0, 0.0, 0.0)
        runs = [run for rows in table.runs(RUNS, MOST_ROWS) for run in _runs(rows, len(table) // MOST_ROWS)]
        pairs = sum((Pairs.among(time, places, (time[-1] + 1, *shape), sigma) for time, places in runs), Pairs())
        some = table.sample(MOST_ROWS)
        faintness = float(np.median(some["uncertainty"] / some["sigma"]))
        lasting = 0 if beads_wanted else sum(_lasting(*run, sigma) for run in runs) / sum(len(time) for time, _ in runs)
        return cls(pairs.doubling(), pairs.crowding(), faintness, float(lasting))


def _runs(rows: np.ndarray, others: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Frames, counted from each run's first, and positions. Where the rows stand beside many `others`, one run does."""
    frames, runs = rows["frame"], []
    count = int(np.clip((frames[-1] - frames[0]) // RUN_FRAMES, 1, max(1, RUNS // (others + 1))))
    for first in np.unique(frames[np.linspace(0, len(rows), count, endpoint=False).astype(int)]):
        run = rows[slice(*np.searchsorted(frames, [first, first + RUN_FRAMES + 1]))]
        runs.append((run["frame"] - first, positions(run)))
    return runs


def _lasting(time: np.ndarray, places: np.ndarray, sigma: float) -> int:
    """How many rows belong to a source that can be followed from frame to frame through nearly the whole run."""
    if time[-1] < FEWEST_FRAMES:
        return 0
    links = spatial.KDTree(np.column_stack([time * 1e3, places]))
    distance, following = links.query(np.column_stack([(time + 1) * 1e3, places]), distance_upper_bound=0.6 * sigma)
    linked = np.flatnonzero(np.isfinite(distance))
    graph = sparse.coo_array((np.ones(len(linked)), (linked, following[linked])), shape=(len(time),) * 2)
    lengths = np.bincount(sparse.csgraph.connected_components(graph, directed=False)[1])
    return int(lengths[lengths > 0.8 * time[-1]].sum())

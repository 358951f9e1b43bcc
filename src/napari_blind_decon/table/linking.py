"""A molecule's consecutive frames: merging them into one row, and the precision that they show."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
from scipy import spatial

from ..molecules.columns import has_z, positions
from ..molecules.links import earlier_sightings, first_sightings
from .store import Table

FEWEST_PAIRS = 30
RUNS, RUN_ROWS = 4, 12_000


def tracks(table: Table, gap: int, check: Callable[[], None]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows, and the index of each one's first sighting among them. Only a track longer than a chunk is cut."""
    waiting = table.rows(0, 0)
    for chunk in chain(table.chunks(check), [table.rows(0, 0)]):
        rows = np.concatenate([waiting, chunk])
        first = first_sightings(rows, gap)
        whole = first < len(waiting)
        if whole.any():
            yield rows[whole], (np.cumsum(whole) - 1)[first[whole]]
        waiting = rows[~whole]


def linked(table: Table, gap: int, check: Callable[[], None]) -> Table:
    """A row for each track, in its first frame, with all its photons and its best position."""
    names = [name for name in table.dtype.names or () if name != "detections"]
    dtype = np.dtype([*((name, table.dtype[name]) for name in names), ("detections", "i4")])
    return Table((_merged(rows, first, dtype) for rows, first in tracks(table, gap, check)), dtype)


def _merged(rows: np.ndarray, first: np.ndarray, dtype: np.dtype) -> np.ndarray:
    starts, track = np.unique(first, return_inverse=True)
    merged = np.empty(len(starts), dtype)
    merged["frame"], merged["photons"] = rows["frame"][starts], np.bincount(track, rows["photons"])
    merged["detections"] = np.bincount(track, rows["detections"] if "detections" in (rows.dtype.names or ()) else None)
    merged["background"] = np.bincount(track, rows["background"])
    merged["background_std"] = np.sqrt(np.bincount(track, rows["background_std"] ** 2))
    for error, names in (("uncertainty", ("y", "x", "sigma")), ("uncertainty_z", ("z",)))[: 1 + has_z(rows)]:
        weights = np.maximum(rows[error].astype(float), 1e-6) ** -2
        merged[error] = (total := np.bincount(track, weights)) ** -0.5
        for name in names:
            merged[name] = np.bincount(track, weights * rows[name]) / total
    return merged


def nena(table: Table) -> float | None:
    """The precision of a coordinate, in px, from the median distance between a molecule's consecutive frames.

    Other molecules that lie near by chance are counted between distant frames, and taken off.
    """
    runs = [rows for rows in table.runs(RUNS, RUN_ROWS) if np.ptp(rows["frame"]) >= 3]
    if not runs:
        return None
    radii, excess = np.linspace(0, min(10 * np.median(runs[0]["uncertainty"]), 3), 200), np.zeros(200)
    for rows in runs:
        time, length = rows["frame"] - rows["frame"][0], np.ptp(rows["frame"]) + 1
        own, next_frame, distant = (
            spatial.KDTree(np.column_stack([10.0 * ((time + lag) % length), positions(rows)]), balanced_tree=False)
            for lag in (0, 1, min(length // 2, 50))
        )
        for other, sign in ((next_frame, 1), (distant, -1)):
            distances = own.sparse_distance_matrix(other, radii[-1], output_type="ndarray")["v"]
            excess += sign * np.searchsorted(np.sort(distances), radii)
    if excess.max() < max(FEWEST_PAIRS, 0.02 * sum(map(len, runs))):
        return None
    return float(np.interp(excess.max() / 2, np.maximum.accumulate(excess), radii) / np.sqrt(4 * np.log(2)))


def z_error_ratio(table: Table) -> float:
    """How many times further a molecule's z moves between frames than its uncertainty says. Overlaps cause that."""
    steps = [np.empty(0)]
    for rows in table.runs(RUNS, RUN_ROWS):
        earlier = earlier_sightings(rows, 0)
        now, before = (rows[index[earlier != np.arange(len(rows))]] for index in (np.arange(len(rows)), earlier))
        steps.append(np.abs(now["z"] - before["z"]) / np.hypot(now["uncertainty_z"], before["uncertainty_z"]))
    pooled = np.concatenate(steps)
    return float(np.clip(np.quantile(pooled, 0.85) / 1.44, 1, 4)) if len(pooled) >= FEWEST_PAIRS else 1.0

"""Merging a molecule's consecutive frames into one row."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from ..fitting.columns import dtype_with, names_in
from ..fitting.links import first_sightings
from .store import Table

# The fields that each uncertainty weighs. Where a table has them, the later ones overrule the first.
WEIGHTED = {
    "uncertainty": ("y", "x", "sigma"),
    "uncertainty_y": ("y", "sigma_y"),
    "uncertainty_x": ("x", "sigma_x"),
    "uncertainty_z": ("z",),
    "uncertainty_share": ("share",),
}


def tracks(table: Table, gap: int, check: Callable[[], None]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rows, and the index of each one's first sighting among them. Only a track longer than a chunk is cut."""
    waiting = table.rows(0, 0)
    for chunk in chain(table.chunks(check), [table.rows(0, 0)]):
        rows = np.concatenate([waiting, chunk])
        first = first_sightings(rows, gap)
        whole = first < len(waiting)
        if whole.any():
            yield rows[whole], (np.cumsum(whole) - 1)[first[whole]]
        waiting = rows[~whole]


def linked(table: Table, gap: int, check: Callable[[], None]) -> Table:
    """Return a table with a row for each track, in its first frame, with all its photons and its best position."""
    dtype = dtype_with(names_in(table.dtype) | {"detections"})
    return Table((_merged(rows, first, dtype) for rows, first in tracks(table, gap, check)), dtype)


def _merged(rows: np.ndarray, first: np.ndarray, dtype: np.dtype) -> np.ndarray:
    starts, track = np.unique(first, return_inverse=True)
    merged = np.empty(len(starts), dtype)
    for name in names_in(rows.dtype):  # a column that has no rule below, such as the frame, is that of the first row
        merged[name] = rows[name][starts]
    merged["photons"] = np.bincount(track, rows["photons"])
    merged["detections"] = np.bincount(track, rows["detections"] if "detections" in (rows.dtype.names or ()) else None)
    merged["background"] = np.bincount(track, rows["background"])
    merged["background_std"] = np.sqrt(np.bincount(track, rows["background_std"] ** 2))
    for error, names in ((error, names) for error, names in WEIGHTED.items() if error in (dtype.names or ())):
        weights = np.maximum(rows[error].astype(float), 1e-6) ** -2
        merged[error] = (total := np.bincount(track, weights)) ** -0.5
        for name in names:
            merged[name] = np.bincount(track, weights * rows[name]) / total
    return merged

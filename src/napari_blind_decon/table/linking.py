"""Merging a blink's frames into one row: as they were fitted together or, where that is unknown, by distance."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
from numpy.lib import recfunctions

from ..fitting.columns import columns_of, dtype_with, has_beads, has_blinks, has_z, names_in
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
FITTED_GAP = 1  # dark frames that the fit itself bridges, where the frames speak for that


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
    """Return a table with a row for each blink, in its first frame, with all its photons and its best position."""
    if has_blinks(table.rows(0, 0)):
        if gap <= FITTED_GAP:
            return _by_number(table, check)
        table = Table(map(_at_joint_places, table.chunks(check)), _at_joint_places(table.rows(0, 0)).dtype)
    dtype = dtype_with(names_in(table.dtype) - {"blink"} | {"detections"})
    return Table((_merged(rows, first, dtype) for rows, first in tracks(table, gap, check)), dtype)


def merged_blinks(rows: np.ndarray) -> np.ndarray:
    """Return a row for each of the rows' blinks, in order of their first rows. The rows may be such ones already."""
    rows = _at_joint_places(rows) if has_blinks(rows) else rows
    _, first, blink = np.unique(rows["blink"], return_index=True, return_inverse=True)
    return _merged(rows, first[blink], dtype_with(names_in(rows.dtype) | {"detections"}))


def _by_number(table: Table, check: Callable[[], None]) -> Table:
    """Return the merged blinks. What goes on past the end of a chunk is collected first, however long it lasts."""

    def parts() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        before = np.empty(0, int)
        for rows in table.chunks(check):
            yield rows, np.isin(rows["blink"], before)
            before = rows["blink"]

    none = merged_blinks(table.rows(0, 0))
    rests = np.concatenate([none, *(merged_blinks(rows[goes_on]) for rows, goes_on in parts())])
    begun = (merged_blinks(rows[~goes_on]) for rows, goes_on in parts())
    whole = (merged_blinks(np.concatenate([own, rests[np.isin(rests["blink"], own["blink"])]])) for own in begun)
    return Table(whole, none.dtype)


def _at_joint_places(rows: np.ndarray) -> np.ndarray:
    """Return the rows with their blinks' places, and with the uncertainties whose weighted mean gives those."""
    joint = recfunctions.require_fields(rows, dtype_with(names_in(rows.dtype) - columns_of("joint", "joint z")))
    for axis in "yxz" if has_z(rows) else "yx":
        joint[axis] += rows[f"to_blink_{axis}"]
        joint[f"uncertainty_{axis}"] = rows[f"blink_uncertainty_{axis}"]
    joint["uncertainty"] = np.hypot(joint["uncertainty_y"], joint["uncertainty_x"]) / 2**0.5
    return joint


def _merged(rows: np.ndarray, first: np.ndarray, dtype: np.dtype) -> np.ndarray:
    starts, track = np.unique(first, return_inverse=True)
    merged = np.empty(len(starts), dtype)
    for name in names_in(rows.dtype) & names_in(dtype):  # one with no rule below, such as the frame, is the first row's
        merged[name] = rows[name][starts]
    merged["photons"] = np.bincount(track, rows["photons"])
    merged["detections"] = np.bincount(track, rows["detections"] if "detections" in (rows.dtype.names or ()) else None)
    if has_beads(rows):
        lengths = rows["detections"] if "detections" in names_in(rows.dtype) else 1
        merged["bead"] = 2 * np.bincount(track, lengths * rows["bead"], len(starts)) > merged["detections"]
    merged["background"] = np.bincount(track, rows["background"])
    merged["background_std"] = np.sqrt(np.bincount(track, rows["background_std"] ** 2))
    for error, names in ((error, names) for error, names in WEIGHTED.items() if error in (dtype.names or ())):
        weights = np.maximum(rows[error].astype(float), 1e-6) ** -2
        merged[error] = (total := np.bincount(track, weights)) ** -0.5
        for name in names:
            merged[name] = np.bincount(track, weights * rows[name]) / total
    return merged

"""A molecule's consecutive frames: merging them into one row, and the precision that they show."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from ..fitting.columns import BY_AXIS, dtype_of, has_views, has_z, positions
from ..fitting.links import earlier_sightings, first_sightings
from ..fitting.neighbours import FrameTree
from .store import Table

FEWEST_PAIRS = 30
MOST_RATIOS = {"y": 1.4, "x": 1.4, "z": 4.0}  # what goes further sideways is the molecule's own motion
RUNS = 4
RUN_ROWS = 12_000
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
    none = table.rows(0, 0)
    dtype = dtype_of(z=has_z(none), linked=True, by_axis=BY_AXIS[0] in (table.dtype.names or ()), views=has_views(none))
    return Table((_merged(rows, first, dtype) for rows, first in tracks(table, gap, check)), dtype)


def _merged(rows: np.ndarray, first: np.ndarray, dtype: np.dtype) -> np.ndarray:
    starts, track = np.unique(first, return_inverse=True)
    merged = np.empty(len(starts), dtype)
    merged["frame"] = rows["frame"][starts]
    merged["photons"] = np.bincount(track, rows["photons"])
    merged["detections"] = np.bincount(track, rows["detections"] if "detections" in (rows.dtype.names or ()) else None)
    if has_views(rows):
        merged["channel"] = rows["channel"][starts]
    merged["background"] = np.bincount(track, rows["background"])
    merged["background_std"] = np.sqrt(np.bincount(track, rows["background_std"] ** 2))
    for error, names in ((error, names) for error, names in WEIGHTED.items() if error in (dtype.names or ())):
        weights = np.maximum(rows[error].astype(float), 1e-6) ** -2
        merged[error] = (total := np.bincount(track, weights)) ** -0.5
        for name in names:
            merged[name] = np.bincount(track, weights * rows[name]) / total
    return merged


def nena(table: Table) -> float | None:
    """Return a coordinate's precision in px, from the median distance between a molecule's consecutive frames.

    Other molecules that lie near by chance are counted between distant frames, and taken off.
    """
    runs = [rows for rows in table.runs(RUNS, RUN_ROWS) if np.ptp(rows["frame"]) >= 3]
    if not runs:
        return None
    radii = np.linspace(0, min(10 * np.median(runs[0]["uncertainty"]), 3), 200)
    excess = np.zeros(200)
    for rows in runs:
        time = rows["frame"] - rows["frame"][0]
        length = np.ptp(rows["frame"]) + 1
        own, next_frame, distant = (
            FrameTree((time + lag) % length, positions(rows)) for lag in (0, 1, min(length // 2, 50))
        )
        for other, sign in ((next_frame, 1), (distant, -1)):
            _, _, distances = own.pairs_with(other, radii[-1])
            excess += sign * np.searchsorted(np.sort(distances), radii)
    if excess.max() < max(FEWEST_PAIRS, 0.02 * sum(map(len, runs))):
        return None
    return float(np.interp(excess.max() / 2, np.maximum.accumulate(excess), radii) / np.sqrt(4 * np.log(2)))


def error_ratios(table: Table) -> dict[str, float]:
    """Return for each uncertainty how many times further a molecule moves between frames than it says.

    The likelihood knows nothing of the neighbours that went unseen, and they cause that.
    """
    axes = [axis for axis in MOST_RATIOS if f"uncertainty_{axis}" in (table.dtype.names or ())]
    steps = [np.empty((len(axes), 0))]
    for rows in table.runs(RUNS, RUN_ROWS):
        earlier = earlier_sightings(rows, 0)
        now, before = (rows[index[earlier != np.arange(len(rows))]] for index in (np.arange(len(rows)), earlier))
        errors = (np.hypot(now[f"uncertainty_{axis}"], before[f"uncertainty_{axis}"]) for axis in axes)
        steps.append(np.array([np.abs(now[axis] - before[axis]) / e for axis, e in zip(axes, errors, strict=True)]))
    pooled = np.hstack(steps)
    ratios = np.quantile(pooled, 0.85, axis=1) / 1.44 if pooled.shape[1] >= FEWEST_PAIRS else np.ones(len(axes))
    return {f"uncertainty_{a}": float(np.clip(r, 1, MOST_RATIOS[a])) for a, r in zip(axes, ratios, strict=True)}

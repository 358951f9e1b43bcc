"""The precision that a molecule's consecutive frames show."""

from __future__ import annotations

import numpy as np

from ..fitting.columns import positions
from ..fitting.links import earlier_sightings
from ..fitting.neighbours import FrameTree
from .store import Table

FEWEST_PAIRS = 30
MOST_RATIOS = {"y": 1.4, "x": 1.4, "z": 4.0}  # what goes further sideways is the molecule's own motion
RUNS = 4
RUN_ROWS = 12_000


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

"""Drift from beads that last through the movie."""

from __future__ import annotations

import numpy as np

from ...fitting.columns import has_z
from ...fitting.links import earlier_sightings, track_numbers
from .path import NEGLIGIBLE_NM, NEGLIGIBLE_PX, Drift, in_parts, spread_of
from .smoothing import smoothed

MOST_KNOTS = 5000
GAP = 5  # dark frames that a bead may skip
REACH = 1.5  # px from one sighting of a bead to the next
COVER = 0.9  # share of the frames that the beads must span
LONGEST_GAP = 0.1  # share of the frames
CLEAR = 3.0  # times its own error that a path must spread over


def cover(rows: np.ndarray, frames: np.ndarray) -> bool:
    """Tell whether the beads' rows span the movie, whose molecules lie in these frames."""
    if len(rows) < 2:
        return False
    length = np.ptp(np.r_[rows["frame"][[0, -1]], frames])
    return bool(np.ptp(rows["frame"]) >= COVER * length and np.diff(rows["frame"]).max() < LONGEST_GAP * length)


def by_beads(rows: np.ndarray, rough: Drift | None) -> Drift:
    """Return the beads' path, which is zero where they are still.

    The `rough` drift carries them over any jump that is too far to follow them.
    """
    part = in_parts(rows["frame"], min(len(rows), MOST_KNOTS))
    weights = rows["uncertainty"].astype(float) ** -2
    times = np.bincount(part, rows["frame"]) / np.bincount(part)
    earlier = earlier_sightings(rows, GAP, REACH)
    places = np.column_stack([rows[name].astype(float) for name in "yxz"[: 2 + has_z(rows)]])
    lags = np.bincount(part, rows["frame"] - rows["frame"][earlier])
    moves = np.column_stack([np.bincount(part, line - line[earlier]) for line in places.T])
    steps = moves * (np.diff(times, prepend=times[0]) / np.maximum(lags, 1))[:, None]
    if rough is not None:
        steps[lags == 0] = (rough.at(times + 2) - rough.at(times - 3))[lags == 0]
    seen = np.cumsum(steps, axis=0)
    track = track_numbers(Drift(times, seen, 0).removed(rows.copy()), GAP, REACH)
    noises = []
    for values, line in zip(places.T, seen.T, strict=True):  # each bead's own place, and the drift, in turn
        trust = weights
        for _ in range(20):
            own = values - (np.bincount(track, trust * (values - line[part])) / np.bincount(track, trust))[track]
            line[:] = np.bincount(part, trust * own) / np.bincount(part, trust)
            miss = np.abs(own - line[part])
            trust = weights / (1 + (miss / (4 * np.median(miss) + 1e-9)) ** 2)  # a bead may come loose
        noises.append(_noise_of_path(miss, trust, part))
    errors = np.sqrt(2 / np.bincount(part, weights))
    jumps = np.linalg.norm(np.diff(seen[:, :2], axis=0), axis=1) > np.maximum(8 * errors[1:], 0.05)
    curves, variances = zip(
        *(smoothed(line, jumps, noise) for line, noise in zip(seen.T, noises, strict=True)), strict=True
    )
    path = np.column_stack(curves)
    for axes, negligible in ((np.s_[:2], NEGLIGIBLE_PX), (np.s_[2:], NEGLIGIBLE_NM)):
        path[:, axes] *= spread_of(path[:, axes]) > max(CLEAR * sum(variances[axes]) ** 0.5, negligible)
    return Drift(times, path, float(np.median(errors)), "beads").from_start(rows["frame"][[0, -1]])


def _noise_of_path(miss: np.ndarray, weights: np.ndarray, part: np.ndarray) -> float | None:
    """Return the variance of the path's points, by how the beads disagree. One bead alone doesn't show it."""
    sums = np.bincount(part, weights)
    spare = len(miss) - len(sums)
    return float(weights @ miss**2 / spare * np.mean(1 / sums)) if spare >= len(sums) / 2 else None

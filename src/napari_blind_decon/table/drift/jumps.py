"""Placing each jump of a path between two frames."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from .blinks import FirstSightings
from .fine import TimeSegments, jumps_of
from .path import Drift

UNBROKEN = 3.0  # log-likelihood against a jump within a blink that didn't make it, and for one within a blink that did
NEAR_SEGMENTS = 3  # on each side, among which a jump is looked for


def with_placed_jumps(drift: Drift, segments: TimeSegments, blinks: FirstSightings, blur: float) -> Drift:
    """Return a drift with a knot for each segment as one that jumps from one frame to the next.

    The other frames that a jump may lie between add to the uncertainty.
    """
    times, path, frames = drift.frames, drift.path, segments.frames
    jumps = np.flatnonzero(jumps_of(path))
    if not len(jumps):
        return drift
    # Each jump owns the segments up to half way to its neighbours.
    middles = (jumps[:-1] + jumps[1:] + 1) // 2
    firsts = np.maximum(jumps + 1 - NEAR_SEGMENTS, np.r_[0, middles])
    lasts = np.minimum(jumps + NEAR_SEGMENTS, np.r_[middles, len(path) - 1])
    owner = np.minimum(np.searchsorted(times[lasts], frames), len(jumps) - 1)
    tried = [segments.points - path[jumps[owner] + side, :2] for side in (0, 1)]
    before, after = segments.log_densities_at(segments.points - path[segments.segment, :2], tried, blur)
    knots = []
    places = []
    is_kept = np.ones(len(times), bool)
    variance = 0.0
    for jump, first, last in zip(jumps, firsts, lasts, strict=True):
        starts = np.arange(math.floor(times[first]) + 2, math.ceil(times[last]))  # the frame after the jump
        if not len(starts):
            continue
        near = slice(*np.searchsorted(frames, [starts[0], starts[-1]]))
        step = (path[jump + 1] - path[jump])[:2]
        evidence = np.bincount(frames[near] - starts[0] + 1, (before - after)[near], len(starts))
        chances = special.softmax(np.cumsum(evidence) + _by_lasting_blinks(blinks, starts, step))
        start = starts[np.searchsorted(np.cumsum(chances), 0.5)]
        variance += step @ step * (chances @ np.abs(starts - start)) / (np.ptp(frames) + 1)
        is_kept[first + 1 : last] = False
        knots += [start - 1, start]
        places += [path[jump], path[jump + 1]]
    times = np.r_[times[is_kept], knots]
    path = np.vstack([path[is_kept], *places])
    order = np.argsort(times)
    return replace(
        drift, frames=times[order], path=path[order], uncertainty=math.hypot(drift.uncertainty, variance**0.5)
    )


def _by_lasting_blinks(blinks: FirstSightings, starts: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return the log-likelihood of a jump just before each of these frames, by the blinks that last through it."""
    near = (blinks.rows["frame"] < starts[-1]) & (blinks.last_frames >= starts[0])
    made_it = np.linalg.norm(blinks.steps[near] - step, axis=1) < np.linalg.norm(blinks.steps[near], axis=1)
    votes = np.where(made_it, UNBROKEN, -UNBROKEN)
    changes = np.zeros(len(starts) + 1)
    np.add.at(changes, np.searchsorted(starts, blinks.rows["frame"][near], "right"), votes)
    np.add.at(changes, np.searchsorted(starts, blinks.last_frames[near], "right"), -votes)
    return np.cumsum(changes)[:-1]

"""Measuring the drift from a table, and taking it out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import fft

from ...molecules.columns import has_z, positions
from ...molecules.links import earlier_sightings, first_sightings
from ...progress import Progress
from ..linking import tracks
from ..render import busiest_tiles
from ..store import Table
from .coarse import block_offsets
from .fine import Segments
from .smoothing import smoothed

NOT_MEASURED = (
    "Drift was not corrected: the molecules of different times share too little structure, and there are no beads. "
    "Use more frames or a larger region."
)
FIELD, MARGIN, MOST_POINTS, FEWEST_POINTS = 256, 24, 200_000, 300  # the first two are px
MOST_BLOCKS, BLOCK_POINTS = 48, (160, 400, 1500)  # larger blocks are tried where the smaller don't match
MOST_SEGMENTS, SEGMENT_POINTS, MOST_KNOTS = 2000, 5, 5000
BLURS = (0.5, 0.35, 0.25, 0.2, 0.16, 0.16, 0.16)  # px
HARMLESS = 0.15  # px; a greater error must be small beside the drift itself, or nothing is corrected
BEAD_COVER = 0.9  # of the frames


@dataclass(frozen=True)
class Drift:
    frames: np.ndarray  # between them the path is straight
    path: np.ndarray  # (y, x) in px since the first frame, and z in nm where the table has one
    uncertainty: float  # RMS, in px
    source: Literal["molecules", "beads"] = "molecules"

    def at(self, frames: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(frames, self.frames, line) for line in self.path.T])

    def removed(self, rows: np.ndarray) -> np.ndarray:
        """In place."""
        for name, moves in zip("yxz", self.at(rows["frame"]).T, strict=False):
            rows[name] -= moves
        return rows


def measure_drift(
    table: Table, shape: tuple[int, ...], progress: Progress, beads: np.ndarray | None = None
) -> Drift | None:
    """`beads` are rows too. None where there is too little to go by."""
    progress.stage("Measuring drift", 3 * (len(BLURS) + 2))
    drift = _by_structure(_first_sightings(table, shape, progress), progress) if len(table) >= FEWEST_POINTS else None
    if beads is not None and len(beads):
        seen = np.r_[
            beads["frame"][[0, -1]], table.rows(0, 1)["frame"], table.rows(max(len(table) - 1, 0), len(table))["frame"]
        ]
        if np.ptp(beads["frame"]) >= BEAD_COVER * np.ptp(seen) and np.diff(beads["frame"]).max() < 0.1 * np.ptp(seen):
            return _by_beads(beads, drift)
    return drift


def _first_sightings(table: Table, shape: tuple[int, ...], progress: Progress) -> np.ndarray:
    """In the busiest part of the field. A molecule's later frames say next to nothing new of the structure."""
    some = positions(table.sample())
    corner = np.clip(busiest_tiles(some, shape, FIELD, 1)[0], 0, np.maximum(np.subtract(shape, FIELD), 0))
    share = np.mean(np.all(np.abs(some - corner - FIELD / 2) < FIELD / 2 + 2, axis=1))
    step, parts = int(share * len(table) / (2 * MOST_POINTS)) + 1, []
    for rows, first in tracks(table, 2, progress.check):
        kept = (first == np.arange(len(rows))) & np.all(
            np.abs(positions(rows) - corner - FIELD / 2) < FIELD / 2 + 2, axis=1
        )
        parts.append(rows[kept][::step].copy())
    return np.concatenate(parts)


def _in_parts(frames: np.ndarray, count: int) -> np.ndarray:
    """The index of each point's part, for about so many equal parts of whole frames."""
    return np.unique(np.searchsorted(frames, frames) * count // len(frames), return_inverse=True)[1]


def _by_structure(rows: np.ndarray, progress: Progress) -> Drift | None:
    frames, points = rows["frame"], positions(rows).astype(float)
    if len(rows) < FEWEST_POINTS or len(np.unique(frames)) < 20:
        return None
    side, offsets = fft.next_fast_len(int(np.ptp(points, axis=0).max()) + MARGIN, real=True), None
    for count in sorted(
        {int(np.clip(len(rows) // each, 3, MOST_BLOCKS * BLOCK_POINTS[0] // each)) for each in BLOCK_POINTS}
    )[::-1]:
        block = _in_parts(frames, count)
        if (offsets := block_offsets(np.split(points, np.flatnonzero(np.diff(block)) + 1), side, progress)) is not None:
            break
    if offsets is None:
        return None
    # Two halves of the molecules, each followed alone, show errors that a path's own scatter doesn't.
    whole, *halves = (_followed(rows[p], block[p], offsets, side, progress) for p in np.s_[:, ::2, 1::2])
    first, second, path = (each.at(frames)[:, :2] for each in (*halves, whole))
    apart = np.linalg.norm(first - second - np.median(first - second, axis=0), axis=1)
    apart = np.minimum(apart, np.quantile(apart, 0.98))  # the halves may put a jump some frames apart
    uncertainty = math.hypot(whole.uncertainty, np.sqrt(np.mean(apart**2)) / 2)
    is_worthwhile = uncertainty < max(np.sqrt(path.var(axis=0).sum()) / 2.5, HARMLESS)
    return replace(whole, uncertainty=uncertainty) if is_worthwhile else None


def _followed(rows: np.ndarray, block: np.ndarray, offsets: np.ndarray, side: int, progress: Progress) -> Drift:
    """From the rough `offsets` of each row's `block`."""
    frames = rows["frame"]
    segment = _in_parts(frames, min(len(rows) // SEGMENT_POINTS, MOST_SEGMENTS))
    segments = Segments(positions(rows).astype(float), segment, side)
    own_block = block[np.searchsorted(segment, np.arange(segment[-1] + 1))]
    anchors = offsets[np.clip(own_block[:, None] + [-1, 0, 1], 0, len(offsets) - 1)]
    path, variance = anchors[:, 1], 0.0
    for _ in range(2):
        path, breaks = segments.searched(path, anchors)
        path = segments.refined(path, breaks, BLURS[0])[0]
        progress.advance()
    for blur in np.maximum(BLURS, 1.5 * np.median(rows["uncertainty"])):
        path, variance = segments.refined(path, breaks, blur)
        progress.advance()
    if has_z(rows):
        path = np.column_stack([path, segments.in_depth(path, breaks, rows["z"])])
    times = np.bincount(segment, frames) / np.bincount(segment)
    return _from_start(times, path, frames[[0, -1]], variance**0.5, "molecules")


def _by_beads(rows: np.ndarray, rough: Drift | None) -> Drift:
    """The `rough` drift carries the beads over any jump that is too far to follow them."""
    part, weights = _in_parts(rows["frame"], min(len(rows), MOST_KNOTS)), rows["uncertainty"].astype(float) ** -2
    times, earlier = np.bincount(part, rows["frame"]) / np.bincount(part), earlier_sightings(rows, 5, 1.5)
    places = np.column_stack([rows[name].astype(float) for name in "yxz"[: 2 + has_z(rows)]])
    lags = np.bincount(part, rows["frame"] - rows["frame"][earlier])
    moves = np.column_stack([np.bincount(part, line - line[earlier]) for line in places.T])
    steps = moves * (np.diff(times, prepend=times[0]) / np.maximum(lags, 1))[:, None]
    if rough is not None:
        steps[lags == 0] = (rough.at(times + 2) - rough.at(times - 3))[lags == 0]
    seen = np.cumsum(steps, axis=0)
    track = np.unique(first_sightings(Drift(times, seen, 0).removed(rows.copy()), 5, 1.5), return_inverse=True)[1]
    for values, line in zip(places.T, seen.T, strict=True):  # each bead's own place, and the drift, in turn
        trust = weights
        for _ in range(20):
            own = values - (np.bincount(track, trust * (values - line[part])) / np.bincount(track, trust))[track]
            line[:] = np.bincount(part, trust * own) / np.bincount(part, trust)
            miss = np.abs(own - line[part])
            trust = weights / (1 + (miss / (4 * np.median(miss) + 1e-9)) ** 2)  # a bead may come loose
    errors = np.sqrt(2 / np.bincount(part, weights))
    jumps = np.linalg.norm(np.diff(seen[:, :2], axis=0), axis=1) > np.maximum(8 * errors[1:], 0.05)
    path = np.column_stack([smoothed(line, jumps)[0] for line in seen.T])
    return _from_start(times, path, rows["frame"][[0, -1]], float(np.median(errors)), "beads")


def _from_start(
    times: np.ndarray, path: np.ndarray, ends: np.ndarray, uncertainty: float, source: Literal["molecules", "beads"]
) -> Drift:
    frames = np.unique(np.r_[ends, times])
    path = Drift(times, path, 0).at(frames)
    return Drift(frames, path - path[0], uncertainty, source)

"""Telling fiducial beads from molecules: they stay lit, at a steady brightness, though they may drift."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import spatial

from .columns import positions
from .links import first_sightings

GAP, REACH = 3, 1.2  # dark frames, and px from one frame to the next
BRIGHTER, FEWEST_SIGHTINGS = 3.0, 6  # than the typical molecule
FLICKER = 0.2  # the most that a bead's brightness typically changes from one frame to the next
RINGS, RINGS_REACH = 0.025, 4.0  # a row this faint beside a bead, within so many times its reach, is of its rings
BEAD_BLOCKS = 3  # a still source that lasts this many blocks is no molecule
LASTING, BRIGHT_LASTING = 300, 100  # frames, or these shares of a short movie:
LASTING_SHARE, BRIGHT_SHARE, SHORTEST = 0.8, 0.3, 30


def suspects(rows: np.ndarray, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the rows that may be of beads, among those of so many `frames`, and of the bright ones among them."""
    if len(rows) < FEWEST_SIGHTINGS:
        return np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    track, lengths = _steady_tracks(rows)
    light = np.bincount(track, rows["photons"]) / np.bincount(track)
    bright = rows["photons"] > BRIGHTER * np.median(light)
    own_track, own_lengths = _steady_tracks(rows[bright])  # on their own, so that no molecule leads them astray
    bright[bright] = own_lengths[own_track] >= FEWEST_SIGHTINGS
    return bright | (lengths[track] > 0.7 * frames), bright


def _steady_tracks(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's track, and each track's length, which is 0 if its brightness flickers."""
    track = np.unique(first_sightings(rows, GAP, REACH), return_inverse=True)[1]
    lengths, order = np.bincount(track), np.argsort(track, kind="stable")
    calm = np.abs(np.diff(np.log(rows["photons"][order]), prepend=0)) < FLICKER
    return track, lengths * (np.bincount(track[order], calm) > 0.6 * (lengths - 1))


@dataclass(frozen=True)
class Beads:
    rows: np.ndarray  # of those that were followed from frame to frame
    still: list[np.ndarray]  # for each block, the (y, x) of those that its still image showed
    starts: np.ndarray  # each block's first frame
    reach: float  # px

    @classmethod
    def of(
        cls, rows: np.ndarray, bright: np.ndarray, lasting: list[np.ndarray], blocks: list[slice], sigma: float
    ) -> Beads:
        """From all blocks' suspects, and the sources that never went out in each."""
        rows, bright = _once_a_frame(rows, bright, 2 * sigma + 0.5)
        track, frames = np.unique(first_sightings(rows, GAP, REACH), return_inverse=True)[1], blocks[-1].stop
        lengths = np.bincount(track)
        is_bright = np.bincount(track, bright) > lengths / 2
        least = np.where(is_bright, min(BRIGHT_LASTING, BRIGHT_SHARE * frames), min(LASTING, LASTING_SHARE * frames))
        still = []
        for i, own in enumerate(lasting):
            nearby = range(max(0, i - BEAD_BLOCKS), min(len(lasting), i + BEAD_BLOCKS + 1))
            sightings = np.sum([_near(own, lasting[j], 1 + 1.5 * abs(i - j)) for j in nearby], axis=0)
            still.append(own[sightings >= min(BEAD_BLOCKS, len(lasting))])
        starts = np.array([block.start for block in blocks])
        return cls(rows[(lengths >= np.maximum(least, SHORTEST))[track]], still, starts, 2 * sigma + 0.5)

    @property
    def count(self) -> int:
        return int(max(np.bincount(self.rows["frame"]).max(initial=0), *map(len, self.still)))

    def removed_from(self, rows: np.ndarray) -> np.ndarray:
        return rows[~self.owns(rows)]

    def owns(self, rows: np.ndarray) -> np.ndarray:
        """A mask of rows in order of frame."""
        if not len(rows):
            return np.zeros(0, bool)
        first, last = np.searchsorted(self.rows["frame"], [rows["frame"][0], rows["frame"][-1] + 1])
        at_bead = _near(_in_time(rows), _in_time(self.rows[first:last]), self.reach)
        if last > first:
            faint = rows["photons"] < RINGS * np.median(self.rows["photons"][first:last])
            at_bead |= faint & _near(_in_time(rows), _in_time(self.rows[first:last]), RINGS_REACH * self.reach)
        block = np.searchsorted(self.starts, rows["frame"], "right") - 1
        for i in np.unique(block):
            at_bead[block == i] |= _near(positions(rows[block == i]), self.still[i], self.reach)
        return at_bead


def _once_a_frame(rows: np.ndarray, bright: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """A molecule on a bead makes two rows, and the fainter would lead its track astray. The other is less sure."""
    pairs = spatial.KDTree(_in_time(rows) * (100, 1, 1)).query_pairs(reach, output_type="ndarray")
    fainter, brighter = np.take_along_axis(pairs, rows["photons"][pairs].argsort(axis=1), 1).T
    rows = rows.copy()
    rows["uncertainty"][brighter] *= 10
    return np.delete(rows, fainter), np.delete(bright, fainter)


def _in_time(rows: np.ndarray) -> np.ndarray:
    """A bead also rules the frames next to its own, in case it was missed there."""
    return np.column_stack([0.7 * rows["frame"], positions(rows)])


def _near(points: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    if not len(others) or not len(points):
        return np.zeros(len(points), bool)
    return spatial.KDTree(others).query(points, distance_upper_bound=reach)[0] < reach

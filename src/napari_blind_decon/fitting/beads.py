"""Telling fiducial beads from molecules: they stay lit, at a steady brightness, though they may drift.

This decides which rows of a table are beads, from the tracks of bright rows and from each block's still image.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import spatial

from .columns import positions
from .links import earlier_sightings, first_sightings, track_numbers
from .neighbours import FrameTree

GAP = 3  # dark frames that a track may skip
REACH = 1.2  # px from one frame to the next
BRIGHTER = 3.0  # times the typical molecule's light, from which a row counts as bright
SMEAR = 0.1  # px RMS, from which a bead's path shows in a still image
FEWEST_SIGHTINGS = 6  # of a bright track
FLICKER = 0.2  # the most that a bead's brightness typically changes from one frame to the next
RINGS = 0.025  # of a bead's light; a fainter row beside it is of its rings
RINGS_REACH = 4.0  # times a bead's reach, within which its rings lie
PX_PER_FRAME = 0.7  # the distance that one frame's time counts as
BEAD_BLOCKS = 3  # a still source that lasts this many blocks is no molecule
LASTING = 300  # frames that a bead must last
BRIGHT_LASTING = 100  # frames that a bright one must
LASTING_SHARE = 0.8  # of a short movie, in place of LASTING
BRIGHT_SHARE = 0.3  # of a short movie, in place of BRIGHT_LASTING
SHORTEST = 30  # frames that any bead must last
SAME_PLACE = 4.0  # px within which a source at another time may be the same bead, and from the edge where it may leave
SWITCH_FRAMES = 8  # that must be dark beyond a track's end, and within which another's start is the same bead's jump
ABRUPT = 0.5  # of its usual light, which a molecule has within its first and last rows. A bead fades
OUTLASTING = 0.01  # the chance that any one of a movie's molecules stays lit for long enough to pass for a bead


def suspects(rows: np.ndarray, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the rows that may be of beads, and one of the bright among them.

    The rows are those of so many `frames`.
    """
    if len(rows) < FEWEST_SIGHTINGS:
        return np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    track, lengths = _steady_tracks(rows)
    light = np.bincount(track, rows["photons"]) / np.bincount(track)
    bright = rows["photons"] > BRIGHTER * np.median(light)
    own_track, own_lengths = _steady_tracks(rows[bright])  # on their own, so that no molecule leads them astray
    bright[bright] = own_lengths[own_track] >= FEWEST_SIGHTINGS
    return bright | (lengths[track] > 0.7 * frames), bright


def drifting_beads(rows: np.ndarray, frames: int) -> np.ndarray:
    """Return the (y, x) of the rows of bright, steady sources that move, among the rows of so many `frames`."""
    bright = rows[suspects(rows, frames)[1]]
    places, track = positions(bright).astype(float), track_numbers(bright, GAP, REACH)
    means = np.column_stack([np.bincount(track, line) for line in places.T]) / np.bincount(track)[:, None]
    variances = np.bincount(track, np.sum((places - means[track]) ** 2, axis=1)) / np.bincount(track)
    return places[variances[track] > SMEAR**2]


@dataclass(frozen=True)
class OnTimes:
    """How long molecules stay lit, as counts that can be added for separate blocks."""

    lit: int = 0  # rows
    ends: int = 0  # times that one was seen to go dark

    @classmethod
    def of(cls, rows: np.ndarray, times: np.ndarray) -> OnTimes:
        """Count a block's rows, but for those of sources that are lit at both of its ends. `times` are its frames."""
        first = first_sightings(rows, GAP)
        is_last = np.ones(len(rows), bool)
        earlier = earlier_sightings(rows, GAP)
        is_last[earlier[earlier != np.arange(len(rows))]] = False
        goes_dark = rows["frame"][is_last] < times[-1] - GAP
        came_on = rows["frame"][first[is_last]] > times[0] + GAP
        lengths = np.bincount(first, minlength=len(rows))[first[is_last]]
        return cls(int(lengths[goes_dark | came_on].sum()), int(goes_dark.sum()))

    def __add__(self, other: OnTimes) -> OnTimes:
        return OnTimes(self.lit + other.lit, self.ends + other.ends)

    @property
    def longest(self) -> float:
        """Return the number of frames that hardly any molecule outlasts, if their times are exponential."""
        return self.lit / self.ends * math.log(self.ends / OUTLASTING) if self.ends else 0.0


def _steady_tracks(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's track, and each track's length, which is 0 if its brightness flickers."""
    track = track_numbers(rows, GAP, REACH)
    lengths = np.bincount(track)
    order = np.argsort(track, kind="stable")
    calm = np.abs(np.diff(np.log(rows["photons"][order]), prepend=0)) < FLICKER
    return track, lengths * (np.bincount(track[order], calm) > 0.6 * (lengths - 1))


class Seen(NamedTuple):
    """The first and the last frame that were searched, and the shape of the field."""

    first: int
    last: int
    shape: tuple[int, ...]


@dataclass(frozen=True)
class Beads:
    rows: np.ndarray  # of those that were followed from frame to frame
    still: list[np.ndarray]  # for each block, the (y, x) of those that its still image showed
    starts: np.ndarray  # each block's first frame
    reach: float  # px

    @classmethod
    def of(
        cls,
        rows: np.ndarray,
        bright: np.ndarray,
        lasting: list[np.ndarray],
        blocks: list[slice],
        sigma: float,
        on_times: OnTimes,
        seen: Seen,
    ) -> Beads:
        """Pick them from all blocks' suspects, and from the sources that never went out in each.

        A bead must outlast this movie's molecules, which in DNA-PAINT may stay for hundreds of frames. Where the movie
        is too short to show that, it must be far brighter than they are, and last for most of the movie. What is seen
        to switch on or off is a molecule, however long it lasts.
        """
        rows, bright = _once_a_frame(rows, bright, 2 * sigma + 0.5)
        track = track_numbers(rows, GAP, REACH)
        frames = blocks[-1].stop
        lengths = np.bincount(track)
        is_bright = np.bincount(track, bright) > lengths / 2
        least = np.where(is_bright, min(BRIGHT_LASTING, BRIGHT_SHARE * frames), min(LASTING, LASTING_SHARE * frames))
        least = np.maximum(least, np.minimum(on_times.longest, np.where(is_bright, LASTING_SHARE * frames, np.inf)))
        needed = max(min(BEAD_BLOCKS, len(lasting)), math.ceil(on_times.longest * len(blocks) / frames))
        reach = max(needed, BEAD_BLOCKS)
        starts = np.array([block.start for block in blocks])
        is_long = lengths >= np.maximum(least, SHORTEST)
        switches = _switching(rows, track, is_long, lasting, starts, seen)
        still = []
        for i, own in enumerate(lasting):
            nearby = range(max(0, i - reach), min(len(lasting), i + reach + 1))
            sightings = np.sum([_near(own, lasting[j], 1 + 1.5 * abs(i - j)) for j in nearby], axis=0)
            still.append(own[(sightings >= needed) & ~_near(own, positions(rows[switches[track]]), REACH)])
        return cls(rows[(is_long & ~switches)[track]], still, starts, 2 * sigma + 0.5)

    @property
    def count(self) -> int:
        return int(max(np.bincount(self.rows["frame"]).max(initial=0), *map(len, self.still)))

    def owns(self, rows: np.ndarray) -> np.ndarray:
        """Return a mask of the rows that are of beads. The rows must be in order of frame."""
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


def _switching(
    rows: np.ndarray, track: np.ndarray, is_long: np.ndarray, lasting: list[np.ndarray], starts: np.ndarray, seen: Seen
) -> np.ndarray:
    """Return a mask of the long tracks that come from nothing, or vanish for good, in the middle of the field."""
    switches, frames, places = np.zeros(len(is_long), bool), rows["frame"], positions(rows)
    own = {number: np.flatnonzero(track == number) for number in np.flatnonzero(is_long)}
    ends = np.array([frames[each[[0, -1]]] for each in own.values()])
    tree = spatial.KDTree(places)
    for (number, each), side in product(own.items(), (-1, 1)):
        outer = each[::-side][:SWITCH_FRAMES]
        frame, place = frames[outer[0]], places[outer[0]]
        block = np.searchsorted(starts, frame, "right") - 1
        beyond = lasting[:block] if side < 0 else lasting[block + 1 :]
        is_seen_beyond = np.any(side * (frames[tree.query_ball_point(place, SAME_PLACE)] - frame) > SWITCH_FRAMES)
        is_seen_beyond |= any(_near(place[None], still, SAME_PLACE)[0] for still in beyond)
        switches[number] |= (
            not is_seen_beyond
            and (frame - seen.first if side < 0 else seen.last - frame) > SWITCH_FRAMES
            and np.all((place > SAME_PLACE) & (place < np.subtract(seen.shape, 1 + SAME_PLACE)))
            and np.sum(np.abs(ends - frame) <= SWITCH_FRAMES) == 1
            and np.median(rows["photons"][outer]) > ABRUPT * np.median(rows["photons"][each])
        )
    return switches


def _once_a_frame(rows: np.ndarray, bright: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and their mask without the fainter of any two that lie close in one frame.

    A molecule on a bead makes two rows, and the fainter would lead its track astray. The other becomes less sure.
    """
    pairs = FrameTree(rows["frame"], positions(rows)).pairs(reach)
    fainter, brighter = np.take_along_axis(pairs, rows["photons"][pairs].argsort(axis=1), 1).T
    rows = rows.copy()
    rows["uncertainty"][brighter] *= 10
    return np.delete(rows, fainter), np.delete(bright, fainter)


def _in_time(rows: np.ndarray) -> np.ndarray:
    """Return rows of (time, y, x), all in px.

    Unlike in a `FrameTree`, the next frame is near, so that a bead also counts where it was just missed.
    """
    return np.column_stack([PX_PER_FRAME * rows["frame"], positions(rows)])


def _near(points: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    if not len(others) or not len(points):
        return np.zeros(len(points), bool)
    return spatial.KDTree(others).query(points, distance_upper_bound=reach)[0] < reach

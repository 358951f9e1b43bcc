"""Lasers that take turns within one movie, each with molecules of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..parallel import blocks, thread_map
from ..progress import Progress
from ..stack import STREAM_PIXELS, LazyStack
from .frames import blank
from .own_molecules import sets_of_molecules
from .screening import light_of

RUN_FRAMES = 300  # of the run in which a pattern is looked for
RUN_PIXELS = 2**26  # the most that this run may hold
FEWEST_FRAMES = 24
CROP = 160  # px in which its molecules are compared
REPEATS = 0.5  # a period later, the light differs by under this share of what it does within the period
LEVELS_APART = 5.0  # standard errors between the light of two kinds of frame
PROBES = 8  # places at which the pattern is looked up, since a dropped frame shifts it
NOBODY = -1  # the channel of a frame that holds no molecules, or whose place in the pattern is unknown


@dataclass(frozen=True)
class Turns:
    """The turns that the lasers take say which channel each frame belongs to.

    Channel 0 has the most frames, or else the first.
    """

    pattern: np.ndarray  # the channel at each place in the period
    starts: np.ndarray  # the first frame of each stretch of the movie
    shifts: np.ndarray  # in each stretch, frame t has the place t + shift; NOBODY where that is unknown
    by_light: tuple[int, ...]  # the channels, from the one with the darkest frames

    @property
    def count(self) -> int:
        return int(self.pattern.max()) + 1

    def channels(self, frames: Sequence[int]) -> np.ndarray:
        shifts = self.shifts[np.searchsorted(self.starts, frames, "right") - 1]
        return np.where(shifts == NOBODY, NOBODY, self.pattern[(np.asarray(frames, int) + shifts) % len(self.pattern)])

    def unplaced(self, length: int) -> int:
        """Return the number of frames, in a movie of that length, whose place in the pattern is unknown."""
        return int(np.diff(np.minimum(self.starts, length), append=length)[self.shifts == NOBODY].sum())

    def describe(self, channel: int, length: int, first_frame: int) -> str:
        """Return a few words on a channel's frames, for a movie of that length."""
        own = np.flatnonzero(self.channels(range(min(length, 50 * len(self.pattern)))) == channel)
        examples = "".join(f"{first_frame + frame}, " for frame in own[:3])
        return f"channel {channel} (frames {examples}…; {np.sum(self.pattern == channel)} in {len(self.pattern)})"


class OneLaser(LazyStack):
    """A movie in which the other lasers' frames are blank, so that each frame keeps its number."""

    def __init__(self, movie: LazyStack, turns: Turns, channel: int) -> None:
        self.whole = movie
        self.turns = turns
        self._channel = channel
        self.shape = movie.shape
        self.describe_as(movie)
        self.facts = {**movie.facts, "lasers": turns.count}
        self.own_frames = np.flatnonzero(turns.channels(range(len(movie))) == channel)

    def numbered_as(self, other: Turns) -> OneLaser:
        """Return the laser that has this number in another part of the movie. A dropped frame may have swapped them."""
        return OneLaser(self.whole, self.turns, self.turns.by_light[other.by_light.index(self._channel)])

    def read(self, frames: Sequence[int]) -> np.ndarray:
        is_own = self.turns.channels(frames) == self._channel
        found = np.zeros((len(frames), *self.shape[1:]), self.dtype)
        if is_own.any():
            found[is_own] = self.whole.read(np.asarray(frames)[is_own].tolist())
        return found


def turns_of(movie: LazyStack, progress: Progress, first_frame: int = 0) -> Turns | None:
    """Find frames whose light recurs in a pattern, and whose molecules the other frames don't show.

    Returns None for a movie of one laser, with or without activation flashes. `first_frame` is the movie's own number
    in its recording, so that the channels are numbered alike in any part of that.
    """
    count = min(max(min(RUN_FRAMES, RUN_PIXELS // (movie.shape[1] * movie.shape[2])), FEWEST_FRAMES), len(movie))
    if count < FEWEST_FRAMES:
        return None
    start = (len(movie) - count) // 2
    lights, crops = _read(movie, start, count, progress)
    if not np.isfinite(lights).all() or (period := _period_of(lights)) is None:
        return None
    lights = lights - _usual(lights, period)
    places = (start + np.arange(count)) % period
    profile = np.array([np.median(lights[places == place]) for place in range(period)])
    noise = np.median(np.abs(lights[period:] - lights[:-period]))
    kinds = _kinds_of(profile, LEVELS_APART * noise / np.sqrt(count / period))
    levels = np.bincount(kinds, profile) / np.bincount(kinds)
    sets = sets_of_molecules(crops, np.abs(lights[:, None] - levels).argmin(axis=1), len(levels), progress)
    if sets.max() < 1:
        return None
    pattern = _numbered(sets[kinds], first_frame)
    by_light = sorted(range(pattern.max() + 1), key=lambda channel: profile[pattern == channel].mean())
    return Turns(pattern, *_stretches(movie, profile, progress), tuple(by_light))


def _read(movie: LazyStack, start: int, count: int, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """Return the light of a run of frames, which is NaN for a blank one, and their middle."""
    window = [slice(max(n - CROP, 0) // 2, (n + CROP) // 2) for n in movie.shape[1:]]

    def part(run: slice) -> tuple[np.ndarray, np.ndarray]:
        progress.check()
        raw = movie.read(range(start + run.start, start + run.stop))
        with np.errstate(invalid="ignore"):
            return np.where(blank(raw), np.nan, light_of(raw)), raw[:, *window].copy()

    lights, crops = zip(*thread_map(part, blocks(count, movie.shape[1] * movie.shape[2], STREAM_PIXELS)), strict=True)
    return np.concatenate(lights), np.concatenate(crops)


def _period_of(lights: np.ndarray) -> int | None:
    lags = np.arange(1, len(lights) // 3 + 1)
    changes = np.array([np.std(lights[lag:] - lights[:-lag]) for lag in lags])
    repeats = changes < REPEATS * np.maximum.accumulate(changes)
    if not repeats.any():
        return None
    best = lags[repeats][changes[repeats].argmin()]  # the period, or a multiple of it
    return int(lags[(best % lags == 0) & (changes <= 1.3 * changes[best - 1])][0])


def _usual(lights: np.ndarray, period: int) -> np.ndarray:
    """Return the mean light over the period around each frame, which follows any bleaching."""
    means = np.convolve(lights, np.ones(period) / period, "valid")
    return np.interp(np.arange(len(lights)), np.arange(len(means)) + (period - 1) / 2, means)


def _kinds_of(profile: np.ndarray, least_gap: float) -> np.ndarray:
    """Number the places of a period, so that those with about the same light have the same number."""
    order = np.argsort(profile)
    is_new = np.diff(profile[order]) > max(least_gap, 0.1 * np.ptp(profile))
    return np.r_[0, np.cumsum(is_new)][np.argsort(order)]


def _numbered(pattern: np.ndarray, first_frame: int) -> np.ndarray:
    in_recording = np.roll(pattern, first_frame).tolist()
    order = sorted(set(in_recording) - {NOBODY}, key=lambda each: (-in_recording.count(each), in_recording.index(each)))
    return np.array([order.index(each) if each in order else NOBODY for each in pattern])


def _stretches(movie: LazyStack, profile: np.ndarray, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """Return the `starts` and `shifts` of `Turns`. The frames about a break in the pattern belong to no channel."""
    period = len(profile)
    length = min(period * max(2, 8 // period), len(movie))

    def shift_at(start: int) -> int:
        lights = np.nan_to_num(_read(movie, start, length, progress)[0])
        lights -= lights.mean()
        expected = profile[(start + np.arange(length) + np.arange(period)[:, None]) % period] - profile.mean()
        overlaps = expected @ lights
        size = np.linalg.norm(expected[0])
        # The pattern may be drowned in noise or may have bleached, so either its size or its shape may show it.
        is_there = overlaps.max() > size * min(0.6 * size, 0.7 * np.linalg.norm(lights))
        return int(overlaps.argmax()) if is_there else NOBODY

    shifts = {start: shift_at(start) for start in np.linspace(0, len(movie) - length, PROBES).astype(int).tolist()}
    while between := [
        (early + late) // 2
        for early, late in pairwise(sorted(shifts))
        if shifts[early] != shifts[late] and late - early > period
    ]:
        shifts |= {start: shift_at(start) for start in between}
    stretches = [(0, shifts[0])]
    for early, late in pairwise(sorted(shifts)):
        if shifts[early] != shifts[late]:
            stretches += [(max(early, stretches[-1][0]), NOBODY), (late + length, shifts[late])]
    starts, found = np.transpose(stretches)
    return np.maximum.accumulate(starts), found

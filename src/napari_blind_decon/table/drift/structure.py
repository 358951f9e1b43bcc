"""Drift from the specimen's own structure, which the molecules of different times share."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...fitting.columns import has_z, positions
from ...parallel import cached, meanwhile
from ...progress import Progress
from .blinks import FIELD, FirstSightings
from .coarse import block_offsets
from .fine import JUMP, Z_OUTLIER, TimeSegments, jumps_of
from .halves import patches_of, significance
from .jumps import with_placed_jumps
from .path import HARMLESS, NEGLIGIBLE_NM, NEGLIGIBLE_PX, Drift, in_parts, spread_of
from .smoothing import shared_part

FEWEST_BLINKS = 60
FEWEST_FRAMES = 20
MARGIN = 24  # px of the canvas beyond the molecules
MOST_BLOCKS = 48
BLOCK_POINTS = (160, 400, 1500)  # larger blocks are tried where the smaller don't match
BLOCK_FRAMES = 16  # matching a block of a full field takes a tenth as long as fitting so many frames
ENOUGH_BLOCKS = 8
BLURS = (0.5, 0.35, 0.25, 0.2, 0.16, 0.16, 0.16)  # px
SEARCHES = 2
STEPS = 2 * (SEARCHES + len(BLURS))  # of the progress: for the halves, and the whole
CLEAR = 3.0  # standard errors by which each half's path must sharpen the other half; chance seldom reaches 2
LIKELY = 1.8  # standard errors that show a drift, but not its path
LIKELY_SPREAD = 0.6  # px over which such a path must spread
WORTHWHILE = 2.5  # times its uncertainty that a drift must spread over, where that uncertainty isn't harmless


@dataclass(frozen=True)
class Structure:
    """The blinks of a table, with each one's rough offset where blocks of time can be matched."""

    blinks: FirstSightings
    side: int  # px after which the canvas wraps round
    block: np.ndarray  # of each blink
    offsets: np.ndarray  # (y, x) of each block
    is_matched: bool  # else the offsets are zero, and only a drift in z can be followed

    @classmethod
    def of(cls, blinks: FirstSightings, progress: Progress) -> Structure | None:
        """Return None where there are too few blinks to show any."""
        frames = blinks.rows["frame"]
        points = positions(blinks.rows).astype(float)
        if len(frames) < FEWEST_BLINKS or len(np.unique(frames)) < FEWEST_FRAMES:
            return None
        side = fft.next_fast_len(int(np.ptp(points, axis=0).max()) + MARGIN, real=True)
        most = np.clip(np.ptp(frames) / BLOCK_FRAMES * (FIELD / side) ** 2, ENOUGH_BLOCKS, MOST_BLOCKS)
        counts = {int(np.clip(len(frames) // each, 3, max(most * BLOCK_POINTS[0] // each, 3))) for each in BLOCK_POINTS}
        for count in sorted(counts, reverse=True):
            block = in_parts(frames, count)
            offsets = block_offsets(np.split(points, np.flatnonzero(np.diff(block)) + 1), side, progress)
            if offsets is not None:
                return cls(blinks, side, block, offsets, is_matched=True)
        return cls(blinks, side, np.zeros(len(frames), int), np.zeros((1, 2)), is_matched=False)

    def drift(self, progress: Progress) -> tuple[Drift | None, float]:
        """Return as much of a drift as two halves of the specimen bear out, and the RMS in px of what it leaves."""
        path, left = self._sideways(progress) if self.is_matched else (np.zeros((len(self._all.times), 2)), 0.0)
        uncertainty = left if path.any() else 0.0
        if has_z(self.blinks.rows):
            path = np.column_stack([path, self._in_depth(path)])
        if not path.any():
            return None, left
        drift = with_placed_jumps(Drift(self._all.times, path, uncertainty), self._all, self.blinks, self._blurs[1])
        return drift.from_start(self._all.frames[[0, -1]]), max(left, drift.uncertainty)

    def preference(self, drift: Drift, other: Drift | None) -> float:
        """Return the standard errors by which one drift makes the specimen sharper than the other, or than none."""
        return significance(self._sharpness(drift) - self._sharpness(other), self._patch)

    @cached
    def _all(self) -> TimeSegments:
        rows = self.blinks.rows
        return TimeSegments(
            positions(rows).astype(float), rows["frame"].astype(int), np.ones(len(rows), bool), self.side
        )

    @cached
    def _patch(self) -> np.ndarray:
        return patches_of(self._all.points - self.offsets[self.block])

    @cached
    def _halves(self) -> list[TimeSegments]:
        return [replace(self._all, followed=self._patch % 2 == half) for half in (0, 1)]

    @cached
    def _blurs(self) -> np.ndarray:
        return np.maximum(BLURS, 1.5 * np.median(self.blinks.rows["uncertainty"]))

    def _sharpness(self, drift: Drift | None) -> np.ndarray:
        """Return each blink's log-likelihood by the others' places, once the drift is taken out."""
        moved = self._all.points - drift.at(self._all.frames)[:, :2] if drift else self._all.points
        return np.mean([self._all.log_densities(moved, blur)[:, 0] for blur in self._blurs[[0, 2]]], axis=0)

    def _fits(self, drift: Drift | None) -> np.ndarray:
        """Return the log-likelihoods without the blinks' steps, and with them. A jump ends a blink, and has no step."""
        sharpness = self._sharpness(drift)
        return np.array([sharpness, sharpness + self.blinks.fits(drift)])

    def _followed(self, segments: TimeSegments, progress: Progress) -> Drift:
        own_block = self.block[np.searchsorted(segments.segment, np.arange(len(segments.times)))]
        anchors = self.offsets[np.clip(own_block[:, None] + [-1, 0, 1], 0, len(self.offsets) - 1)]
        path = anchors[:, 1]
        variance = 0.0
        for _ in range(SEARCHES):
            path, breaks = segments.searched(path, anchors)
            path = segments.refined(path, breaks, BLURS[0])[0]
            progress.advance()
        for blur in self._blurs:
            path, variance = segments.refined(path, breaks, blur)
            progress.advance()
        return Drift(segments.times, path, variance**0.5)

    def _support(self, paths: list[np.ndarray], fits: Callable[[Drift | None], np.ndarray]) -> tuple[float, float]:
        """Return the standard errors by which each half's path makes the other half likelier, and the paths' spread.

        `fits` gives a row of log-likelihoods for each kind of evidence, and the strongest kind counts.
        """
        mean = np.mean(paths, axis=0)
        breaks = jumps_of(mean) if mean.shape[1] == 2 else np.zeros(len(mean) - 1, bool)
        shared = _shared(np.array([mean, *paths]), breaks)
        if not shared.any():
            return 0.0, 0.0
        by_first, by_second = (fits(Drift(self._all.times, path, 0)) for path in shared[1:])
        gains = np.where(self._halves[0].followed, by_second, by_first) - fits(None)
        return max(significance(each, self._patch) for each in gains), spread_of(shared[0])

    def _sideways(self, progress: Progress) -> tuple[np.ndarray, float]:
        """Return the path in y and x, which is zero unless it is clear and helps, and the RMS of what it leaves."""
        first, second = self._halves
        with meanwhile(lambda: self._followed(second, progress.quiet())) as other:
            halves = [_resampled(each, self._all.times) for each in (self._followed(first, progress), other())]
        support, spread = self._support(halves, self._fits)
        if support <= CLEAR:
            return np.zeros_like(halves[0]), spread if support > LIKELY and spread > LIKELY_SPREAD else 0.0
        path, uncertainty = self._agreed(self._followed(self._all, progress), halves)
        least = WORTHWHILE * uncertainty if uncertainty > HARMLESS else max(uncertainty, NEGLIGIBLE_PX)
        return (path, uncertainty) if spread_of(path) > least else (np.zeros_like(path), spread_of(path))

    @staticmethod
    def _agreed(whole: Drift, halves: list[np.ndarray]) -> tuple[np.ndarray, float]:
        """Return the part of the whole's path that the halves share, and its uncertainty."""
        paths = np.array([whole.path, *halves])
        paths[1:] -= np.median(paths[1:] - paths[0], axis=1, keepdims=True)
        # The halves' difference shows errors that a path's own scatter doesn't.
        apart = np.linalg.norm(paths[1] - paths[2], axis=1)
        apart = np.minimum(apart, np.quantile(apart, 0.98))  # the halves may put a jump some frames apart
        # Where one of the three has leapt onto the wrong structure, or too early, the other two outvote it.
        middle = np.median(paths, axis=0)
        paths = np.where(np.linalg.norm(paths - middle, axis=2, keepdims=True) > JUMP, middle, paths)
        path = _shared(paths, jumps_of(paths[0]))[0]
        uncertainty = math.hypot(whole.uncertainty, np.sqrt(np.mean(apart**2)) / 2, spread_of(path - paths[0]))
        return path, uncertainty

    def _in_depth(self, path: np.ndarray) -> np.ndarray:
        """Return the drift in z that goes with a path in y and x, which is zero unless it is clear."""
        times = self._all.times
        z_nm = self.blinks.rows["z"].astype(float)
        moved = self._all.points - path[self._all.segment]
        around = self._all.neighbours(moved)
        jumps = jumps_of(path)

        def line(segments: TimeSegments) -> np.ndarray:
            between = (times[:-1] + times[1:])[jumps] / 2
            breaks = np.diff(np.searchsorted(between, segments.times)) > 0
            return np.interp(times, segments.times, segments.in_depth(moved, breaks, z_nm))[:, None]

        def fits(drift: Drift | None) -> np.ndarray:
            level = z_nm - drift.at(self._all.frames)[:, 0] if drift else z_nm
            return -np.log1p((self._all.heights(moved, level, around) / Z_OUTLIER) ** 2)[None]

        halves = [line(half) for half in self._halves]
        if self._support(halves, fits)[0] <= CLEAR:
            return np.zeros(len(times))
        drift = _shared(np.array([line(self._all), *halves]), jumps)[0, :, 0]
        return drift * (drift.std() > NEGLIGIBLE_NM)


def _resampled(drift: Drift, times: np.ndarray) -> np.ndarray:
    """Return the path at other times, which lie on either side of a jump and never on the way."""
    place = np.interp(times, drift.frames, np.arange(len(drift.frames)))
    is_jumping = np.r_[jumps_of(drift.path), False][place.astype(int)]
    return np.where(is_jumping[:, None], drift.path[np.rint(place).astype(int)], drift.at(times))


def _shared(paths: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """Reduce the paths of the whole and of both halves to what they share, along the main direction and across it."""
    axes = np.linalg.eigh(np.atleast_2d(np.cov(paths[0].T)))[1]
    lines = np.moveaxis(paths @ axes, 2, 0)
    return np.stack([shared_part(each, breaks) for each in lines], axis=2) @ axes.T

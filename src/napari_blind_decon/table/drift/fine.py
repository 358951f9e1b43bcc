"""The drift of each short segment of time: where its molecules are likeliest, by the image of the other segments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...parallel import thread_map
from .loops import add_spots, sampled, viterbi_step
from .path import in_parts
from .smoothing import smoothed

MOST_SEGMENTS = 2000
SEGMENT_POINTS = 5
FLOOR = 0.3  # of the mean density; so much of the specimen may be missing from the image
FINE_SIGMA = 1.3  # fine pixels, of a point's blur
LARGEST_IMAGE = 2048  # fine pixels, of an image's side
SEARCH_STEP = 0.5  # px
SEARCH_BLUR = 0.45  # px
SEARCH = np.array(list(np.ndindex(9, 9))) - 4  # steps about each block's offset
SEARCHED_POINTS = 20  # of a segment
STEP_COST = 5.0  # log-likelihood for each px moved
JUMP_COST = 14.0  # the most that any move costs
JUMP = 1.0  # px that make a jump
Z_BLUR = 0.6  # px
Z_OUTLIER = 150.0  # nm
Z_DENSITY = 0.08  # points in a px², below which a place has no height to compare with
IN_PLACE = np.zeros((1, 2))
AROUND = np.array(list(np.ndindex(3, 3))) - 1.0


class Density:
    """A blurred image of points, on a canvas that wraps round after `side` px."""

    def __init__(self, points: np.ndarray, blur: float, side: int, weights: np.ndarray | None = None) -> None:
        self._zoom = max(min(round(FINE_SIGMA / blur), LARGEST_IMAGE // side), 1)
        self._image = np.zeros((side * self._zoom,) * 2, np.float32)
        weights = np.ones(len(points)) if weights is None else weights
        add_spots(self._image, np.ascontiguousarray(points * self._zoom), weights * self._zoom**2, blur * self._zoom)

    def at(self, points: np.ndarray, offsets: np.ndarray = IN_PLACE) -> np.ndarray:
        """Return the points in a px² at each offset from each of these points."""
        return sampled(self._image, np.ascontiguousarray(points * self._zoom), offsets * self._zoom)


@dataclass(frozen=True)
class TimeSegments:
    """Points in order of time. Even segments are laid on the image of the odd ones, and the other way round.

    All points make the images, but only those that are `followed` place their segment.
    """

    points: np.ndarray
    frames: np.ndarray
    followed: np.ndarray  # a mask
    side: int  # px after which the canvas wraps round

    @cached_property
    def segment(self) -> np.ndarray:
        """Return the index of each point's segment."""
        frames = self.frames[self.followed]
        part = in_parts(frames, min(len(frames) // SEGMENT_POINTS, MOST_SEGMENTS))
        return np.searchsorted(frames[np.flatnonzero(np.diff(part)) + 1], self.frames, "right")

    @cached_property
    def times(self) -> np.ndarray:
        """Return the mean frame of each segment."""
        return self._means(self.frames[self.followed])

    def searched(self, path: np.ndarray, anchors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the likeliest path near each segment's `anchors`, by Viterbi's method, and where it jumps."""
        points = self.points[self.followed]
        segment = self.segment[self.followed]
        starts = np.searchsorted(segment, np.arange(len(path) + 1))
        floor = self._floor(SEARCH_BLUR)
        densities = self._densities(self.points - path[self.segment], SEARCH_BLUR)
        steps = np.rint(anchors / SEARCH_STEP)
        is_new = np.r_[True, np.any(steps[1:] != steps[:-1], axis=(1, 2))]
        states, choices = list[np.ndarray](), list[np.ndarray]()
        for n in range(len(path)):
            states.append(_states_near(steps[n]) if is_new[n] else states[-1])
            own = states[n]
            before = states[max(n - 1, 0)]
            if n == 0:
                score = np.zeros(len(own))
            if is_new[n] or is_new[n - 1]:
                apart = np.hypot(*(np.subtract.outer(a, b) for a, b in zip(own.T, before.T, strict=True)))
                cost = np.minimum(STEP_COST * apart, JUMP_COST)
            some = points[starts[n] : starts[n + 1]][:SEARCHED_POINTS]
            evidence = np.log(densities[n % 2].at(some, -own) + floor).sum(axis=0)
            choices.append(np.empty(len(own), np.int16))
            score = viterbi_step(score, cost, evidence, choices[-1])
        best = score.argmax()
        found = np.empty_like(path)
        for n in range(len(path) - 1, -1, -1):
            found[n] = states[n][best]
            best = choices[n][best]
        return found, jumps_of(found)

    def refined(self, path: np.ndarray, breaks: np.ndarray, blur: float) -> tuple[np.ndarray, float]:
        """Return the path after one Newton step on an image of that `blur`, smoothed, and its variance."""
        step = 0.7 * blur
        around = self.log_densities(self.points - path[self.segment], blur, step * AROUND).reshape(-1, 3, 3)
        slopes = np.column_stack([around[:, 2, 1] - around[:, 0, 1], around[:, 1, 2] - around[:, 1, 0]]) / (2 * step)
        mean = around.mean(axis=0)
        bend = np.array([-1, 2, -1])
        tilt = np.array([1, 0, -1])
        cross = -tilt @ mean @ tilt / 4
        strengths, axes = np.linalg.eigh(np.array([[mean[:, 1] @ bend, cross], [cross, mean[1] @ bend]]) / step**2)
        # Points that aren't in place yet show little curvature, and a step by that alone would have no bound.
        strengths = np.maximum(strengths, np.maximum(0.5 * np.var(slopes @ axes, axis=0), 0.03 * strengths[1]) + 1e-3)
        seen = path @ axes - np.column_stack(list(map(self._means, (slopes @ axes / strengths).T)))
        curves, variances = zip(*(smoothed(line, breaks) for line in seen.T), strict=True)
        return np.column_stack(curves) @ axes.T, sum(variances)

    def in_depth(self, moved: np.ndarray, breaks: np.ndarray, z_nm: np.ndarray) -> np.ndarray:
        """Return the drift in z: how far each segment's molecules lie above the others' at the same places."""
        drift = np.zeros(len(self.times))
        around = self.neighbours(moved)
        is_known = around > Z_DENSITY
        for limit in (4 * Z_OUTLIER, 2 * Z_OUTLIER, *[Z_OUTLIER] * 4):
            above = self.heights(moved, z_nm - drift[self.segment], around)
            counted = max(np.mean(is_known & (abs(above) < limit)), 0.3)
            drift = smoothed(drift + self._means(np.clip(above, -limit, limit)) / counted, breaks)[0]
        return drift

    def neighbours(self, moved: np.ndarray) -> np.ndarray:
        """Return the density of the points that each followed point's height is compared with."""
        return self._crossed(moved, Z_BLUR)[:, 0]

    def heights(self, moved: np.ndarray, z_nm: np.ndarray, around: np.ndarray) -> np.ndarray:
        """Return how far each followed point lies above its `neighbours`, or 0 where it has none."""
        level = self._crossed(moved, Z_BLUR, weights=z_nm)[:, 0] / np.maximum(around, Z_DENSITY)
        return np.where(around > Z_DENSITY, z_nm[self.followed] - level, 0)

    def log_densities(self, moved: np.ndarray, blur: float, offsets: np.ndarray = IN_PLACE) -> np.ndarray:
        """Return the log-likelihood of each followed point at each offset, where all points lie at `moved`."""
        return np.log(self._crossed(moved, blur, offsets) + self._floor(blur))

    def log_densities_at(self, moved: np.ndarray, tried: list[np.ndarray], blur: float) -> np.ndarray:
        """Return the log-likelihood of every point at each of the `tried` places, where the others lie at `moved`."""
        densities = self._densities(moved, blur)
        is_odd = self.segment % 2 == 1
        values = [np.where(is_odd, densities[1].at(each)[:, 0], densities[0].at(each)[:, 0]) for each in tried]
        return np.log(np.array(values) + self._floor(blur))

    def _crossed(
        self, moved: np.ndarray, blur: float, offsets: np.ndarray = IN_PLACE, weights: np.ndarray | None = None
    ) -> np.ndarray:
        values = np.empty((self.followed.sum(), len(offsets)))
        parity = self.segment[self.followed] % 2
        for fold, density in enumerate(self._densities(moved, blur, weights)):
            values[parity == fold] = density.at(moved[self.followed][parity == fold], offsets)
        return values

    def _densities(self, moved: np.ndarray, blur: float, weights: np.ndarray | None = None) -> list[Density]:
        """Return the image that the even segments are laid on, and the one for the odd."""

        def of(mask: np.ndarray) -> Density:
            return Density(moved[mask], blur, self.side, None if weights is None else weights[mask])

        return list(thread_map(of, [self.segment % 2 != fold for fold in (0, 1)]))

    def _floor(self, blur: float) -> float:
        return FLOOR * len(self.points) / 2 / self._area + 0.05 / (2 * np.pi * blur**2)

    @cached_property
    def _area(self) -> float:
        return float(np.prod(np.ptp(self.points, axis=0) + 1))

    def _means(self, values: np.ndarray) -> np.ndarray:
        segment = self.segment[self.followed]
        return np.bincount(segment, values) / np.bincount(segment)


def jumps_of(path: np.ndarray) -> np.ndarray:
    """Return a mask of the steps of a path that are jumps."""
    return np.linalg.norm(np.diff(path[:, :2], axis=0), axis=1) > JUMP


def _states_near(steps: np.ndarray) -> np.ndarray:
    places = np.unique((steps[:, None] + SEARCH) @ [1, 1j])
    return SEARCH_STEP * np.column_stack([places.real, places.imag])

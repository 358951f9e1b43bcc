"""Compiled matched filter, whose peaks show where the residual may hold another molecule."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import inner
from .lanes import LANES, any_above, load, same, store
from .moves import overlap_at
from .spot import Spot
from .workspace import Workspace, put

FAINTEST_TAP = 0.04  # of the spot's peak; fainter pixels add next to nothing to its SNR


class Matcher(NamedTuple):
    """Its images are laid out like the workspace's."""

    offsets: np.ndarray  # of the spot's bright pixels in such an image, flattened
    taps: np.ndarray  # the spot's values there, and their squares
    weight: np.ndarray  # each pixel's inverse variance, as the smoothed frame suggests it; 0 in the border
    weighted: np.ndarray
    score: np.ndarray  # the SNR of a molecule at each pixel
    scale: np.ndarray  # the counts of one whose SNR is 1
    tried: np.ndarray  # mask of the pixels where one was added in vain
    peaks: np.ndarray  # room for flat indices

    @classmethod
    def of(cls, spot: Spot, work: Workspace) -> Matcher:
        rows, columns = np.indices(spot.pattern.shape) - len(spot.pattern) // 2
        top, bottom, left, right = spot.core
        bright = np.abs(spot.pattern) > FAINTEST_TAP * spot.pattern.max()
        bright &= (top < rows) & (rows < bottom) & (left < columns) & (columns < right)
        shape, taps = work.residual.shape, spot.pattern[bright]
        images = np.zeros((4, *shape), np.float32)
        offsets = (rows * shape[1] + columns)[bright]
        room = np.zeros(shape, bool), np.empty(work.residual.size, int)
        return cls(offsets, np.array([taps, taps**2]), images[0], images[1], images[2], images[3], *room)


@inner
def _correlate(work: Workspace, image: np.ndarray, offsets: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    for y in range(work.height):
        start = (work.border + y) * image.shape[1] + work.border
        for p in range(start, start + work.width, 4 * LANES):
            a = b = c = d = same(0)
            for n in range(len(taps)):
                tap, q = same(taps[n]), p + offsets[n]
                a, b = a + tap * load(image, q), b + tap * load(image, q + LANES)
                c, d = c + tap * load(image, q + 2 * LANES), d + tap * load(image, q + 3 * LANES)
            store(out, p, a)
            store(out, p + LANES, b)
            store(out, p + 2 * LANES, c)
            store(out, p + 3 * LANES, d)


@inner
def _multiply(work: Workspace, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for y in range(work.height):
        start = (work.border + y) * out.shape[1] + work.border
        for p in range(start, start + work.width + 1, LANES):
            store(out, p, load(a, p) * load(b, p))


@inner
def begin_frame(work: Workspace, matcher: Matcher, weight: np.ndarray) -> None:
    put(work, weight, matcher.weight)
    _correlate(work, matcher.weight, matcher.offsets, matcher.taps[1], matcher.scale)
    for y in range(work.border, work.border + work.height):
        scale, tried = matcher.scale[y, work.border :], matcher.tried[y, work.border :]
        for x in range(work.width):
            scale[x] = np.float32(1) / np.sqrt(scale[x] + np.float32(1e-20))
        for x in range(work.width):
            tried[x] = False
        for x in range(work.width, work.width + LANES):
            scale[x] = 0


@inner
def find_peaks(work: Workspace, spot: Spot, matcher: Matcher, least: float) -> int:
    """List the summits of the residual's score that pass `least`, and weren't tried yet. Returns how many."""
    score, count, end = matcher.score, 0, work.border + work.width
    _multiply(work, matcher.weight, work.residual, matcher.weighted)
    _correlate(work, matcher.weighted, matcher.offsets, matcher.taps[0], score)
    _multiply(work, score, matcher.scale, score)
    for v in range(work.border, work.border + work.height):
        for first in range(work.border, end, LANES):
            if any_above(load(score, v * score.shape[1] + first), same(least)):
                for u in range(first, min(first + LANES, end)):
                    own = score[v, u]
                    rival = max(max(score[v, u - 1], score[v, u + 1]), max(score[v - 1, u], score[v + 1, u]))
                    if own > least and own >= rival and not matcher.tried[v, u] and _is_summit(work, spot, score, v, u):
                        matcher.peaks[count] = v * score.shape[1] + u
                        count += 1
    return count


@inner
def _is_summit(work: Workspace, spot: Spot, score: np.ndarray, y: int, x: int) -> bool:
    """Whether no higher score nearby could be the cause of this one, through a ring or a second lobe."""
    reach, own = max(spot.core[1] - spot.core[0], spot.core[3] - spot.core[2]) - 2, score[y, x]
    low = work.border
    for near in (1, reach):
        for v in range(max(y - near, low), min(y + near + 1, low + work.height)):
            line = score[v, max(x - near, low) : min(x + near + 1, low + work.width)]
            for n in range(len(line)):
                if line[n] > own and (
                    near == 1 or 2 * overlap_at(spot.overlap, v - y, max(-near, low - x) + n) * line[n] > own
                ):
                    return False
    return True


@inner
def vertex(before: float, at: float, after: float) -> float:
    """Of the parabola through a summit and its two neighbours, in px from the summit."""
    if before == 0 or after == 0:  # beyond the frame, where the molecule itself may be
        return 0.0
    return min(max((before - after) / (2 * (before + after - 2 * at) - 1e-9), -0.45), 0.45)

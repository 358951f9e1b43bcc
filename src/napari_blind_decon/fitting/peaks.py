"""Compiled matched filter, whose peaks show where the residual may hold another molecule."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import inner, shared
from .lanes import LANES, any_above, load, same, store
from .moves import overlap_at
from .spot import OUTSIDE, Spot
from .workspace import Box, Workspace, put

FAINTEST_TAP = 0.04  # of the spot's peak; fainter pixels add next to nothing to its SNR


class Matcher(NamedTuple):
    """A matcher holds the matched filter's templates and images, which are laid out like the workspace's."""

    offsets: np.ndarray  # of the templates' bright pixels in such an image, flattened
    taps: np.ndarray  # their values there, and the squares
    bounds: np.ndarray  # where each template's taps start
    area: Box  # that is searched; it reaches past the frame where a lobe may come in from there
    weight: np.ndarray  # each pixel's inverse variance, as the smoothed frame suggests it; 0 in the border
    weighted: np.ndarray
    score: np.ndarray  # the SNR of a molecule at each pixel
    rival: np.ndarray  # room for another template's
    best: np.ndarray  # the template that gives the score
    scales: np.ndarray  # for each template, the counts of a molecule whose SNR is 1
    tried: np.ndarray  # mask of the pixels where one was added in vain
    peaks: np.ndarray  # room for flat indices

    @classmethod
    def of(cls, spot: Spot, work: Workspace) -> Matcher:
        templates = spot.templates
        shape = work.residual.shape
        margin = spot.outside - OUTSIDE
        places = np.indices(templates.shape)
        top, bottom, left, right = spot.core
        rows, columns = places[1:] - len(spot.pattern) // 2
        faintest = FAINTEST_TAP * min(len(templates), 3)
        bright = np.abs(templates) > faintest * templates.max(axis=(1, 2), keepdims=True)
        bright &= (top < rows) & (rows < bottom) & (left < columns) & (columns < right)
        taps = templates[bright]
        images = np.zeros((5 + len(templates), *shape), np.float32)
        return cls(
            (rows * shape[1] + columns)[bright],
            np.array([taps, taps**2]),
            np.searchsorted(places[0][bright], np.arange(len(templates) + 1)),
            (work.border - margin, work.border - margin, work.height + 2 * margin, work.width + 2 * margin),
            *(images[0], images[1], images[2], images[3], images[4], images[5:]),
            np.zeros(shape, bool),
            np.empty(work.residual.size, int),
        )


@inner
def _correlate(matcher: Matcher, image: np.ndarray, template: int, power: int, out: np.ndarray) -> None:
    (top, left, height, width), offsets, taps = matcher.area, matcher.offsets, matcher.taps[power - 1]
    for y in range(top, top + height):
        start = y * image.shape[1] + left
        for p in range(start, start + width, 4 * LANES):
            a = b = c = d = same(0)
            for n in range(matcher.bounds[template], matcher.bounds[template + 1]):
                tap, q = same(taps[n]), p + offsets[n]
                a, b = a + tap * load(image, q), b + tap * load(image, q + LANES)
                c, d = c + tap * load(image, q + 2 * LANES), d + tap * load(image, q + 3 * LANES)
            store(out, p, a)
            store(out, p + LANES, b)
            store(out, p + 2 * LANES, c)
            store(out, p + 3 * LANES, d)


@inner
def _multiply(area: Box, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for y in range(area[0], area[0] + area[2]):
        start = y * out.shape[1] + area[1]
        for p in range(start, start + area[3] + 1, LANES):
            store(out, p, load(a, p) * load(b, p))


@inner
def begin_frame(work: Workspace, matcher: Matcher, weight: np.ndarray) -> None:
    put(work, weight, matcher.weight)
    top, left, height, width = matcher.area
    for template in range(len(matcher.scales)):
        _correlate(matcher, matcher.weight, template, 2, matcher.scales[template])
        for y in range(top, top + height):
            scale, tried = matcher.scales[template, y, left:], matcher.tried[y, left:]
            for x in range(width):
                scale[x] = np.float32(1) / np.sqrt(scale[x] + np.float32(1e-20))
            for x in range(width):
                tried[x] = False
            for x in range(width, width + LANES):
                scale[x] = 0


@inner
def _score(work: Workspace, matcher: Matcher) -> None:
    top, left, height, width = area = matcher.area
    _multiply(area, matcher.weight, work.residual, matcher.weighted)
    for template in range(len(matcher.scales)):
        own = matcher.rival if template else matcher.score
        _correlate(matcher, matcher.weighted, template, 1, own)
        _multiply(area, own, matcher.scales[template], own)
        for y in range(top, top + height * (len(matcher.scales) > 1)):
            new, score, best = own[y, left:], matcher.score[y, left:], matcher.best[y, left:]
            for x in range(width):
                best[x] = np.float32(template) if new[x] >= score[x] else best[x]
                score[x] = max(score[x], new[x])


@shared
def find_peaks(work: Workspace, spot: Spot, matcher: Matcher, least: float) -> int:
    """List the summits of the residual's score that pass `least`, and weren't tried yet. Returns how many."""
    _score(work, matcher)
    score, count, (top, left, height, width) = matcher.score, 0, matcher.area
    for v in range(top, top + height):
        for first in range(left, left + width, LANES):
            if any_above(load(score, v * score.shape[1] + first), same(least)):
                for u in range(first, min(first + LANES, left + width)):
                    own = score[v, u]
                    rival = max(max(score[v, u - 1], score[v, u + 1]), max(score[v - 1, u], score[v + 1, u]))
                    if own > least and own >= rival and not matcher.tried[v, u] and _is_summit(spot, matcher, v, u):
                        matcher.peaks[count] = v * score.shape[1] + u
                        count += 1
    return count


@inner
def _is_summit(spot: Spot, matcher: Matcher, y: int, x: int) -> bool:
    """Return whether no higher score nearby could be the cause of this one, through a ring or a second lobe."""
    score, (low, _, height, width) = matcher.score, matcher.area
    reach, own = max(spot.core[1] - spot.core[0], spot.core[3] - spot.core[2]) - 2, score[y, x]
    for near in (1, reach):
        for v in range(max(y - near, low), min(y + near + 1, low + height)):
            line = score[v, max(x - near, low) : min(x + near + 1, low + width)]
            for n in range(len(line)):
                if line[n] > own and (
                    near == 1 or 2 * overlap_at(spot.overlap, v - y, max(-near, low - x) + n) * line[n] > own
                ):
                    return False
    return True


@inner
def vertex(before: float, at: float, after: float) -> float:
    """Return the vertex of the parabola through a summit and its two neighbours, in px from the summit."""
    if before == 0 or after == 0:  # beyond the frame, where the molecule itself may be
        return 0.0
    return min(max((before - after) / (2 * (before + after - 2 * at) - 1e-9), -0.45), 0.45)

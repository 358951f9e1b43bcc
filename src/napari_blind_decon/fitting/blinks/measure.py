"""What each frame by itself says of a blink, while all other blinks stay as they are."""

from __future__ import annotations

import numpy as np

from ...compiled import inner, outer
from ...model.deviance import variance_between
from ..details import width_along
from ..lanes import LANES, larger, load, same, store, total
from ..spot import COUNTS, X, Y
from .group import AREA, CURVATURES, END, FIRST, STRIDE, VIEWS, Group, Views
from .planes import exchange, fill, lay_out, multiply, target_of


@inner
def _fill_curvatures(views: Views, group: Group) -> None:
    """Put the first member's second derivatives, by y, by x and by both, into the planes after its own."""
    planes, area, stride = group.planes, group.layout[AREA], group.layout[STRIDE]
    after = group.parameters.shape[1] * area
    for p in range(after, after + CURVATURES * area, LANES):
        store(planes, p, same(0))
    for v in range(group.layout[VIEWS]):
        span, half = group.spans[0, v], same(0.5 * views[v].matrix[1, 1])
        for row in range(span[0] + 1, span[1] - 1):
            for p in range(row * stride + span[2], row * stride + span[3], LANES):
                q = COUNTS * area + p
                twice = same(2) * load(planes, q)
                store(planes, after + p, load(planes, q - stride) + load(planes, q + stride) - twice)
                store(planes, after + area + p, load(planes, q - 1) + load(planes, q + 1) - twice)
                store(planes, after + 2 * area + p, half * (load(planes, p - 1) - load(planes, p + 1)))
            for k in range(CURVATURES):
                planes[after + k * area + row * stride + span[2]] = 0
                planes[after + k * area + row * stride + span[3] - 1] = 0


@inner
def _rise(views: Views, group: Group, target: int, counts: float) -> float:
    """Return what a frame's deviance would rise by without so many counts of the first member."""
    planes, area, stride, rise, light = group.planes, group.layout[AREA], group.layout[STRIDE], same(0), same(counts)
    for v in range(group.layout[VIEWS]):
        span, slope, least = group.spans[0, v], views[v].work.slope, same(views[v].work.least)
        third, growth = same(slope / 3), same(slope)
        for row in range(span[0], span[1]):
            for p in range(row * stride + span[2], row * stride + span[3], LANES):
                error, weight = load(planes, target * area + p), load(planes, (target + 1) * area + p)
                variance = same(1) / larger(weight, same(1e-30)) + growth * error
                without = error + light * load(planes, COUNTS * area + p)
                rise += without * without / larger(variance_between(without, variance, third), least)
                rise = rise - error * error / larger(variance_between(error, variance, third), least)
    return total(rise)


@outer
def measure_all(
    views: Views,
    group: Group,
    parameters: np.ndarray,
    first: np.ndarray,
    end: np.ndarray,
    counts: np.ndarray,
    gram: np.ndarray,
    slopes: np.ndarray,
    rises: np.ndarray,
    widths: np.ndarray,
) -> None:
    """Fill each sighting's Gram matrix, its products with the residual and its rise in deviance, and each blink's σ.

    The curvatures are among the planes if `slopes` has room for them. Without `counts`, there are no rises.
    """
    each, done, own = slopes.shape[1], 0, group.gram[0, 0]
    for blink in range(len(parameters)):
        group.window[FIRST], group.window[END] = first[blink], end[blink]
        for k in range(parameters.shape[1]):
            group.parameters[0, k] = parameters[blink, k]
        lay_out(views, group, group.parameters[:1])
        fill(views, group, 0)
        exchange(views, group, False)
        if each > parameters.shape[1]:
            _fill_curvatures(views, group)
        for axis in (Y, X):
            widths[blink, axis] = width_along(views[0].spot.widths, views[0].work.amounts, axis)
        for t in range(first[blink], end[blink]):
            target = target_of(group.layout, group.window, t)
            multiply(group.planes, group.layout, group.spans, each, target, 0, 0, own)
            for i in range(each):
                slopes[done, i] = own[each, i]
                for j in range(i + 1):
                    gram[done, i, j] = gram[done, j, i] = own[i, j]
            if len(counts):
                rises[done] = _rise(views, group, target, counts[done])
            done += 1

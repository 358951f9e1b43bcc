"""Compiled images of a group's members in each view, and their products with the frames."""

from __future__ import annotations

import math

import numpy as np

from ...compiled import inner
from ...model.view_map import POWERS
from ..imaging import profile
from ..lanes import LANES, load, same, store
from ..patch import weighted_sums
from ..spot import COUNTS, FIRST_SHAPE, X, Y
from ..workspace import BASIS, padded
from .group import AREA, END, FIRST, FRAMES_AT, SIZE, STRIDE, VIEWS, Group, Views

_WITHIN = np.repeat(np.array([1, 0], np.float32), LANES)  # from place n on, it rules out the last n lanes
_FAR = 2**30


@inner
def _place_in(terms: np.ndarray, origin: np.ndarray, y: float, x: float) -> tuple[float, float]:
    down, right, row, column = (y - origin[0]) / origin[2], (x - origin[1]) / origin[2], 0.0, 0.0
    for n in range(len(terms)):
        amount = down ** np.uint8(POWERS[n, 0]) * right ** np.uint8(POWERS[n, 1])
        row, column = row + amount * terms[n, Y], column + amount * terms[n, X]
    return row, column


@inner
def lay_out(views: Views, group: Group, places: np.ndarray) -> bool:
    """Set the boxes that hold the cores of blinks at these places. Returns whether there is room for them."""
    rows, stride = 0, LANES
    for v in range(group.layout[VIEWS]):
        view, top, bottom, left, right = views[v], _FAR, -_FAR, _FAR, -_FAR
        core, (_, height, width) = view.spot.core, view.residual.shape
        for m in range(len(places)):
            y, x = _place_in(view.terms, view.origin, places[m, Y], places[m, X])
            row, column = math.floor(y + 0.5), math.floor(x + 0.5)
            top, bottom = min(top, row + core[0]), max(bottom, row + core[1])
            left, right = min(left, column + core[2]), max(right, column + core[3])
        top, left = max(top, 0), max(left, 0)
        height, width = min(bottom + 1, height) - top, min(right + 1, width) - left
        if min(height, width) <= 0:
            height = width = 0
        if (BASIS + view.spot.parameters) * height * padded(width) > len(view.work.planes):
            return False
        box = group.boxes[v]
        box[0], box[1], box[2], box[3], box[4] = top, left, height, width, rows
        rows, stride = rows + height, max(stride, padded(width))
    group.layout[AREA], group.layout[STRIDE] = rows * stride, stride
    planes = group.layout[FRAMES_AT] + 2 * (group.window[END] - group.window[FIRST])
    return planes * rows * stride <= len(group.planes)


@inner
def fill(views: Views, group: Group, m: int) -> None:
    """Fill a member's planes, one for each parameter. The first view's workspace keeps the amounts of its modes."""
    blink, planes, molecule, count = group.parameters[m], group.planes, group.molecule, group.layout[VIEWS]
    area, stride, columns = group.layout[AREA], group.layout[STRIDE], len(blink)
    for v in range(count - 1, -1, -1):
        view, box, span = views[v], group.boxes[v], group.spans[m, v]
        own, shapes, matrix = view.work.planes, view.spot.parameters - FIRST_SHAPE, view.matrix
        molecule[Y], molecule[X] = _place_in(view.terms, view.origin, blink[Y], blink[X])
        for k in range(shapes):
            molecule[FIRST_SHAPE + k] = blink[view.shapes_at + k]
        profile(view.work, view.spot, molecule, 0, (box[0], box[1], box[2], box[3]))
        for k in range(4):
            span[k] = view.work.spans[0, k] + (box[4] if k < 2 else 0)
        share = same(1.0 if count == 1 else blink[-1] if v else 1 - blink[-1])
        yy, yx, xy, xx = same(matrix[0, 0]), same(matrix[0, 1]), same(matrix[1, 0]), same(matrix[1, 1])
        own_stride = padded(box[3])
        own_area = box[2] * own_stride
        for u in range(span[2], span[3], LANES):
            within = load(_WITHIN, max(LANES + u - box[3], 0))
            part = share * within
            for row in range(span[0], span[1]):
                p, q = m * columns * area + row * stride + u, BASIS * own_area + (row - box[4]) * own_stride + u
                by_y, by_x, image = load(own, q), load(own, q + own_area), load(own, q + COUNTS * own_area)
                store(planes, p + Y * area, part * (yy * by_y + xy * by_x))
                store(planes, p + X * area, part * (yx * by_y + xx * by_x))
                store(planes, p + COUNTS * area, part * image)
                if count > 1:
                    for k in range(FIRST_SHAPE, columns - 1):
                        store(planes, p + k * area, same(0))
                    store(planes, p + (columns - 1) * area, same(2 * v - 1) * within * image)
                for k in range(shapes):
                    store(planes, p + (view.shapes_at + k) * area, part * load(own, q + (FIRST_SHAPE + k) * own_area))


@inner
def target_of(layout: np.ndarray, window: np.ndarray, frame: int) -> int:
    """Return the plane that holds what the members have to explain in a frame. Its weight is the next one."""
    return layout[FRAMES_AT] + 2 * (frame - window[FIRST])


@inner
def exchange(views: Views, group: Group, writing: bool) -> None:
    """Copy the window's residual and weight into their planes or, if `writing`, the residual back."""
    planes, area, stride = group.planes, group.layout[AREA], group.layout[STRIDE]
    for v in range(group.layout[VIEWS]):
        residual, weight, box = views[v].residual, views[v].weight, group.boxes[v]
        _, height, width = residual.shape
        for t in range(group.window[FIRST], group.window[END]):
            for row in range(box[2]):
                p = target_of(group.layout, group.window, t) * area + (box[4] + row) * stride
                q = (t * height + box[0] + row) * width + box[1]
                for u in range(0, box[3], LANES):
                    within, value = load(_WITHIN, max(LANES + u - box[3], 0)), load(residual, q + u)
                    if writing:
                        store(residual, q + u, value + within * (load(planes, p + u) - value))
                    else:
                        store(planes, p + u, value)
                        store(planes, p + area + u, within * load(weight, q + u))


@inner
def add_light(group: Group, sign: float) -> None:
    """Add the members' light, times `sign`, to the window's targets."""
    planes, area, stride, window = group.planes, group.layout[AREA], group.layout[STRIDE], group.window
    for m in range(group.layout[SIZE]):
        image = (m * group.parameters.shape[1] + COUNTS) * area
        for t in range(max(group.extents[m, FIRST], window[FIRST]), min(group.extents[m, END], window[END])):
            target, counts = target_of(group.layout, window, t) * area, same(sign * group.counts[m, t])
            for v in range(group.layout[VIEWS]):
                span = group.spans[m, v]
                for row in range(span[0], span[1]):
                    for p in range(row * stride + span[2], row * stride + span[3], LANES):
                        store(planes, target + p, load(planes, target + p) + counts * load(planes, image + p))


@inner
def multiply(
    planes: np.ndarray, layout: np.ndarray, spans: np.ndarray, each: int, target: int, m: int, n: int, out: np.ndarray
) -> None:
    """Fill `out` with one frame's products of two members that have `each` planes, summed over the views.

    For a member with itself, only the lower triangle is sure to be filled, and the `target` is a further row.
    """
    rows = each + (m == n)
    for v in range(layout[VIEWS]):
        a, b = spans[m, v], spans[n, v]
        shared = max(a[0], b[0]), min(a[1], b[1]), max(a[2], b[2]), min(a[3], b[3])
        for i in range(0, rows, 2):
            first, second = m * each + i if i < each else target, m * each + i + 1 if i + 1 < each else target
            for j in range(0, min(i + 2, each) if m == n else each, 4):
                sums = weighted_sums(
                    planes, layout[AREA], layout[STRIDE], shared, target + 1, first, second, n * each + j
                )
                for k in range(4):
                    out[i, j + k] = sums[k] + (out[i, j + k] if v else 0.0)
                    out[i + 1, j + k] = sums[4 + k] + (out[i + 1, j + k] if v else 0.0)

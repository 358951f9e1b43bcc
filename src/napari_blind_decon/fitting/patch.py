"""Compiled steps on one box of a frame: fitting a few molecules jointly."""

from __future__ import annotations

import math

import numpy as np

from ..compiled import inner, shared
from ..model.deviance import variance_between, weight_of
from .imaging import profile
from .lanes import LANES, larger, load, same, store, total
from .spot import COUNTS, FIRST_SHAPE, Spot, X, Y
from .workspace import BASIS, ERROR, TARGET, VARIANCE, WEIGHT, Box, Workspace, padded

MOST_STEPS = 12
SMALL_GAIN = 0.3  # of χ²; after a step that promises less, a molecule is within a fraction of its uncertainty
LONGEST_SHAPE_STEP = 0.6
HOPE = 3.0  # a fit seldom gains more than this many times what its next step promises
STEP, STIFFNESS = 0, 1  # the workspace's vectors


@inner
def bounding_box(work: Workspace, molecules: np.ndarray, core: np.ndarray) -> Box:
    """Return the box of the frame's pixels that holds the molecules' cores."""
    top, bottom, left, right = work.height - 1, 0, work.width - 1, 0
    for m in range(len(molecules)):
        row, column = math.floor(molecules[m, Y] + 0.5), math.floor(molecules[m, X] + 0.5)
        top, bottom = min(top, row + core[0]), max(bottom, row + core[1])
        left, right = min(left, column + core[2]), max(right, column + core[3])
    top, left = max(top, 0), max(left, 0)
    return top, left, min(bottom, work.height - 1) - top + 1, min(right, work.width - 1) - left + 1


@inner
def prior_cost(molecules: np.ndarray, prior: np.ndarray) -> float:
    """Return what the molecules' shapes add to χ² for being unlike the usual one."""
    cost = 0.0
    for m in range(len(molecules)):
        for n in range(prior.shape[1]):
            cost += prior[1, n] * (molecules[m, FIRST_SHAPE + n] - prior[0, n]) ** 2
    return cost


@inner
def copy_plane(planes: np.ndarray, source: int, target: int, box: Box) -> None:
    area = box[2] * padded(box[3])
    for p in range(0, area, LANES):
        store(planes, target * area + p, load(planes, source * area + p))


@inner
def deviance(work: Workspace, plane: int, box: Box) -> float:
    """Return the deviance of a plane of errors, and fill WEIGHT."""
    planes, area, summed = work.planes, box[2] * padded(box[3]), same(0)
    one, third, least = same(1), same(work.slope / 3), same(work.least)
    for p in range(0, area, LANES):
        error = load(planes, plane * area + p)
        inverse = one / larger(variance_between(error, load(planes, VARIANCE * area + p), third), least)
        store(planes, WEIGHT * area + p, weight_of(error, inverse, third))
        summed += error * error * inverse
    return total(summed)


@shared
def misfit(work: Workspace, spot: Spot, molecules: np.ndarray, box: Box) -> float:
    """Return the molecules' χ² against the plane TARGET, and fill ERROR, WEIGHT and their own planes."""
    copy_plane(work.planes, TARGET, ERROR, box)
    for m in range(len(molecules)):
        profile(work, spot, molecules[m], m, box)
    return deviance(work, ERROR, box) + prior_cost(molecules, spot.prior)


@inner
def weighted_sums(
    planes: np.ndarray, area: int, stride: int, span: Box, weights: int, first: int, second: int, others: int
) -> tuple[float, ...]:
    """Return the products of the plane `first` with the four from `others` on, and then those of the plane `second`.

    They are weighted by the plane `weights`, and summed over a `span`, as the workspace has them.
    """
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = same(0)
    for v in range(span[0], span[1]):
        for p in range(v * stride + span[2], v * stride + span[3], LANES):
            weight, q = load(planes, weights * area + p), others * area + p
            a, b = weight * load(planes, first * area + p), weight * load(planes, second * area + p)
            c0, c1 = load(planes, q), load(planes, q + area)
            c2, c3 = load(planes, q + 2 * area), load(planes, q + 3 * area)
            a0, a1, a2, a3 = a0 + a * c0, a1 + a * c1, a2 + a * c2, a3 + a * c3
            b0, b1, b2, b3 = b0 + b * c0, b1 + b * c1, b2 + b * c2, b3 + b * c3
    return total(a0), total(a1), total(a2), total(a3), total(b0), total(b1), total(b2), total(b3)


@inner
def products(planes: np.ndarray, box: Box, span: Box, i: int, j: int, gram: np.ndarray) -> None:
    """Fill `gram` with the weighted products of planes i and i + 1 with the four from BASIS + j on."""
    stride = padded(box[3])
    sums = weighted_sums(planes, box[2] * stride, stride, span, WEIGHT, i, i + 1, BASIS + j)
    gram[i, j], gram[i, j + 1], gram[i, j + 2], gram[i, j + 3] = sums[:4]
    gram[i + 1, j], gram[i + 1, j + 1], gram[i + 1, j + 2], gram[i + 1, j + 3] = sums[4:]


@shared
def normal_equations(work: Workspace, each: int, count: int, box: Box) -> None:
    """Fill the Gram matrix's row ERROR and its lower triangle.

    `products` also writes wrong values past a molecule's last plane, which the next molecule's turn overwrites.
    """
    spans, planes, gram = work.spans, work.planes, work.gram
    for m in range(count):
        for n in range(m + 1):
            top, left = max(spans[m, 0], spans[n, 0]), max(spans[m, 2], spans[n, 2])
            both = top, min(spans[m, 1], spans[n, 1]), left, min(spans[m, 3], spans[n, 3])
            for j in range(n * each, (n + 1) * each, 4):
                for i in range(m * each, (m + 1) * each, 2):
                    products(planes, box, both, BASIS + i, j, gram)
                if n == m:
                    products(planes, box, both, ERROR, j, gram)


@inner
def prior_stiffness(molecules: np.ndarray, spot: Spot, out: np.ndarray) -> None:
    """Fill `out` with the prior's part of the Gram matrix's diagonal.

    Like the profiles, it is for molecules of one count.
    """
    for m in range(len(molecules)):
        for k in range(spot.parameters):
            precision = spot.prior[1, k - FIRST_SHAPE] if k >= FIRST_SHAPE else 0.0
            out[spot.parameters * m + k] = precision / molecules[m, COUNTS] ** 2


@inner
def factorise(gram: np.ndarray, stiffness: np.ndarray, damping: float, factor: np.ndarray) -> None:
    """Fill `factor` with the Cholesky factor of the damped Gram matrix, with `stiffness` added to its diagonal.

    The factor's own diagonal is left inverted.
    """
    for i in range(len(stiffness)):
        for j in range(i + 1):
            value = whole = gram[BASIS + i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if i == j:
                factor[i, i] = 1 / math.sqrt(max(value, 0.0) + stiffness[i] + damping * whole + 1e-30)
            else:
                factor[i, j] = value * factor[j, j]


@inner
def forward_substitute(factor: np.ndarray, vector: np.ndarray) -> float:
    """Solve with the lower factor in place, and return the solution's squared norm."""
    norm = 0.0
    for i in range(len(vector)):
        value = vector[i]
        for k in range(i):
            value -= factor[i, k] * vector[k]
        vector[i] = value * factor[i, i]
        norm += vector[i] ** 2
    return norm


@inner
def _propose(work: Workspace, spot: Spot, molecules: np.ndarray, box: Box, damping: float, trial: np.ndarray) -> float:
    """Fill `trial` with the molecules after one step. Returns the fall in χ² that it promises."""
    each, size, factor = spot.parameters, len(molecules) * spot.parameters, work.factor
    step, stiffness = work.vectors[STEP, :size], work.vectors[STIFFNESS, :size]
    prior_stiffness(molecules, spot, stiffness)
    for m in range(len(molecules)):
        for k in range(each):
            i, shape = each * m + k, molecules[m, k]
            step[i] = work.gram[ERROR, i]
            if k >= FIRST_SHAPE:
                step[i] -= stiffness[i] * molecules[m, COUNTS] * (shape - spot.prior[0, k - FIRST_SHAPE])
                if abs(shape) >= 1 and shape * step[i] > 0:  # held at the end of its range
                    stiffness[i] *= 1e12
    factorise(work.gram, stiffness, damping, factor)
    promised = forward_substitute(factor, step)
    for i in range(size - 1, -1, -1):
        step[i] *= factor[i, i]
        for k in range(i):
            step[k] -= factor[i, k] * step[i]
    for m in range(len(molecules)):
        counts = molecules[m, COUNTS]
        for k in range(each):
            if k < COUNTS:
                low, high, longest = (
                    float(box[k] - spot.outside),
                    box[k + 2] + box[k] - 1.0 + spot.outside,
                    0.7 * spot.sigma,
                )
            else:
                low, high, longest = -1.0, 1.0, LONGEST_SHAPE_STEP
            move = min(max(step[each * m + k] / counts, -longest), longest)
            trial[m, k] = min(max(molecules[m, k] + move, low), high)
        trial[m, COUNTS] = min(max(counts + step[each * m + COUNTS], 0.3 * counts), 4 * counts)
    return promised


@inner
def fit_jointly(
    work: Workspace, spot: Spot, molecules: np.ndarray, box: Box, trial: np.ndarray, needed: float
) -> float:
    """Fit the molecules in place by Levenberg–Marquardt. Returns χ², or infinity where that won't fall to `needed`."""
    best, damping, is_stale = misfit(work, spot, molecules, box), 1e-3, False
    normal_equations(work, spot.parameters, len(molecules), box)
    for step in range(MOST_STEPS):
        promised = _propose(work, spot, molecules, box, damping, trial)
        if not promised < np.inf:  # positions index the table, so NaN must never reach them
            break
        if step and best - HOPE * promised > needed:
            return np.inf
        # A small last step is safe to take unseen.
        value = best - promised if promised < SMALL_GAIN else misfit(work, spot, trial[: len(molecules)], box)
        is_stale = value > best or (is_stale and promised < SMALL_GAIN)  # the planes are a failed trial's
        if value <= best:
            for m in range(len(molecules)):
                for k in range(spot.parameters):
                    molecules[m, k] = trial[m, k]
            gain, best, damping = best - value, value, max(damping / 4, 1e-4)
            if gain < SMALL_GAIN:
                break
            normal_equations(work, spot.parameters, len(molecules), box)
        else:
            damping = max(10 * damping, 0.03)
    return misfit(work, spot, molecules, box) if is_stale else best


@inner
def snr(work: Workspace, each: int, molecules: np.ndarray, m: int, box: Box) -> float:
    """Return the root of what the deviance would rise by without one of the molecules whose planes were filled last."""
    planes, span, stride, rise = work.planes, work.spans[m], padded(box[3]), same(0)
    area, counts, third, least = box[2] * stride, same(molecules[m, COUNTS]), same(work.slope / 3), same(work.least)
    for v in range(span[0], span[1]):
        for p in range(v * stride + span[2], v * stride + span[3], LANES):
            error, variance = load(planes, ERROR * area + p), load(planes, VARIANCE * area + p)
            without = error + counts * load(planes, (BASIS + each * m + COUNTS) * area + p)
            rise += without * without / larger(variance_between(without, variance, third), least)
            rise = rise - error * error / larger(variance_between(error, variance, third), least)
    return math.sqrt(max(total(rise), 0.0))

"""Compiled moves of the search: replacing a few neighbouring molecules by others, where that fits better."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from .imaging import draw
from .patch import bounding_box, fit_jointly, gather, misfit, oddness
from .spot import COUNTS, FIRST_SHAPE, Spot, X, Y

STATE = -1  # the column after a molecule's parameters
SETTLED, TO_REVISE, TO_POLISH = 0.0, 1.0, 2.0
GROUP, LEAST_OVERLAP = 5, 0.04


class Search(NamedTuple):
    """One frame while its molecules are being found."""

    residual: np.ndarray
    root_weight: np.ndarray
    molecules: np.ndarray  # room for their parameters and STATE
    threshold: float  # the least SNR of a molecule
    price: float  # the least fall in χ² for one more molecule
    tolerance: float  # the share of a molecule's image that the PSF may get wrong, without that being a neighbour
    scratch: np.ndarray


@compiled
def overlap_at(spot: Spot, dy: float, dx: float) -> float:
    half = len(spot.overlap) // 2
    if abs(dy) >= half - 1 or abs(dx) >= half - 1:
        return 0.0
    return spot.overlap[int(half + dy + 0.5), int(half + dx + 0.5)]


@compiled
def neighbours(molecules: np.ndarray, count: int, spot: Spot, y: float, x: float) -> np.ndarray:
    """Indices of the molecules that overlap most with one at (y, x), closest first."""
    found, scores, size = np.empty(GROUP + 1, np.int64), np.empty(GROUP + 1), 0
    for m in range(count):
        dy, dx = molecules[m, Y] - y, molecules[m, X] - x
        score = overlap_at(spot, dy, dx)
        if score > LEAST_OVERLAP:
            score -= 1e-3 * (abs(dy) + abs(dx))
            place = size
            while place > 0 and scores[place - 1] < score:
                found[place], scores[place] = found[place - 1], scores[place - 1]
                place -= 1
            found[place], scores[place] = m, score
            size = min(size + 1, GROUP)
    return found[:size]


@compiled
def pick(molecules: np.ndarray, spot: Spot, members: np.ndarray, spare: int) -> np.ndarray:
    """The parameters of the members, followed by `spare` rows that have only the usual shape."""
    rows = np.empty((len(members) + spare, spot.parameters))
    for m in range(len(members)):
        for k in range(spot.parameters):
            rows[m, k] = molecules[members[m], k]
    for m in range(len(members), len(rows)):
        reset_shape(rows[m], spot)
    return rows


@compiled
def reset_shape(molecule: np.ndarray, spot: Spot) -> None:
    for k in range(FIRST_SHAPE, spot.parameters):
        molecule[k] = spot.prior[0, k - FIRST_SHAPE]


@compiled
def try_move(search: Search, spot: Spot, count: int, members: np.ndarray, new: np.ndarray, polishing: np.bool_) -> int:
    """Fit `new` in place of the members, and keep it if better or if `polishing`. Returns the new count, or −1."""
    residual, molecules, scratch = search.residual, search.molecules, search.scratch
    if count + len(new) - len(members) > len(molecules):
        return -1
    old = pick(molecules, spot, members, len(new))
    for m in range(len(new)):
        for k in range(spot.parameters):
            old[len(members) + m, k] = new[m, k]
    box = bounding_box(old, spot.core, residual.shape[0], residual.shape[1])
    old = old[: len(members)]
    weights, error = gather(search.root_weight, box), gather(residual, box)
    before = oddness(old, spot)
    for p in range(len(error)):
        error[p] *= weights[p]
        before += error[p] ** 2
    for m in range(len(old)):
        old[m, COUNTS] *= -1  # so that subtracting them puts their light back
    target, basis = np.empty(len(error), np.float32), np.empty((spot.parameters * len(old), len(error)), np.float32)
    misfit(error, weights, old, spot, box, basis, target, scratch)

    size, strength, after, strongest = len(new), np.empty(len(new)), 0.0, 0.0
    while True:
        after = fit_jointly(target, weights, new[:size], spot, box, strength, scratch)
        weakest, strongest = 0, 0.0
        for m in range(size):
            weakest, strongest = m if strength[m] < strength[weakest] else weakest, max(strongest, strength[m])
        if size == 0 or strength[weakest] >= search.threshold:
            break
        size -= 1
        for k in range(spot.parameters):
            new[weakest, k] = new[size, k]
    price = search.price + (search.tolerance * strongest) ** 2
    if not polishing and before - after < max(price * (size - len(old)), 1.0 if size >= len(old) else -np.inf):
        return -1

    for m in range(len(old)):
        draw(residual, spot, old[m], -1.0, scratch)
    for m in range(size):
        draw(residual, spot, new[m], -1.0, scratch)
        place = members[m] if m < len(old) else count + m - len(old)
        for k in range(spot.parameters):
            molecules[place, k] = new[m, k]
        if not polishing or size != len(old):
            molecules[place, STATE] = TO_REVISE
    for m in range(size, len(old)):  # fill each gap with the last molecule
        gap, count = members[m], count - 1
        for k in range(molecules.shape[1]):
            molecules[gap, k] = molecules[count, k]
        for later in range(m + 1, len(old)):
            members[later] = gap if members[later] == count else members[later]
    return count + max(size - len(old), 0)

"""Pairing the molecules or the beads that two views both show, to find the map between the views."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import spatial

from ...fitting.neighbours import FrameTree
from ...model.view_map import ViewMap
from ...preprocess.halves import Coincidence
from .map_fit import SHIFTED, SIMILAR, TERMS, Registered, best_map, fitted_map, kinds_for, shifted_map

FEWEST_PAIRS = 40
FEWEST_BEADS = 3
SHARED = 0.15  # of the molecules, that must have a partner beyond chance
BEAD_MISS = 0.5  # px; beads that a map leaves further apart were paired wrongly
CHANCE = 0.02  # that a lone bead finds an unrelated one as near to where an earlier map puts it
PAIR_MISS = 0.1  # px; two beads that a shift leaves further apart show a turn too


def by_molecules(
    first: np.ndarray, second: np.ndarray, rough: Coincidence, shape: tuple[int, ...]
) -> Registered | None:
    """Return the map that pairs these rows of (frame, y, x), or None if too few have a partner.

    Pairs are sought from the middle outwards, since a turn parts them further there.
    """
    if min(len(first), len(second)) < FEWEST_PAIRS:
        return None
    view_map = shifted_map(rough.signs, rough.shift, shape)
    tree = FrameTree(second[:, 0], second[:, 1:])
    away = np.linalg.norm(first[:, 1:] - view_map.centre, axis=1)

    def pairs(frames: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        _, nearest = tree.nearest(frames, view_map(first[:, 1:]), 1, reach)
        return nearest[:, 0] >= 0, second[nearest[:, 0], 1:]

    radius = max(40, np.sort(away)[min(3 * FEWEST_PAIRS, len(away) - 1)])
    for turn in range(9):
        near, partners = pairs(first[:, 0], max(3 - 0.5 * turn, 1))
        near &= away < radius * 1.7 ** max(turn - 1, 0)
        if near.sum() < FEWEST_PAIRS:
            return None
        found = best_map(first[near, 1:], partners[near], view_map, TERMS[: 1 + 2 * (turn > 3)])
        view_map = found.view_map
    chance = pairs(np.roll(first[:, 0], len(first) // 2), 1)[0].sum()
    return found if near.sum() - chance > SHARED * min(len(first), len(second)) else None


def by_beads(first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> Registered | None:
    """Return the map that pairs these rows of (y, x), or None if none does.

    Each way of laying one bead on another is tried, mirrored or not.
    """
    if min(len(first), len(second)) < FEWEST_BEADS:
        return None
    tree = spatial.KDTree(second)
    tried = set()
    found = []
    for signs, own, other in product(map(np.array, product((1, -1), repeat=2)), first[:6], second[:60]):
        start = shifted_map(signs, other - signs * own, shape)
        distance, nearest = tree.query(start(first))
        near = distance < 2 + 0.06 * np.linalg.norm(first - own, axis=1)
        key = (*signs, *np.where(near, nearest, -1))
        if len(set(nearest[near])) >= max(FEWEST_BEADS, min(len(first), len(second)) / 2) and key not in tried:
            tried.add(key)
            found.append(best_map(first[near], second[nearest[near]], start, kinds_for(near.sum())))
    return min(
        (each for each in found if each.residual < BEAD_MISS),
        key=lambda each: each.residual / len(each.places) ** 2,
        default=None,
    )


def updated_by_beads(
    earlier: ViewMap, first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]
) -> Registered | None:
    """Return the map that suits these beads, with as much of an earlier one as they bear out or can't replace.

    One bead gives the shift, and more give the turn and the scale. The earlier map's distortion is kept unless
    held-out beads are met better without it. Returns None where no beads can be paired.
    """
    own = by_beads(first, second, shape)
    pairs = _paired_near(earlier, first, second, shape)
    if pairs is None:
        return own
    kept = _with_distortion_of(earlier, *pairs)
    if kept.residual >= BEAD_MISS:
        return own
    return min(filter(None, (kept, own)), key=lambda each: (-len(each.places), np.sum(each.misses**2)))


def _paired_near(
    earlier: ViewMap, first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the most beads that one shift of the earlier map pairs. Among equals, the least shift counts."""
    expected = earlier(first)
    tree = spatial.KDTree(second)
    ways = []
    for own, other in product(expected[:6], second[:60]):
        distance, nearest = tree.query(expected + other - own)
        near = np.flatnonzero(distance < 1 + 0.03 * np.linalg.norm(expected - own, axis=1))
        near = near[np.unique(nearest[near], return_index=True)[1]]
        ways.append((len(near), float(np.linalg.norm(other - own)), first[near], second[nearest[near]]))
    count, shift, ours, theirs = min(ways, key=lambda way: (-way[0], way[1]))
    is_near = len(first) * len(second) * np.pi * shift**2 < CHANCE * np.prod(shape)
    is_most = count >= max(2, min(len(first), len(second)) / 2)
    return (ours, theirs) if is_near or is_most else None


def _with_distortion_of(earlier: ViewMap, first: np.ndarray, second: np.ndarray) -> Registered:
    """Fit a map to the pairs, and add to it all that the earlier one does beyond turning, scaling and shifting."""
    corners = earlier.centre + earlier.reach * np.array(list(product((-1, 1), repeat=2)))
    plain = fitted_map(corners, earlier(corners), earlier, SIMILAR)
    undistorted = second - earlier(first) + plain(first)
    if len(first) >= FEWEST_BEADS:
        found = best_map(first, undistorted, plain, [SHIFTED, *kinds_for(len(first))])
    else:  # too few to hold one out, so the misses are those of the shift itself
        view_map = fitted_map(first, undistorted, plain, SHIFTED)
        found = Registered(view_map, first, undistorted - view_map(first))
        if found.residual > PAIR_MISS and np.linalg.norm(np.ptp(first, axis=0)) > earlier.reach / 2:
            view_map = fitted_map(first, undistorted, plain, SIMILAR)
            found = Registered(view_map, first, undistorted - view_map(first))
    terms = np.zeros((max(len(earlier.terms), len(found.view_map.terms)), 2))
    for sign, part in ((1, found.view_map), (1, earlier), (-1, plain)):
        terms[: len(part.terms)] += sign * part.terms
    return replace(found, view_map=replace(earlier, terms=terms))

"""Compiled moves of the search: replacing a few neighbouring molecules by others, where that fits better."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..compiled import inner, shared
from .imaging import draw
from .patch import bounding_box, copy_plane, deviance, fit_jointly, misfit, prior_cost, snr
from .spot import COUNTS, Spot, X, Y
from .workspace import BASIS, ERROR, GROUP, TARGET, Box, Workspace, gather

STATE = -1  # the column after a molecule's parameters
SETTLED, TO_REVISE, TO_POLISH = 0.0, 1.0, 2.0
LEAST_OVERLAP = 0.04
PIXELS_PER_MOLECULE = 4  # more than this crowding can't be resolved
NEW, TRIAL = GROUP, 2 * GROUP + 1  # in `Search.rows`, after a move's old molecules


class Search(NamedTuple):
    """A search holds one frame's molecules while they are being found, and the rules for adding one."""

    molecules: np.ndarray  # room for their parameters and STATE
    members: np.ndarray  # indices of those that a move replaces
    rows: np.ndarray  # room for a move's parameters
    threshold: float  # the least SNR of a molecule
    penalty: float  # the least fall in χ² for one more molecule
    mismatch: float  # the likelihood's

    @classmethod
    def of(cls, spot: Spot, pixels: int, threshold: float, penalty: float, mismatch: float) -> Search:
        molecules = np.empty((pixels // PIXELS_PER_MOLECULE, spot.parameters + 1))
        rows = np.zeros((TRIAL + GROUP + 1, spot.parameters))
        return cls(molecules, np.zeros(GROUP + 1, np.int64), rows, float(threshold), float(penalty), float(mismatch))


@inner
def overlap_at(overlap: np.ndarray, dy: float, dx: float) -> float:
    half = len(overlap) // 2
    if max(abs(dy), abs(dx)) >= half - 1:
        return 0.0
    return overlap[int(half + dy + 0.5), int(half + dx + 0.5)]


@inner
def neighbours(molecules: np.ndarray, spot: Spot, y: float, x: float, members: np.ndarray, scores: np.ndarray) -> int:
    """Fill `members` with the molecules that overlap most with one at (y, x), closest first. Returns how many."""
    size, reach = 0, min(2 * spot.reach, len(spot.pattern))
    for m in range(len(molecules)):
        dy, dx = molecules[m, Y] - y, molecules[m, X] - x
        if dy * dy + dx * dx >= reach * reach:
            continue
        score = overlap_at(spot.overlap, dy, dx)
        if score > LEAST_OVERLAP:
            score -= 1e-3 * (abs(dy) + abs(dx))
            place = size
            while place > 0 and scores[place - 1] < score:
                members[place], scores[place] = members[place - 1], scores[place - 1]
                place -= 1
            members[place], scores[place] = m, score
            size = min(size + 1, GROUP)
    return size


@inner
def copy_row(source: np.ndarray, m: int, target: np.ndarray, n: int) -> None:
    for k in range(min(source.shape[1], target.shape[1])):
        target[n, k] = source[m, k]


@inner
def pick(molecules: np.ndarray, members: np.ndarray, rows: np.ndarray) -> None:
    """Copy the members' parameters to the first rows."""
    for m in range(len(members)):
        copy_row(molecules, members[m], rows, m)


@inner
def _strengths(work: Workspace, spot: Spot, molecules: np.ndarray, box: Box, needed: float) -> tuple[int, float, float]:
    """Return the weakest of the molecules that were just fitted, its SNR, and the strongest one's SNR."""
    weakest, least, most, each, is_stale = 0, np.inf, 0.0, spot.parameters, True
    for m in range(len(molecules)):
        # The fit's own curvature gives it roughly, which mostly will do.
        strength = molecules[m, COUNTS] * math.sqrt(work.gram[BASIS + each * m + COUNTS, each * m + COUNTS])
        if strength < 1.3 * needed:
            if is_stale:  # the planes are from before the fit's last step
                misfit(work, spot, molecules, box)
            strength, is_stale = snr(work, each, molecules, m, box), False
        if not strength >= least:
            weakest, least = m, strength
        most = max(most, strength)
    return weakest, least, most


@shared
def try_move(work: Workspace, spot: Spot, search: Search, count: int, replaced: int, size: int, polishing: bool) -> int:
    """Fit `size` rows from NEW on in place of the first `replaced` members, and keep them if better or if `polishing`.

    Returns the new count, or −1.
    """
    molecules, members, rows = search.molecules, search.members, search.rows
    if count + size - replaced > len(molecules):
        return -1
    old, new = rows[NEW - replaced : NEW], rows[NEW:]
    pick(molecules, members[:replaced], old)
    box = bounding_box(work, rows[NEW - replaced : NEW + size], spot.core)
    gather(work, box)
    before = deviance(work, TARGET, box) + prior_cost(old, spot.prior)
    for m in range(replaced):
        old[m, COUNTS] *= -1  # so that subtracting them puts their light back
    light = misfit(work, spot, old, box)
    copy_plane(work.planes, ERROR, TARGET, box)

    spared = (search.penalty + search.mismatch**2 * light) * max(replaced - size, 0)
    needed = np.inf if polishing else before + spared
    while True:
        after = fit_jointly(work, spot, new[:size], box, rows[TRIAL:], needed)
        weakest, least, strongest = _strengths(work, spot, new[:size], box, search.threshold)
        if least >= search.threshold or after == np.inf:
            break
        size, needed = size - 1, needed + search.penalty
        copy_row(new, size, new, weakest)
    penalty = search.penalty + (search.mismatch * strongest) ** 2
    if not polishing and before - after < max(penalty * (size - replaced), 1.0 if size >= replaced else -np.inf):
        return -1

    for m in range(NEW - replaced, NEW + size):
        draw(work, spot, rows[m], -1.0)
    for m in range(size):
        place = members[m] if m < replaced else count + m - replaced
        copy_row(new, m, molecules, place)
        if not polishing or size != replaced:
            molecules[place, STATE] = TO_REVISE
    for m in range(size, replaced):  # fill each gap with the last molecule
        gap, count = members[m], count - 1
        copy_row(molecules, count, molecules, gap)
        for later in range(m + 1, replaced):
            members[later] = gap if members[later] == count else members[later]
    return count + max(size - replaced, 0)

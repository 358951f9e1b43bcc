"""Telling the light of molecules outside the field from molecules in it."""

from __future__ import annotations

import numpy as np

from .columns import positions
from .neighbours import FrameTree
from .spot import Spot

Ends = list[tuple[int, int]]  # the first and the end row, and then column, of the field

# The wings of a spot fall with the cube of the distance, and its centre may lie so many σ further out than it seems.
HIDDEN_DEPTH = 4.0
TAILS_REACH = 8.0  # σ
WINGS_REACH = 25.0  # σ
FEWEST_CLEAR = 10  # rows away from the edge, that show how bright a molecule is


def from_outside(rows: np.ndarray, spot: Spot, ends: Ends) -> np.ndarray:
    """Return a mask of the rows whose light may all come from molecules beyond the field's edge."""
    return _like_a_tail(rows, spot, ends) | (rows["photons"] < _wings_from_outside(rows, spot, ends))


def _like_a_tail(rows: np.ndarray, spot: Spot, ends: Ends) -> np.ndarray:
    """Return a mask of the rows that are no brighter than the core of a bright molecule beyond the edge would seem."""
    first, last = (np.array(ends) - (0, 1)).T
    distances = np.minimum(positions(rows) - first, last - positions(rows)) + spot.outside + spot.sigma
    is_near = distances < TAILS_REACH * spot.sigma
    light = rows["photons"]
    # Where molecules are sparse and bright, most rows near the edge are tails, and no measure of a molecule.
    clear = ~is_near.any(axis=1)
    typical = light[clear] if clear.sum() >= FEWEST_CLEAR else light
    median, high = np.quantile(typical, [0.5, 0.9]) if len(typical) else (0, 0)
    bright = min(3 * median, high)  # nor are beads a measure of one
    half = len(spot.overlap) // 2
    tails = np.zeros(len(rows), bool)
    for axis in range(2):
        reach = np.maximum.accumulate(spot.overlap.max(axis=1 - axis)[: half - 1 : -1])[::-1]
        tails |= is_near[:, axis] & (light < bright * np.interp(distances[:, axis], np.arange(len(reach)), reach))
    return tails


def _wings_from_outside(rows: np.ndarray, spot: Spot, ends: Ends) -> np.ndarray:
    """Return the light that each row could have from the wings of those on or beyond the edge in its frame.

    The fit sees only the rim of such a molecule, so it may well be further out and far brighter than it was fitted.
    """
    places = positions(rows)
    first, last = (np.array(ends) - (0, 1)).T
    on_edge = np.clip(places, first, last)
    beyond = np.linalg.norm(places - on_edge, axis=1)
    sources = np.flatnonzero(beyond > 0)
    at_edge = rows["photons"][sources] * np.exp(-0.5 * (beyond[sources] / spot.sigma) ** 2)
    edge = FrameTree(rows["frame"][sources], on_edge[sources])
    source, lit, distances = edge.pairs_with(FrameTree(rows["frame"], places), WINGS_REACH * spot.sigma)
    wings = at_edge[source] * (1 + distances / (HIDDEN_DEPTH * spot.sigma)) ** -3
    is_another = sources[source] != lit
    return np.bincount(lit[is_another], wings[is_another], len(rows))

"""Putting moves together from the edits of single blinks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .blink import HIGHEST, LOWEST, Blinks, Prior
from .moves import ALWAYS, EDITS, NEWBORN, NOBODY, Moves

LEAST_GAIN = 0.5  # so that no two moves undo each other for ever


class Edit(NamedTuple):
    """One blink's part in each of some moves."""

    blink: np.ndarray | int
    first: np.ndarray
    end: np.ndarray
    start: np.ndarray | float = np.nan


def moves_of(prior: Prior, first: np.ndarray, end: np.ndarray, *edits: Edit, hurdle: float = LEAST_GAIN) -> Moves:
    """Return moves that are about the frames from `first` to `end`, and about the place of their first edit."""
    count, limits = len(first), prior.columns
    edited, extents = np.full((count, EDITS), NOBODY), np.zeros((count, EDITS, 2), np.int64)
    starts = np.full((count, EDITS, limits.shape[1]), np.nan)
    for n, edit in enumerate(edits):
        edited[:, n], extents[:, n, 0], extents[:, n, 1], starts[:, n] = edit
    starts = np.clip(starts, limits[LOWEST], limits[HIGHEST])
    return Moves(edited, extents, starts, np.column_stack([first, end]), np.full(count, hurdle))


def dropped(blinks: Blinks, chosen: np.ndarray) -> Edit:
    return Edit(chosen, blinks.first[chosen], blinks.first[chosen])


def stretched(
    blinks: Blinks, chosen: np.ndarray, first: np.ndarray, end: np.ndarray, start: np.ndarray | float = np.nan
) -> Edit:
    """Return the edit after which the chosen blinks last over these frames too."""
    return Edit(chosen, np.minimum(blinks.first[chosen], first), np.maximum(blinks.end[chosen], end), start)


def refits(prior: Prior, blinks: Blinks, chosen: np.ndarray) -> Moves:
    first, end = blinks.first[chosen], blinks.end[chosen]
    return moves_of(prior, first, end, Edit(chosen, first, end), hurdle=ALWAYS)


def births(prior: Prior, new: Blinks) -> Moves:
    return moves_of(prior, new.first, new.end, Edit(NEWBORN, new.first, new.end, new.parameters))

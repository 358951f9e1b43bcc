"""Fitting the map between two views to pairs of places. Held-out pairs decide how much it bends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...model.psf import monomials
from ...model.view_map import POWERS, ViewMap

FOLDS = 8  # of the cross-validation
SHIFTED = -1  # the kind of map that only shifts another
SIMILAR = 0  # the kind that only turns, scales and shifts
TERMS = (3, 6, 10)  # the other kinds, by their numbers of terms


@dataclass(frozen=True, eq=False)
class Registered:
    view_map: ViewMap
    places: np.ndarray  # of the pairs, in the first view
    misses: np.ndarray  # of each pair by a map that was fitted without it, in px

    @property
    def residual(self) -> float:
        """Return the RMS distance in px by which the pairs miss, estimated from the median."""
        return float(np.median(np.linalg.norm(self.misses, axis=1)) / np.log(2) ** 0.5)


def kinds_for(pairs: int) -> list[int]:
    """Return the kinds of map that so many pairs can determine."""
    return [SIMILAR, *(count for count in TERMS if 2 * count <= pairs + 1)]


def shifted_map(signs: np.ndarray, shift: np.ndarray, shape: tuple[int, ...]) -> ViewMap:
    """Return the map p ↦ signs × p + shift, for a field of that shape."""
    centre = (np.array(shape) - 1) / 2
    reach = max(shape) / 2
    return ViewMap(np.vstack([signs * centre + shift, reach * np.diag(signs)]), centre, reach)


def best_map(first: np.ndarray, second: np.ndarray, like: ViewMap, kinds: tuple[int, ...] | list[int]) -> Registered:
    """Return the map of whichever of these `kinds` best predicts held-out pairs."""
    fold = np.arange(len(first)) % FOLDS
    candidates = []
    for kind in kinds:
        misses = np.empty(first.shape)
        for held in (fold == each for each in np.unique(fold)):
            misses[held] = second[held] - fitted_map(first[~held], second[~held], like, kind)(first[held])
        candidates.append(Registered(fitted_map(first, second, like, kind), first, misses))
    scale = candidates[0].residual + 1e-9
    return min(candidates, key=lambda each: np.log1p(np.sum(each.misses**2, axis=1) / scale**2).sum())


def fitted_map(first: np.ndarray, second: np.ndarray, like: ViewMap, kind: int) -> ViewMap:
    """Return the map of one `kind` that takes the first places to the second.

    Pairs that miss by far count for little, once there are enough to tell.
    """
    design = monomials((first - like.centre) / like.reach, POWERS[: max(kind, 3)])
    weights = np.ones((len(first), 1))
    for _ in range(3 if len(first) > 8 else 1):
        if kind == SHIFTED:
            terms = like.terms.copy()
            terms[0] += np.average(second - like(first), axis=0, weights=weights[:, 0] ** 2)
        elif kind == SIMILAR:
            side = np.sign(np.linalg.det(like.matrix))
            places = np.column_stack([design[:, 0], design[:, 1] + 1j * side * design[:, 2]])
            shift, turn = np.linalg.lstsq(weights * places, weights[:, 0] * (second @ [1, 1j]))[0]
            terms = np.array([[value.real, value.imag] for value in (shift, turn, 1j * side * turn)])
        else:
            terms = np.linalg.lstsq(weights * design, weights * second)[0]
        misses = np.linalg.norm(design @ terms - second, axis=1, keepdims=True)
        weights = (1 + (misses / (1.5 * np.median(misses) + 1e-9)) ** 2) ** -0.5
    return ViewMap(terms, like.centre, like.reach)

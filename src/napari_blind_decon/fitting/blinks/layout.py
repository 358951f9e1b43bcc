"""Which of a blink's parameters each view sees, and the molecules that blinks make in a view."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..fit import Molecules
from ..neighbours import FrameTree
from ..patch import LONGEST_SHAPE_STEP
from ..spot import COUNTS, FIRST_SHAPE
from .blink import HIGHEST, LEVEL, LONGEST_STEP, LOWEST, PRECISION, SHARE, USUAL
from .views import SearchedView

SAME = 1.5  # σ within which two views' molecules are one
LEAST_SHARE = 1e-3  # of a blink's light in either view


@dataclass(frozen=True, eq=False)
class ViewLayout:
    """After its level, a blink has each view's shapes, or one set that both share. Two views add its SHARE."""

    views: Sequence[SearchedView]
    shapes: list[slice]  # each view's columns
    columns: np.ndarray  # as a `Prior` has them

    @classmethod
    def of(cls, views: Sequence[SearchedView], *, tied: bool) -> ViewLayout:
        spots = [view.fitter.spot for view in views]
        starts = FIRST_SHAPE, FIRST_SHAPE if tied else spots[0].parameters
        shapes = [slice(start, start + spot.prior.shape[1]) for start, spot in zip(starts, spots, strict=False)]
        columns = np.zeros((5, shapes[-1].stop + len(views) - 1))
        columns[LOWEST, :2] = -spots[0].outside
        columns[HIGHEST, :2] = np.array(views[0].residual.shape[1:]) - 1 + spots[0].outside
        columns[LONGEST_STEP, :2], columns[HIGHEST, LEVEL] = 0.7 * spots[0].sigma, np.inf
        for own, spot in zip(shapes, spots, strict=True):
            columns[USUAL, own], columns[PRECISION, own] = spot.prior
            columns[LOWEST, own], columns[HIGHEST, own], columns[LONGEST_STEP, own] = -1, 1, LONGEST_SHAPE_STEP
        if len(views) > 1:
            columns[:, SHARE] = 0.5, 1, LEAST_SHARE, 1 - LEAST_SHARE, 0.3
        return cls(views, shapes, columns)

    def seen_in(self, view: int, molecules: Molecules) -> Molecules:
        """Return molecules that have a blink's parameters as one view sees them."""
        counts = molecules.counts
        if len(self.views) > 1:
            counts = counts * (molecules.parameters[:, SHARE] if view else 1 - molecules.parameters[:, SHARE])
        places = self.views[view].view_map(molecules.positions) if view else molecules.positions
        return Molecules(molecules.frame, np.column_stack([places, counts, molecules.parameters[:, self.shapes[view]]]))

    def from_view(self, view: int, own: np.ndarray) -> np.ndarray:
        """Return a blink's parameters for each row of one view's. What that doesn't show is as usual."""
        parameters = np.tile(self.columns[USUAL], (len(own), 1))
        parameters[:, :2] = self.views[view].view_map.back(own[:, :2]) if view else own[:, :2]
        parameters[:, LEVEL], parameters[:, self.shapes[view]] = own[:, COUNTS], own[:, FIRST_SHAPE:]
        return parameters

    def exchange(self, old: Molecules, new: Molecules) -> None:
        """Put the `old` molecules' light back into the residuals, and take out that of the `new` ones."""
        for number, view in enumerate(self.views):
            view.exchange(self.seen_in(number, old), self.seen_in(number, new))

    def is_in_reach(self, parameters: np.ndarray) -> np.ndarray:
        places, limits = parameters[:, :2], self.columns[:, :2]
        return np.all((places >= limits[LOWEST]) & (places <= limits[HIGHEST]), axis=1)

    def first_molecules(self) -> Molecules:
        """Return the molecules that the views' own searches found, each once, and bring the residuals to those.

        Where both views found some, the one that tells more of them apart is believed.
        """
        if len(self.views) == 1:
            return self.views[0].molecules
        own = [
            view.molecules[self.is_in_reach(self.from_view(v, view.molecules.parameters))]
            for v, view in enumerate(self.views)
        ]
        frames = np.concatenate([each.frame for each in own])
        rows = np.vstack([self.from_view(v, each.parameters) for v, each in enumerate(own)])
        if not len(rows):
            return Molecules(frames, rows)
        view = np.repeat([0, 1], list(map(len, own)))
        close = FrameTree(frames, rows[:, :2]).pairs(SAME * max(each.fitter.spot.sigma for each in self.views))
        close = close[view[close[:, 0]] != view[close[:, 1]]]
        graph = sparse.coo_array((np.ones(len(close)), close.T), (len(rows),) * 2)
        cluster = sparse.csgraph.connected_components(graph, False)[1]
        counts = np.array([np.bincount(cluster, view == v) for v in (0, 1)])
        light = np.array([np.bincount(cluster, rows[:, LEVEL] * (view == v)) for v in (0, 1)])
        both = light.sum(axis=0)
        winner = np.argmax(counts + light / (both + 1), axis=0)[cluster]
        rows[:, LEVEL] *= both[cluster] / light[view, cluster]
        rows[:, SHARE] = np.clip(light[1] / both, 0.05, 0.95)[cluster]
        merged = Molecules.joined([Molecules(frames, rows)[view == winner]])
        for v, searched in enumerate(self.views):
            searched.exchange(own[v], self.seen_in(v, merged))
        return merged

"""The frames of one or two views, and what a search for blinks does with them: it measures, and it tries moves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...parallel import cached
from ..spot import COUNTS, FIRST_SHAPE, Spot
from .blink import Blinks, Prior, runs
from .group import CURVATURES, END, FIRST, MEMBERS, Group, Views
from .measure import measure_all
from .moves import EDITS, Moves, Store, try_moves
from .neighbours import BlinkIndex

CALL_MOVES = 2000  # that are tried between two looks at Cancel
SHAPE_PRECISION = 10.0  # about that of the prior on a shape


@dataclass(frozen=True, eq=False)
class Measured:
    """What each sighting's own frame says. The planes are a blink's parameters for one count, then any curvatures."""

    blinks: Blinks
    gram: np.ndarray
    slopes: np.ndarray  # the planes' products with the residual
    rises: np.ndarray  # of the deviance without that sighting
    widths: np.ndarray  # each blink's σ along y and x

    @cached
    def information(self) -> np.ndarray:
        """Return each sighting's inverse variance of each parameter but the level, were all others known."""
        columns = np.arange(self.blinks.parameters.shape[1])
        return self.blinks.counts[:, None] ** 2 * self.gram[:, columns, columns]

    def beyond_counts(self, planes: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes and the Gram matrix of some planes. What other counts can mimic is no evidence."""
        mimicked = self.gram[:, planes, COUNTS] / (self.gram[:, COUNTS, COUNTS, None] + 1e-30)
        slopes = self.slopes[:, planes] - mimicked * self.slopes[:, COUNTS, None]
        return slopes, self.gram[:, planes, planes] - mimicked[:, :, None] * self.gram[:, None, COUNTS, planes]

    @cached
    def curvature(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each blink's slopes by its curvatures, and their Gram matrix, beyond what a shape can mimic."""
        blinks = self.blinks
        slopes, gram = self.beyond_counts(slice(FIRST_SHAPE, None))
        counts = blinks.counts[:, None]
        slopes, gram = blinks.summed(counts * slopes), blinks.summed(counts[:, None] ** 2 * gram)
        while slopes.shape[1] > CURVATURES:  # the fit has left no slope by a shape
            mimicked = gram[:, 1:, 0] / (gram[:, :1, 0] + SHAPE_PRECISION)
            slopes, gram = slopes[:, 1:], gram[:, 1:, 1:] - mimicked[:, :, None] * gram[:, None, 0, 1:]
        return slopes, gram

    def widening(self, chosen: np.ndarray, half: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope and the norm of what the chosen blinks would look like as two, each `half` away."""
        slopes, gram = self.curvature
        blend = np.column_stack([half**2, 2 * half.prod(axis=1)]) / 2
        norms = np.einsum("ni,ni->n", np.einsum("nij,nj->ni", gram[chosen], blend), blend)
        return np.einsum("ni,ni->n", blend, slopes[chosen]), np.maximum(norms, 1e-30)


@dataclass(frozen=True, eq=False)
class BlinkFitter:
    """Its views' residuals follow the blinks: each move that is kept changes them in place."""

    views: Views
    view_count: int
    prior: Prior
    check: Callable[[], None]

    @property
    def spot(self) -> Spot:
        return self.views[0].spot

    @property
    def frames(self) -> int:
        return len(self.views[0].residual)

    @cached
    def _group(self) -> Group:
        return Group.of(self.views, self.view_count, self.prior.columns.shape[1])

    def measured(self, blinks: Blinks, *, curved: bool = False, with_rises: bool = False) -> Measured:
        self.check()
        each, count = blinks.parameters.shape[1] + CURVATURES * curved, len(blinks.counts)
        out = (
            np.empty((count, each, each), np.float32),
            np.empty((count, each)),
            np.empty(count),
            np.empty((len(blinks), 2)),
        )
        counts = blinks.counts if with_rises else np.empty(0)
        measure_all(self.views, self._group, blinks.parameters, blinks.first, blinks.end, counts, *out)
        return Measured(blinks, *out)

    def after(self, blinks: Blinks, index: BlinkIndex, kinds: Sequence[Moves]) -> tuple[Blinks, np.ndarray]:
        """Return the blinks after each of these moves that lowers the cost, and the fate of each."""
        moves = Moves(*(np.concatenate(parts) for parts in zip(*kinds, strict=True)))
        store = _stored(blinks, len(moves.hurdle), self.frames)
        subjects = moves.edited[:, 0]
        places = np.where(subjects[:, None] >= 0, store.parameters[subjects, :2], moves.starts[:, 0, :2])
        neighbours, _ = index.near(places, moves.window[:, FIRST], moves.window[:, END], MEMBERS)
        room = np.zeros((MEMBERS + EDITS, blinks.parameters.shape[1]))
        for first in range(0, len(places), CALL_MOVES):
            self.check()
            run = slice(first, first + CALL_MOVES)
            some = Moves(*(part[run] for part in moves))
            try_moves(self.views, self._group, self.prior, store, some, neighbours[run], room)
        first, end = store.extents[: store.used[0]].T
        lit = np.flatnonzero(end > first)
        lit = lit[np.argsort(first[lit], kind="stable")]
        counts = store.counts[runs(store.starts[lit], end[lit] - first[lit])]
        return Blinks(store.parameters[lit], first[lit], end[lit], counts, store.variances[lit]), store.fates[lit]


def _stored(blinks: Blinks, moves: int, frames: int) -> Store:
    def with_room(values: np.ndarray, more: int = moves + MEMBERS) -> np.ndarray:
        return np.concatenate([values, np.zeros((more, *values.shape[1:]), values.dtype)])

    extents = np.empty((len(blinks), 2), np.int64)
    extents[:, FIRST], extents[:, END] = blinks.first, blinks.end
    return Store(
        with_room(blinks.parameters),
        with_room(blinks.variances),
        with_room(extents),
        with_room(blinks.starts),
        with_room(blinks.counts, 2 * len(blinks.counts) + 16 * moves + 2 * MEMBERS * frames),
        with_room(np.zeros(len(blinks), np.int64)),
        np.array([len(blinks), len(blinks.counts)]),
    )

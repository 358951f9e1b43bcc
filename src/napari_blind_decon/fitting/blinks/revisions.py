"""The moves that one blink's own frames suggest: to cut it, split it, let it last longer, or flip its depth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..spot import COUNTS
from .blink import LEVEL, Blinks, best_of
from .cuts import best_cuts
from .edits import Edit, moves_of, stretched
from .fitter import BlinkFitter, Measured
from .moves import NEWBORN, Moves
from .neighbours import BlinkIndex

CUT = 0.7  # of a blink's cost, that a cut must promise
SPLIT = 2.5  # standard errors by which a blink must be too wide
EXTENSION = 2.0  # standard errors of light in the frame beside it
LOOK_AHEAD = 100.0  # the summed SNR² of a blink over the frames that are looked at beyond each end
FURTHEST_AHEAD = 16  # frames
LEAST_UNHIDDEN = 0.2  # the share of a blink's power that is taken to show beside a neighbour
SAME_SPOT = 0.3  # the overlap from which the light in the next frame may be the same molecule's, had it moved
TWIN = 0.2  # the least distance of a shape from the one that looks alike


@dataclass(frozen=True)
class Revisions:
    fitter: BlinkFitter
    blinks: Blinks
    index: BlinkIndex
    due: np.ndarray  # the indices of the blinks to revise
    own: Measured  # of those, with their curvatures

    def cuts(self) -> Moves:
        """Return a cut in time for each blink whose earlier and later frames disagree on its place or its shape."""
        blinks, prior, columns = self.own.blinks, self.fitter.prior, self.blinks.parameters.shape[1]
        pulls = blinks.counts[:, None] * self.own.slopes[:, :columns]
        best, steps = best_cuts(blinks, pulls, self.own.information, prior, CUT * prior.birth)
        which, frame = blinks.owners[best], blinks.frames[best]
        starts = blinks.parameters[which] + np.clip(steps, -1, 1)
        first, end = blinks.first[which], blinks.end[which]
        return moves_of(
            prior, first, end, Edit(self.due[which], first, frame, starts[0]), Edit(NEWBORN, frame, end, starts[1])
        )

    def splits(self) -> Moves:
        """Return a split in two for each blink that is too wide. One view's single frame has had that chance."""
        blinks, sigma, slopes = self.own.blinks, self.fitter.spot.sigma, self.own.curvature[0]
        angle = 0.5 * np.arctan2(2 * slopes[:, 2], slopes[:, 0] - slopes[:, 1])
        way = np.column_stack([np.cos(angle), np.sin(angle)])
        excess, norm = self.own.widening(np.arange(len(blinks)), way)
        which = np.flatnonzero((excess > SPLIT * np.sqrt(norm)) & (blinks.lengths * self.fitter.view_count > 1))
        half = np.clip(np.sqrt(excess[which] / norm[which]), 0.4 * sigma, 1.5 * sigma)[:, None] * way[which]
        starts = np.array([blinks.parameters[which]] * 2)
        starts[:, :, :2] += half, -half
        starts[:, :, LEVEL] /= 2
        first, end = blinks.first[which], blinks.end[which]
        edits = Edit(self.due[which], first, end, starts[0]), Edit(NEWBORN, first, end, starts[1])
        return moves_of(self.fitter.prior, first, end, *edits)

    def extensions(self, *, among_others: bool) -> Moves:
        """Return a longer life for each blink whose light goes on beyond an end, if need be `among_others`."""
        own, blinks = self.own.blinks, self.blinks
        power = own.summed(self.own.gram[:, COUNTS, COUNTS]) / own.lengths * own.levels**2
        ahead = np.repeat(np.clip(np.ceil(LOOK_AHEAD / (power + 1e-9)), 1, FURTHEST_AHEAD).astype(int), 2)
        which, is_later = np.repeat(self.due, 2), np.tile([False, True], len(self.due))
        edge = np.where(is_later, blinks.end[which], blinks.first[which])
        first, end = np.clip([edge - ahead * ~is_later, edge + ahead * is_later], 0, self.fitter.frames)
        which, is_later, edge, first, end = (each[end > first] for each in (which, is_later, edge, first, end))
        beyond = Blinks.unfitted(blinks.parameters[which], first, end)
        seen, owners, last = self.fitter.measured(beyond), beyond.owners, beyond.starts + beyond.lengths - 1
        slopes, norms = seen.slopes[:, COUNTS], seen.gram[:, COUNTS, COUNTS]
        # At its own level, up to each frame.
        summed = np.cumsum(np.r_[0, beyond.counts * (2 * slopes - beyond.counts * norms)])
        gains = np.where(
            is_later[owners], summed[1:] - summed[beyond.starts[owners]], summed[last[owners] + 1] - summed[:-1]
        )
        promising = np.flatnonzero(gains > EXTENSION**2)
        best = promising[best_of(owners[promising], gains[promising])]
        # At any level, in the next frame alone. A neighbour there has taken up a part of the light.
        beside = np.where(is_later, beyond.starts, last)
        frame = beyond.frames[beside]
        overlap = self.index.near(beyond.positions, frame, frame + 1, 1)[1][:, 0]
        is_lit = slopes[beside] > EXTENSION * np.sqrt(norms[beside] * np.maximum(1 - overlap**2, LEAST_UNHIDDEN))
        frame[owners[best]], is_lit[owners[best]] = beyond.frames[best], True
        is_lit &= among_others | (overlap < SAME_SPOT)
        first, end = np.minimum(frame, edge)[is_lit], np.maximum(frame + 1, edge)[is_lit]
        return moves_of(self.fitter.prior, first, end, stretched(blinks, which[is_lit], first, end))

    def twins(self, view: int) -> Moves:
        """Return, for each blink that has one in this view, the shape from the other side of the focus."""
        spot, column, blinks = self.fitter.views[view].spot, self.fitter.views[view].shapes_at, self.own.blinks
        shapes = blinks.parameters[:, column]
        twin = spot.twins[np.rint((shapes + 1) / 2 * (len(spot.twins) - 1)).astype(int)]
        which = np.flatnonzero((np.abs(twin - shapes) > TWIN) & (blinks.lengths * self.fitter.view_count > 1))
        start = np.full((len(which), blinks.parameters.shape[1]), np.nan)
        start[:, column] = twin[which]
        first, end = blinks.first[which], blinks.end[which]
        return moves_of(self.fitter.prior, first, end, Edit(self.due[which], first, end, start))

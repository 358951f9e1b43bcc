"""Trying a faint blink at the frame's edge as the tail of a usual one beyond it.

A tail may have a summit of its own, as coma gives it. A fit that starts there never finds the way out.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .blink import HIGHEST, LEVEL, LOWEST, Blinks
from .edits import Edit, moves_of
from .fitter import BlinkFitter
from .neighbours import BlinkIndex

NEAR = 2.0  # σ from the edge, within which a blink is tried
FAINT = 0.6  # of the usual level, under which it is
DEPTHS = 2.0, 3.5  # σ beyond the edge, from which the fits start
RARER = 4.0  # the cost of its being so faint, which a usual molecule outside is spared


def with_tails_moved_out(fitter: BlinkFitter, blinks: Blinks) -> Blinks:
    """Return the blinks with each such one beyond the edge, where that explains the frames about as well."""
    spot, last = fitter.spot, np.array(fitter.views[0].residual.shape[1:]) - 1
    limits = fitter.prior.columns.copy()
    limits[LOWEST, :2], limits[HIGHEST, :2] = -max(spot.reach, spot.outside), last + max(spot.reach, spot.outside)
    fitter = replace(fitter, prior=fitter.prior._replace(columns=limits))
    for depth in DEPTHS if len(blinks) else ():
        usual = np.quantile(blinks.levels, 0.5, weights=blinks.summed(blinks.counts) + 1e-9, method="inverted_cdf")
        inwards = np.minimum(blinks.positions, last - blinks.positions)
        axis, nearest = inwards.argmin(axis=1), inwards.min(axis=1)
        which = np.flatnonzero((nearest > -0.5) & (nearest < NEAR * spot.sigma) & (blinks.levels < FAINT * usual))
        start, axis, each = blinks.parameters[which], axis[which], np.arange(len(which))
        is_low = start[each, axis] < last[axis] / 2
        start[each, axis], start[:, LEVEL] = (
            np.where(is_low, -depth * spot.sigma, last[axis] + depth * spot.sigma),
            usual,
        )
        first, end = blinks.first[which], blinks.end[which]
        moves = moves_of(fitter.prior, first, end, Edit(which, first, end, start), hurdle=-RARER)
        blinks = fitter.after(blinks, BlinkIndex(blinks, spot), [moves])[0]
    return blinks

"""Giving long blinks the part of their light that the still image has taken. It is missing in their dark frames."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..spot import COUNTS
from .blink import LEVEL, Blinks
from .fitter import BlinkFitter
from .layout import ViewLayout
from .neighbours import BlinkIndex

LONG = 0.1  # of the frames, that such a blink lasts at least
CLEAR = 3.0  # standard errors by which its place must be too dark while it is off


def with_whole_steps(fitter: BlinkFitter, layout: ViewLayout, blinks: Blinks) -> tuple[Blinks, np.ndarray]:
    """Return the blinks, each as bright as its step on or off, and the indices of those that changed."""
    long = np.flatnonzero(blinks.lengths >= max(LONG * fitter.frames, 2))
    always = Blinks.unfitted(blinks.parameters[long], np.zeros(len(long)), np.full(len(long), fitter.frames))
    seen, owners = fitter.measured(always), always.owners
    is_dark = (always.frames < blinks.first[long][owners]) | (always.frames >= blinks.end[long][owners])
    slopes, norms = (always.summed(is_dark * each) for each in (seen.slopes[:, COUNTS], seen.gram[:, COUNTS, COUNTS]))
    lacking = np.flatnonzero(slopes < -CLEAR * np.sqrt(norms))
    if not len(lacking):
        return blinks, lacking
    taken = always[lacking]
    _, overlaps = BlinkIndex(taken, fitter.spot).near(taken.positions, taken.first, taken.end, 8)
    more = np.zeros(len(blinks))
    more[long[lacking]] = -(slopes / (norms + 1e-30))[lacking] / overlaps.sum(axis=1)  # neighbours see the same lack
    parameters = blinks.parameters.copy()
    parameters[:, LEVEL] += more
    brighter = replace(blinks, parameters=parameters, counts=blinks.counts + more[blinks.owners])
    gains = replace(brighter, counts=more[blinks.owners])[long[lacking]]
    taken = replace(taken, counts=more[long[lacking]][taken.owners])
    layout.exchange(taken.as_molecules(), gains.as_molecules())
    return brighter, long[lacking]

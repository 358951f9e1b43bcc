"""Finding the molecules of two views that show the same blinks. The table is in the first view's pixels and counts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..model.sensor import Window
from ..model.view_map import ViewMap
from ..preprocess.sample import Clip
from .blinks.blink import SHARE
from .blinks.search import fit_blinks_in_pair
from .blinks.sightings import Sightings
from .columns import blink_places, dtype_of, standing_out
from .finder import Finder, Frames, InTile, inside, mostly
from .fit import Fitter

SMALLEST_SIDE = 12


@dataclass(frozen=True, kw_only=True)
class PairFinder(Finder):
    second: Finder
    view_map: ViewMap
    gain_ratio: float = 1.0  # the first view's counts for one of the second's

    @property
    def dtype(self) -> np.dtype:
        return dtype_of(z=self.z is not None, views=True)

    def read_with_surroundings(self, block: slice) -> Frames:
        first, second = super().read_with_surroundings(block), self.second.read_with_surroundings(block)
        second = replace(second.only(np.isin(second.times, first.times)), around=second.around)
        return replace(first.only(np.isin(first.times, second.times)), around=first.around, second=second)

    def clips(self, whole: Frames, wide: Window) -> tuple[list[Clip], list[Fitter], np.ndarray] | None:
        """Return the clips of a window of the first view and of what it maps to, their fitters, and the beads.

        Returns None where the window lies outside the second view.
        """
        assert whole.second is not None
        corners = self.view_map(np.array(list(product(*((span.start, span.stop - 1) for span in wide)))))
        low, high = (
            np.clip(end, 0, whole.second.raw.shape[1:]).astype(int)
            for end in (corners.min(axis=0) - 2, corners.max(axis=0) + 4)
        )
        if np.any(high - low < SMALLEST_SIDE):
            return None
        other = slice(low[0], high[0]), slice(low[1], high[1])
        first = self.background(whole, wide)
        second = self.second.background(whole.second, other)
        return [first[0], second[0]], [first[2], second[2]], first[1] + [span.start for span in wide]

    def _in_tile(self, whole: Frames, own: Window, wide: Window, audited_rows: int) -> InTile:
        if (both := self.clips(whole, wide)) is None:
            return np.empty(0, self.dtype), np.empty((0, 2)), None
        clips, fitters, beads = both
        rows = self._joint_rows(fit_blinks_in_pair(clips, fitters, self.view_map, tied=self.z is not None))
        audit = self._audit(clips[0], fitters[0], standing_out(rows), audited_rows) if audited_rows else None
        return rows[mostly(inside(blink_places(rows), own), rows)], beads[inside(beads, own)], audit

    def _joint_rows(self, found: Sightings) -> np.ndarray:
        """Return the table's rows for both views' blinks.

        The background is the first view's. Only the overlap is listed, since a share needs both.
        """
        rows, kept = self.row_maker.of_sightings(found)
        share = found.own.parameters[:, SHARE]
        light = 1 - share + self.gain_ratio * share  # in the first view's counts
        rows["photons"] *= light
        rows["share"] = self.gain_ratio * share / light
        rows["uncertainty_share"] = self.gain_ratio * np.sqrt(found.variances[:, SHARE]) / light**2
        height, width = self.second.movie.shape[1:]
        return rows[kept & inside(self.view_map(blink_places(rows)), (slice(0, height), slice(0, width)))]

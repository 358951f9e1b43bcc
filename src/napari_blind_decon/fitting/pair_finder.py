"""Finding the molecules of two views that show the same blinks. The table is in the first view's pixels and counts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..model.sensor import Window
from ..model.view_map import ViewMap
from ..parallel import blocks
from ..preprocess.sample import Clip
from .columns import dtype_of, positions
from .finder import RUN_PIXELS, Finder, Frames, InTile, inside
from .fit import Fitter
from .joint import LIGHT, SHAPES, JointFit, fit_pair

SMALLEST_SIDE = 12


@dataclass(frozen=True, kw_only=True)
class PairFinder(Finder):
    second: Finder
    view_map: ViewMap
    gain_ratio: float = 1.0  # the first view's counts for one of the second's

    @property
    def dtype(self) -> np.dtype:
        return dtype_of(z=self.z is not None, views=True)

    def read(self, block: slice) -> Frames:
        first = super().read(block)
        second = self.second.read(block)
        return replace(
            first.only(np.isin(first.times, second.times)), second=second.only(np.isin(second.times, first.times))
        )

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
        first = self.background(self.clip(whole, wide))
        second = self.second.background(self.second.clip(whole.second, other))
        return [first[0], second[0]], [first[2], second[2]], first[1] + [span.start for span in wide]

    def _in_tile(self, whole: Frames, own: Window, wide: Window, audited_rows: int) -> InTile:
        if (both := self.clips(whole, wide)) is None:
            return np.empty(0, self.dtype), np.empty((0, 2)), None
        clips, fitters, beads = both
        found = []
        for run in blocks(len(whole.times), clips[0].frames[0].size, RUN_PIXELS):
            parts = [clip.part(run) for clip in clips]
            found.append(self._joint_rows(parts, fit_pair(fitters, parts, self.view_map, tied=self.z is not None)))
        rows = np.concatenate(found)
        audit = self._audit(clips[0], fitters[0], rows, audited_rows) if audited_rows else None
        return rows[inside(positions(rows), own)], beads[inside(beads, own)], audit

    def _joint_rows(self, clips: list[Clip], joint: JointFit) -> np.ndarray:
        """Return the table's rows for a joint fit.

        Widths and the background are the first view's. Only the overlap is listed, since a share needs both.
        """
        with np.errstate(all="ignore"):  # a molecule may be dark in one view
            rows, kept = self.rows(clips[0], joint.fits[0])
            _, kept_there = self.second.rows(clips[1], joint.fits[1])
        first = joint.fits[0].molecules.counts
        second = self.gain_ratio * joint.fits[1].molecules.counts
        errors = np.sqrt(joint.variances)
        light = first + second
        rows["photons"] = light
        rows["share"] = second / light
        rows["uncertainty_share"] = np.hypot(*(errors[:, LIGHT].T * [second, self.gain_ratio * first])) / light**2
        rows["uncertainty_y"], rows["uncertainty_x"] = errors[:, :2].T
        rows["uncertainty"] = np.hypot(*errors[:, :2].T) / 2**0.5
        if self.z:
            rows["z"] = self.z.value_of(joint.fits[0].molecules.shapes[:, 0])
            rows["uncertainty_z"] = errors[:, SHAPES] * (self.z.high - self.z.low) / 2
        for name in ("sigma", "sigma_y", "sigma_x"):
            rows[name] = np.nan_to_num(rows[name], nan=self.fitter.spot.sigma)
        there = joint.fits[1].molecules.positions + [span.start for span in clips[1].window]
        in_second = inside(there, (slice(0, self.second.movie.shape[1]), slice(0, self.second.movie.shape[2])))
        return rows[joint.in_both & in_second & np.where(first > second, kept, kept_there)]

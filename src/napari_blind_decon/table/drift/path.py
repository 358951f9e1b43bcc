"""The path of a drift, and taking it out of a table."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

# The least RMS drift that is worth a correction, as (y, x) in px and z in nm. It is far below any precision.
NEGLIGIBLE_PX = 0.015
NEGLIGIBLE_NM = 3.0
HARMLESS = 0.15  # px RMS of drift that may be left in a table


@dataclass(frozen=True)
class Drift:
    frames: np.ndarray  # between them the path is straight
    path: np.ndarray  # (y, x) in px since the first frame, and z in nm where the table has one
    uncertainty: float  # RMS, in px
    source: Literal["molecules", "beads"] = "molecules"

    def at(self, frames: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(frames, self.frames, line) for line in self.path.T])

    def removed(self, rows: np.ndarray) -> np.ndarray:
        """Take the drift out of the rows, in place, and return them."""
        for name, moves in zip("yxz", self.at(rows["frame"]).T, strict=False):
            rows[name] -= moves
        return rows

    def from_start(self, ends: np.ndarray) -> Drift:
        """Return the same drift with knots at the first and the last frame, counted from the first."""
        frames = np.unique(np.r_[ends, self.frames])
        path = self.at(frames)
        return replace(self, frames=frames, path=path - path[0])


def spread_of(path: np.ndarray) -> float:
    """Return the RMS distance of a path's points from their mean."""
    return float(np.sqrt(path.var(axis=0).sum()))


def in_parts(frames: np.ndarray, count: int) -> np.ndarray:
    """Return the index of each point's part, for about so many equal parts of whole frames."""
    return np.unique(np.searchsorted(frames, frames) * count // len(frames), return_inverse=True)[1]

"""Finding the points that lie close to each other within one frame."""

from __future__ import annotations

import numpy as np
from scipy import spatial

_FRAME_SPACING = 1e4  # between frames on the tree's first axis, in the places' unit
LONGEST_REACH = _FRAME_SPACING / 2


class FrameTree:
    """A k-d tree of (y, x) places, in which only those of the same frame are neighbours.

    The places may be in any unit. Each `reach` is in the same one, and at most LONGEST_REACH.
    """

    def __init__(self, frames: np.ndarray, places: np.ndarray) -> None:
        self._tree = spatial.KDTree(_points(frames, places), balanced_tree=False)

    def nearest(
        self, frames: np.ndarray, places: np.ndarray, count: int, reach: float = LONGEST_REACH
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances and the indices of each place's nearest points in its frame, as (place, `count`).

        Where fewer lie within `reach`, the remaining distances are infinite and their indices are −1.
        """
        ranks = range(1, count + 1)
        distances, indices = self._tree.query(_points(frames, places), ranks, distance_upper_bound=_checked(reach))
        return distances, np.where(np.isfinite(distances), indices, -1)

    def pairs(self, reach: float) -> np.ndarray:
        """Return a row of two indices for each pair of its own points that lie within `reach`."""
        return self._tree.query_pairs(_checked(reach), output_type="ndarray")

    def pairs_with(self, other: FrameTree, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the indices here, the indices in the `other` tree, and the distances of all pairs within `reach`."""
        pairs = self._tree.sparse_distance_matrix(other._tree, _checked(reach), output_type="ndarray")
        return pairs["i"], pairs["j"], pairs["v"]


def _points(frames: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.column_stack([_FRAME_SPACING * np.asarray(frames, float), places])


def _checked(reach: float) -> float:
    if reach > LONGEST_REACH:
        raise ValueError(f"A reach of {reach:g} could join two frames. The limit is {LONGEST_REACH:g}.")
    return reach

"""The frames that blinks are fitted to, and the memory in which compiled code fits a few neighbours together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..lanes import LANES
from ..spot import Spot
from ..workspace import Workspace

MEMBERS = 7  # blinks that are fitted together
CURVATURES = 3  # planes beyond a blink's parameters, for its image's second derivatives
FIRST, END = 0, 1  # the columns of a blink's frames
AREA, STRIDE, VIEWS, FRAMES_AT, SIZE = range(5)  # `Group.layout`; the frames' planes begin at FRAMES_AT


class ViewFrames(NamedTuple):
    """One view's frames without their blinks, and how a blink looks there."""

    work: Workspace
    spot: Spot
    residual: np.ndarray  # whitened. Like `weight`, it is followed by LANES values that belong to no frame
    weight: np.ndarray  # each pixel's inverse variance, at the counts that the frames' molecules give
    shapes_at: int  # the column of a blink's parameters at which this view's shapes begin
    terms: np.ndarray  # of the map from the first view
    origin: np.ndarray  # that map's centre, and its reach
    matrix: np.ndarray


Views = tuple[ViewFrames, ViewFrames]  # a single view is given twice, so that the same code serves


def frames_with_room(shape: tuple[int, ...]) -> np.ndarray:
    """Return float32 frames of zeros, in which a whole vector can be loaded from any pixel on."""
    return np.zeros(np.prod(shape) + LANES, np.float32)[:-LANES].reshape(shape)


class Group(NamedTuple):
    """A plane is an image of the group's box in each view, one below the other."""

    layout: np.ndarray
    window: np.ndarray  # the FIRST and the END of the frames that are fitted
    boxes: np.ndarray  # for each view: top, left, height, width, and its first row in a plane
    planes: np.ndarray  # each member's image for one count, and its slopes; then each frame's target and weight
    spans: np.ndarray  # for each member and view, as a workspace has them
    molecule: np.ndarray  # room for a member as one view sees it
    members: np.ndarray  # their indices among the blinks
    parameters: np.ndarray
    extents: np.ndarray  # their FIRST and END
    is_free: np.ndarray  # otherwise only its counts in the window are fitted
    counts: np.ndarray  # by member and frame
    worth: np.ndarray  # likewise, what the cost would rise by without that sighting
    gram: np.ndarray  # [m, n, i, j]: one frame's product of two members' planes. The row after m's last is the target
    lit: np.ndarray  # the members in that frame
    stiffness: np.ndarray  # of the prior on each one's counts
    inverse: np.ndarray  # of the normal equations for those counts
    coupling: np.ndarray  # between the counts and the parameters, and the same times that inverse
    hessian: np.ndarray  # of the parameters, with the counts eliminated, and then its Cholesky factor
    step: np.ndarray  # the slope by the parameters, and then the step

    @classmethod
    def of(cls, views: Views, count: int, columns: int) -> Group:
        """Return the memory for blinks that have so many `columns`, in the first `count` views."""
        frames = len(views[0].residual)
        sides = [np.minimum(view.residual.shape[1:], 3 * len(view.spot.pattern)) for view in views[:count]]
        area = sum(side[0] for side in sides) * (max(side[1] for side in sides) + LANES)
        frames_at = MEMBERS * columns + CURVATURES + 4  # products are taken four at a time
        unknowns, widest = MEMBERS * columns, columns + CURVATURES + 4
        return cls(
            np.array([0, 0, count, frames_at, 0]),
            np.zeros(2, np.int64),
            np.zeros((2, 5), np.int64),
            np.zeros((frames_at + 2 * frames) * area, np.float32),
            np.zeros((MEMBERS, 2, 4), np.int64),
            np.zeros(columns),
            np.zeros(MEMBERS, np.int64),
            np.zeros((MEMBERS, columns)),
            np.zeros((MEMBERS, 2), np.int64),
            np.zeros(MEMBERS, bool),
            np.zeros((MEMBERS, frames)),
            np.zeros((MEMBERS, frames)),
            np.zeros((MEMBERS, MEMBERS, widest, widest)),
            np.zeros(MEMBERS, np.int64),
            np.zeros((2, MEMBERS)),
            np.zeros((MEMBERS, MEMBERS)),
            np.zeros((2, unknowns, MEMBERS)),
            np.zeros((unknowns, unknowns)),
            np.zeros(unknowns),
        )

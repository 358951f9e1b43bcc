"""The memory in which compiled code works on one frame, so that it allocates none."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import inner
from .lanes import LANES, load, store
from .spot import FIRST_SHAPE, Spot

GROUP = 5  # molecules that are fitted together, and one that is added to them
OUTSIDE = 2.0  # px beyond the frame at which a molecule may still lie
ERROR, TARGET, WEIGHT, BASIS = 0, 1, 2, 3  # planes; from BASIS on, each molecule has one for each parameter
MOST_SHAPES = 3
_MASK = np.repeat(np.array([1, 0], np.float32), LANES)  # from place n on, it clears the last n lanes

Box = tuple[int, int, int, int]  # top, left, height and width


class Workspace(NamedTuple):
    residual: np.ndarray  # the frame minus its molecules, within a border that holds any molecule's image
    root_weight: np.ndarray  # each pixel's inverse standard deviation, and 0 in the border
    border: int
    height: int  # of the frame itself
    width: int
    planes: np.ndarray  # images of one box, end to end, each with its rows padded to whole LANES
    spans: np.ndarray  # the first and end row, then column, of the part of its planes that each molecule fills
    amounts: np.ndarray  # of each mode in one molecule, and then their slopes by each shape
    gram: np.ndarray  # a row for each plane: its products with the basis
    factor: np.ndarray  # Cholesky's
    vectors: np.ndarray  # rows for a solve, each as long as the basis

    @classmethod
    def of(cls, spot: Spot, shape: tuple[int, ...]) -> Workspace:
        assert spot.parameters <= FIRST_SHAPE + MOST_SHAPES
        size, unknowns = len(spot.pattern), (GROUP + 1) * spot.parameters + 4  # products are taken four at a time
        border = size // 2 + int(OUTSIDE) + 4 * LANES
        height, width = (max(min(n, 4 * size), size) for n in shape)
        residual, root_weight = np.zeros((2, shape[0] + 2 * border, shape[1] + 2 * border), np.float32)
        return cls(
            residual,
            root_weight,
            border,
            shape[0],
            shape[1],
            np.zeros((BASIS + unknowns) * height * (width + LANES), np.float32),
            np.zeros((GROUP + 1, 4), np.int64),
            np.zeros((1 + MOST_SHAPES, spot.table.shape[3]), np.float32),
            np.zeros((BASIS + unknowns, unknowns)),
            np.zeros((unknowns, unknowns)),
            np.zeros((2, unknowns)),
        )

    def frame(self) -> np.ndarray:
        """A view of the residual without its border."""
        return self.residual[self.border : -self.border, self.border : -self.border]


@inner
def padded(width: int) -> int:
    return (width + LANES - 1) & -LANES


@inner
def _copy(source: np.ndarray, target: np.ndarray, length: int) -> None:
    for x in range(length):
        target[x] = source[x]


@inner
def put_frame(work: Workspace, residual: np.ndarray, root_weight: np.ndarray) -> None:
    for y in range(work.height):
        _copy(residual[y], work.residual[work.border + y, work.border :], work.width)
        _copy(root_weight[y], work.root_weight[work.border + y, work.border :], work.width)


@inner
def take_frame(work: Workspace, residual: np.ndarray) -> None:
    for y in range(work.height):
        _copy(work.residual[work.border + y, work.border :], residual[y], work.width)


@inner
def gather(work: Workspace, box: Box) -> None:
    """Fill the plane WEIGHT from the frame, and TARGET with the weighted residual."""
    top, left, height, width = box
    planes, stride = work.planes, padded(width)
    area = height * stride
    for v in range(height):
        source = (work.border + top + v) * work.residual.shape[1] + work.border + left
        for u in range(0, stride, LANES):
            weight = load(work.root_weight, source + u) * load(_MASK, max(LANES + u - width, 0))
            store(planes, WEIGHT * area + v * stride + u, weight)
            store(planes, TARGET * area + v * stride + u, weight * load(work.residual, source + u))

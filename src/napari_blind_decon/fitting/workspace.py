"""The memory in which compiled code works on one frame, so that it allocates none."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import inner
from ..model.deviance import IGNORED
from ..model.psf import MOST_SHAPES
from .lanes import LANES, load, store
from .spot import FIRST_SHAPE, Spot

GROUP = 5  # molecules that are fitted together, and one that is added to them
ERROR, TARGET, WEIGHT, VARIANCE, BASIS = range(5)  # planes; from BASIS on, each molecule has one for each parameter
_MASK = np.repeat(np.array([0, IGNORED], np.float32), LANES)  # from place n on, it rules out the last n lanes

Box = tuple[int, int, int, int]  # top, left, height and width


class Workspace(NamedTuple):
    residual: np.ndarray  # the frame minus its molecules, within a border that holds any molecule's image
    variance: np.ndarray  # at each pixel's own counts
    slope: float  # the sensor's
    least: float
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
    def of(cls, spot: Spot, shape: tuple[int, ...], slope: float = 0.0, least: float = 0.0) -> Workspace:
        assert spot.parameters <= FIRST_SHAPE + MOST_SHAPES
        size = len(spot.pattern)
        unknowns = (GROUP + 1) * spot.parameters + 4  # products are taken four at a time
        border = size // 2 + spot.outside + 4 * LANES
        height, width = (max(min(n, 4 * size), size) for n in shape)
        residual, variance = np.zeros((2, shape[0] + 2 * border, shape[1] + 2 * border), np.float32)
        return cls(
            residual,
            variance,
            float(slope),
            float(least),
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


@inner
def padded(width: int) -> int:
    return (width + LANES - 1) & -LANES


@inner
def _copy(source: np.ndarray, target: np.ndarray, length: int) -> None:
    for x in range(length):
        target[x] = source[x]


@inner
def put(work: Workspace, frame: np.ndarray, bordered: np.ndarray) -> None:
    for y in range(work.height):
        _copy(frame[y], bordered[work.border + y, work.border :], work.width)


@inner
def take_frame(work: Workspace, residual: np.ndarray) -> None:
    for y in range(work.height):
        _copy(work.residual[work.border + y, work.border :], residual[y], work.width)


@inner
def gather(work: Workspace, box: Box) -> None:
    """Fill the plane VARIANCE from the frame, and TARGET with its residual."""
    top, left, height, width = box
    planes, stride = work.planes, padded(width)
    area = height * stride
    for v in range(height):
        source = (work.border + top + v) * work.residual.shape[1] + work.border + left
        for u in range(0, stride, LANES):
            variance = load(work.variance, source + u) + load(_MASK, max(LANES + u - width, 0))
            store(planes, VARIANCE * area + v * stride + u, variance)
            store(planes, TARGET * area + v * stride + u, load(work.residual, source + u))

"""The reconstruction's resolution, by Fourier ring correlation (FRC) between two halves of the molecules."""

from __future__ import annotations

import numpy as np
from scipy import spatial

from ..molecules.columns import positions
from ..progress import Progress
from ..solvers.ring_correlation import resolved_period
from .render import busiest_tiles, histogram

TILE, MOST_TILES, FINEST_ZOOM = 64, 16, 32
FEWEST_MOLECULES, TIME_BLOCKS = 100, 40
LONGEST_GAP = 3  # frames between two sightings of one molecule
_CHUNK = 2**17


def first_frames(molecules: np.ndarray, progress: Progress) -> np.ndarray:
    """For each row, the frame in which its molecule lit up, following it back through nearby frames."""
    frames, parent = molecules["frame"], np.arange(len(molecules))
    reach = float(np.clip(5 * np.median(molecules["uncertainty"]), 0.7, 2.0))
    for start in range(0, len(molecules), _CHUNK):
        progress.check()
        earliest, stop = int(np.searchsorted(frames, frames[start] - LONGEST_GAP)), start + _CHUNK
        # Frames lie further apart than any link reaches.
        places = np.column_stack([10.0 * frames[earliest:stop], positions(molecules[earliest:stop])])
        tree = spatial.KDTree(places, balanced_tree=False)
        for gap in range(LONGEST_GAP, 0, -1):
            distance, nearest = tree.query(places[start - earliest :] - [10 * gap, 0, 0], distance_upper_bound=reach)
            parent[start:stop] = np.where(np.isfinite(distance), earliest + nearest, parent[start:stop])
    while not np.array_equal(grandparent := parent[parent], parent):
        parent = grandparent
    return frames[parent]


def halves(molecules: np.ndarray, progress: Progress) -> np.ndarray:
    """A mask of alternate time blocks. A molecule seen in both would pass for structure, so it stays in its first."""
    began = first_frames(molecules, progress)
    length = max(1, (int(began.max()) - int(began.min())) // TIME_BLOCKS)
    return began // length % 2 == 0


def frc_resolution(molecules: np.ndarray, shape: tuple[int, ...], progress: Progress) -> float | None:
    """The period, in px, at which the halves' correlation falls to 1/7. None if it never does, or starts there."""
    if len(molecules) < FEWEST_MOLECULES:
        return None
    progress.stage("Measuring the resolution")
    points, first = positions(molecules), halves(molecules, progress)
    side = min(TILE, max(shape))
    zoom = next((z for z in (8, 16) if z * np.median(molecules["uncertainty"]) > 0.5), FINEST_ZOOM)

    def images(corner: np.ndarray) -> list[np.ndarray]:
        progress.check()
        near = np.all(np.abs(points - (corner + side / 2).astype(np.float32)) < side / 2 + 1, axis=1)
        return [histogram(points[near & half] - corner, (side, side), zoom) for half in (first, ~first)]

    period = resolved_period(map(images, busiest_tiles(points, shape, side, MOST_TILES)), side * zoom)
    return period / zoom if 0 < period < np.inf else None

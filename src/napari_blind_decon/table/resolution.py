"""The reconstruction's resolution, by Fourier ring correlation (FRC) between two halves of the molecules."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import spatial

from ..fitting.columns import positions
from ..parallel import thread_map
from ..progress import Progress
from ..solvers.ring_correlation import resolved_period
from .linking import tracks
from .render import Canvas, add_points, busiest_tiles
from .store import Table

TILE = 64  # px
MOST_PIXELS = 2**22  # fine pixels in all tiles together
FINEST_ZOOM = 32  # fine pixels across one px
FEWEST_MOLECULES = 100
TIME_BLOCKS = 40
LONGEST_GAP = 2  # dark frames between two sightings of one molecule
MOST_POINTS = 20_000  # whose distances are counted
RINGS = np.array([0.5, 0.75, 1.0, 1.25, 1.5])  # the radii, in periods of the FRC, of a disc and of rings around a point
SHARPER_THAN_LINES = 5.0  # the density of pairs in the disc over that in a ring; the thinnest line gives under 4
_POINT = np.dtype([("y", "f4"), ("x", "f4"), ("half", "?")])


def halves(table: Table, progress: Progress) -> Iterator[np.ndarray]:
    """Yield the points with the half that each is in, which alternates over blocks of time.

    A molecule seen in both would pass for structure, so it stays in its first.
    """
    span = table.rows(len(table) - 1, len(table))["frame"][0] - table.rows(0, 1)["frame"][0]
    for rows, first in tracks(table, LONGEST_GAP, progress.check):
        points = np.empty(len(rows), _POINT)
        points["y"] = rows["y"]
        points["x"] = rows["x"]
        points["half"] = rows["frame"][first] // max(1, span // TIME_BLOCKS) % 2 == 0
        yield points


def frc_resolution(table: Table, canvas: Canvas, progress: Progress) -> float | None:
    """Return the period in px at which the halves' correlation falls to 1/7.

    Returns None if it never does, or starts there.
    """
    if len(table) < FEWEST_MOLECULES:
        return None
    progress.stage("Measuring the resolution")
    some = table.sample()
    split = Table(halves(table, progress), _POINT)
    zoom = next((z for z in (8, 16) if z * np.median(some["uncertainty"]) > 0.5), FINEST_ZOOM)
    side = min(TILE, max(canvas.shape), 1024 // zoom)

    def images(corner: np.ndarray) -> np.ndarray:
        pair = np.zeros((2, side * zoom, side * zoom), np.float32)
        top, left = corner + canvas.corner + side // 2
        for rows in split.chunks(progress.check):
            near = rows[(np.abs(rows["y"] - int(top)) < side / 2 + 2) & (np.abs(rows["x"] - int(left)) < side / 2 + 2)]
            for half, image in enumerate(pair):
                add_points(image, positions(near[near["half"] == half]) - corner - canvas.corner, zoom)
        return pair

    tiles = busiest_tiles(positions(some) - canvas.corner, canvas.shape, side, MOST_PIXELS // (side * zoom) ** 2)
    period = resolved_period(thread_map(images, tiles), side * zoom)
    return period / zoom if 0 < period < np.inf else None


def lights_the_same_places(table: Table, canvas: Canvas, resolution: float) -> bool:
    """Return whether separate places light both early and late in the movie, as DNA-PAINT's sites do.

    The FRC is then their precision. The image can't show finer detail than they lie apart, which may be far more.
    """
    corner = canvas.corner + busiest_tiles(positions(table.sample()) - canvas.corner, canvas.shape, TILE, 1)[0]
    busiest = table.mapped(
        lambda rows: rows[np.all(np.abs(positions(rows) - corner - TILE / 2) < TILE / 2 + 1, axis=1)]
    )
    early, late = np.array_split(positions(busiest.sample(MOST_POINTS)), 2)
    first, second = spatial.KDTree(early), spatial.KDTree(late)
    pairs = np.diff(first.count_neighbors(second, resolution * RINGS), prepend=0)
    disc, *rings = (pairs + np.r_[-1, [2] * (len(RINGS) - 1)] * np.sqrt(pairs + 1)) / np.diff(RINGS**2, prepend=0)
    return bool(disc > SHARPER_THAN_LINES * min(rings))

"""Drawing molecules on a grid finer than the camera's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..fitting.columns import has_z, positions
from .store import Table

LARGEST_SIDE = 8192
LEAST_BLUR = 0.6  # fine pixels; with less, lines look dotted
MOST_BLUR = 4.0  # camera pixels; more shows nothing, and takes long
BLURS_APART = 2**0.5  # the ratio between the classes of uncertainty in which molecules are drawn
MOST_BLURS = 10


def histogram(points: np.ndarray, shape: tuple[int, ...], zoom: float) -> np.ndarray:
    image = np.zeros([round(n * zoom) for n in shape], np.float32)
    add_points(image, points, zoom)
    return image


def add_points(image: np.ndarray, points: np.ndarray, zoom: float, weights: np.ndarray | None = None) -> None:
    """Add each point to the image, shared among its four nearest fine pixels.

    The grid's outer edges are the frame's.
    """
    fine = (points.astype(float) + 0.5) * zoom - 0.5
    corners = np.floor(fine).astype(np.intp)
    down, right = (fine % 1).astype(np.float32).T
    for v, u in np.ndindex(2, 2):
        rows, columns = corners[:, 0] + v, corners[:, 1] + u
        inside = (rows >= 0) & (rows < image.shape[0]) & (columns >= 0) & (columns < image.shape[1])
        shares = (down if v else 1 - down) * (right if u else 1 - right) * (1 if weights is None else weights)
        np.add.at(image.ravel(), (rows * image.shape[1] + columns)[inside], shares[inside])


@dataclass(frozen=True)
class Canvas:
    """The part of the movie that is drawn."""

    corner: tuple[int, int]
    shape: tuple[int, ...]
    zoom: int

    def draw(self, table: Table, own_blur: bool, check: Callable[[], None]) -> tuple[np.ndarray, np.ndarray | None]:
        """Return an image of the molecules per fine pixel, and one of their mean z if they have any.

        They are blurred by their median uncertainty, or each by its own.
        """
        errors = np.minimum(table.sample()["uncertainty"], MOST_BLUR) * self.zoom
        blurs = [max(float(np.median(errors)) if len(errors) else 0.0, LEAST_BLUR)]
        if own_blur and len(errors):
            ladder = max(float(np.quantile(errors, 0.02)), LEAST_BLUR) * BLURS_APART ** np.arange(MOST_BLURS)
            blurs = ladder[: 1 + np.searchsorted(ladder, np.quantile(errors, 0.995))].tolist()
        image = self._blurred(table, blurs, None, check)
        if not has_z(table.rows(0, 0)):
            return image, None
        depth = self._blurred(table, blurs, "z", check)
        return image, np.divide(depth, image, out=np.zeros_like(depth), where=image > 1e-6)

    def draw_colours(
        self, table: Table, colours: int, own_blur: bool, check: Callable[[], None]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the same, with an image for each channel along a first axis if there are several `colours`."""
        image, depths = self.draw(table, own_blur, check)
        if colours > 1:
            image = np.array([self.draw(of_channel(table, number), own_blur, check)[0] for number in range(colours)])
        return image, depths

    def _blurred(self, table: Table, blurs: list[float], weight: str | None, check: Callable[[], None]) -> np.ndarray:
        total = np.zeros([n * self.zoom for n in self.shape], np.float32)
        limits = np.divide(blurs[1:], BLURS_APART**0.5)
        for rank, blur in enumerate(blurs):
            layer = total if rank == 0 else np.zeros_like(total)
            for chunk in table.chunks(check):
                rows = chunk[np.searchsorted(limits, chunk["uncertainty"] * self.zoom) == rank]
                add_points(layer, positions(rows) - self.corner, self.zoom, rows[weight] if weight else None)
            ndimage.gaussian_filter(layer, blur, output=layer)
            if rank:
                total += layer
        return total


def of_channel(table: Table, number: int) -> Table:
    return table.mapped(lambda rows: rows[rows["channel"] == number])


def busiest_tiles(points: np.ndarray, shape: tuple[int, ...], side: int, most: int) -> list[np.ndarray]:
    """Return the top left corners of the fullest squares, `side` px wide, of a grid over the frame.

    These are the bins of a histogram, and may reach past the frame. The tiles of `preprocess.tiles` have one size only
    where they overlap, and a molecule would then count twice.
    """
    counts = [-(-n // side) for n in shape]
    cells = np.clip((points + 0.5) // side, 0, np.array(counts) - 1).astype(np.intp)
    filled = np.bincount(cells[:, 0] * counts[1] + cells[:, 1])
    return [side * np.array(divmod(int(i), counts[1])) for i in np.argsort(-filled, kind="stable")[:most] if filled[i]]

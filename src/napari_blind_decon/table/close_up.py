"""A part of the super-resolved image, drawn again from the table on a finer grid."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..fitting.columns import positions
from .reconstruction import Reconstruction
from .render import LARGEST_SIDE, MOST_BLUR, Canvas

UNCERTAINTY_PIXELS = 2.0  # fine pixels that a typical uncertainty spans at least, at the finest zoom that shows more
FINEST_ZOOM = 1024


class Region(NamedTuple):
    """The first and the end row, and column, of the whole movie, and the fine pixels across each."""

    rows: tuple[int, int]
    columns: tuple[int, int]
    zoom: int

    @classmethod
    def of(cls, rows: tuple[int, int], columns: tuple[int, int], zoom: int | None, finest: int) -> Region:
        """Return the region that a user asked for. Its zoom is at most the `finest`, unless it is given."""
        try:
            (top, bottom), (left, right) = (map(operator.index, span) for span in (rows, columns))
            sides = bottom - top, right - left
            zoom = min(finest, max(LARGEST_SIDE // max(*sides, 1), 1)) if zoom is None else operator.index(zoom)
        except (TypeError, ValueError):
            raise InputError("Give a close-up's rows and columns as (first, end), all in whole numbers.") from None
        if min(*sides, zoom) < 1 or max(sides) * zoom > LARGEST_SIDE:
            raise InputError(
                f"{sides[0]} rows and {sides[1]} columns at a zoom of {zoom} are no image of 1 to {LARGEST_SIDE} "
                "pixels a side. Give each as (first, end), and choose fewer or a lower zoom."
            )
        return cls((top, bottom), (left, right), zoom)

    def holds(self, other: Region) -> bool:
        spans = zip((self.rows, self.columns), (other.rows, other.columns), strict=True)
        return self.zoom == other.zoom and all(own[0] <= its[0] and own[1] >= its[1] for own, its in spans)


def finest_zoom(drawn: Reconstruction) -> int:
    """Return the power of two beyond which a zoom shows nothing more, at the table's precision."""
    uncertainty = max(drawn.median_uncertainty_px or 1.0, UNCERTAINTY_PIXELS / FINEST_ZOOM)
    return 2 ** max(math.ceil(math.log2(UNCERTAINTY_PIXELS / uncertainty)), 0)


@dataclass(frozen=True, eq=False)
class CloseUp:
    region: Region
    image: np.ndarray  # localisations in each fine pixel; several colours add a first axis
    z: np.ndarray | None  # the mean in each, in nm

    @property
    def zoom(self) -> int:
        return self.region.zoom

    @classmethod
    def of(cls, drawn: Reconstruction, region: Region, check: Callable[[], None], *, own_blur: bool) -> CloseUp:
        low, high = np.array([region.rows, region.columns]).T

        def near(rows: np.ndarray) -> np.ndarray:
            return rows[np.all((positions(rows) > low - MOST_BLUR) & (positions(rows) < high + MOST_BLUR), axis=1)]

        canvas = Canvas((region.rows[0], region.columns[0]), tuple((high - low).tolist()), region.zoom)
        colours = len(drawn.dyes.counts) if drawn.dyes else 1
        return cls(region, *canvas.draw_colours(drawn.table.mapped(near, check), colours, own_blur, check))

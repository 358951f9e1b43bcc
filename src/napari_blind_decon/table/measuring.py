"""Measuring on images and tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from ..fitting.columns import positions
from ..fitting.neighbours import FrameTree
from ..model.images.measures import parabola_peak
from .store import Table

STEPS = 4  # of a profile, in a pixel
MATCH_NM = 250


@dataclass(frozen=True)
class Profile:
    """A profile is an image's values along a line. Its lengths are in widths of the image's pixels."""

    along: np.ndarray
    values: np.ndarray
    fwhm: float | None  # of the highest peak, over the higher of the lows on its two sides
    apart: float | None  # of the two clearest peaks

    @classmethod
    def of(cls, image: np.ndarray, ends: np.ndarray, width: float, aspect: float = 1.0) -> Profile:
        """Return the profile, averaged over that `width`. The pixels are `aspect` times as high as wide."""
        ends = ends * [aspect, 1]
        length = float(np.linalg.norm(ends[1] - ends[0]))
        along = np.linspace(0, length, round(STEPS * length) + 2)
        way = (ends[1] - ends[0]) / length
        across = np.linspace(-0.5, 0.5, int(2 * width) + 1) * max(width - 1, 0)
        places = ends[0] + along[:, None, None] * way + across[:, None] * [-way[1], way[0]]
        places /= [aspect, 1]
        low = np.maximum(places.min(axis=(0, 1)) - 8, 0).astype(int)
        high = places.max(axis=(0, 1)).astype(int) + 9
        part = np.nan_to_num(np.asarray(image[low[0] : high[0], low[1] : high[1]], float))
        values = ndimage.map_coordinates(part, np.moveaxis(places - low, 2, 0), mode="nearest").mean(axis=1)
        peaks, found = signal.find_peaks(values, prominence=0.15 * np.ptp(values) + 1e-30)
        peaks = peaks[np.argsort(-found["prominences"])]
        step = float(along[1])
        fwhm = float(signal.peak_widths(values, peaks[:1])[0][0]) * step if len(peaks) else None
        before, at, after = (values[peaks[:2] + side] for side in (-1, 0, 1))
        summits = peaks[:2] + parabola_peak(before, at, after)
        return cls(along, values, fwhm, float(np.ptp(summits)) * step if len(peaks) > 1 else None)


def section(table: Table, ends: np.ndarray, width: float) -> np.ndarray:
    """Return a row for each molecule in a band: its distance along the band, in px, and its z."""
    length = np.linalg.norm(ends[1] - ends[0])
    way = (ends[1] - ends[0]) / length
    parts = [np.empty((0, 2))]
    for rows in table.chunks():
        along, across = ((positions(rows) - ends[0]) @ np.array([way, [-way[1], way[0]]]).T).T
        parts.append(
            np.column_stack([along, rows["z"]])[(along >= 0) & (along <= length) & (np.abs(across) <= width / 2)]
        )
    return np.vstack(parts)


def within(table: Table, outline: np.ndarray) -> Table:
    from matplotlib.path import Path

    return table.mapped(lambda rows: rows[Path(outline).contains_points(positions(rows))])


@dataclass(frozen=True)
class Agreement:
    """This is how well two tables of one movie agree. Lengths are in nm."""

    shares: tuple[float, float]  # of each table's rows that the other has too
    offset: float
    apart: float  # the median distance, without that offset

    @classmethod
    def of(cls, tables: list[Table], pixel_sizes: list[float], most: int = 200_000) -> Agreement:
        """Return the agreement of two tables, by their first frames if they are long."""
        rows = [table.rows(0, most) for table in tables]
        end = min(own["frame"][-1] if len(own) == most else np.inf for own in rows)
        rows = [own[own["frame"] < end] for own in rows]
        a, b = (((positions(own) + 0.5) * size).astype(float) for own, size in zip(rows, pixel_sizes, strict=True))
        nearest = FrameTree(rows[1]["frame"], b).nearest(rows[0]["frame"], a, 1, MATCH_NM)[1][:, 0]
        paired = nearest >= 0
        if not paired.any():
            return cls((0, 0), 0, 0)
        gaps = a[paired] - b[nearest[paired]]
        offset = np.median(gaps, axis=0)
        count = len(np.unique(nearest[paired]))
        return cls(
            (count / len(a), count / len(b)),
            float(np.linalg.norm(offset)),
            float(np.median(np.linalg.norm(gaps - offset, axis=1))),
        )

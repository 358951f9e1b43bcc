"""Telling whether molecules.csv still holds the table that was saved."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....fitting.columns import COLUMNS, conversion, positions
from ....fitting.neighbours import FrameTree
from ....table.store import CHUNK_ROWS, Table

SINGLE_PRECISION = float(np.finfo(np.float32).eps)


def is_unedited(read: Table, saved: Table, pixel_size_nm: float, check: Callable[[], None]) -> bool:
    """Return whether every value that was read is the saved one, but for the file's rounding.

    The order of a frame's rows doesn't count, since sorting a spreadsheet changes no molecule.
    """
    if len(read) != len(saved) or set(read.dtype.names or ()) != set(_columns_of(saved.dtype)):
        return False
    start = 0
    while start < len(saved):
        check()
        expected = _whole_frames(saved, start)
        rows = read.rows(start, start + len(expected))
        if not (_agree(rows, expected, pixel_size_nm) or _agree_in_any_order(rows, expected, pixel_size_nm)):
            return False
        start += len(expected)
    return True


def _columns_of(dtype: np.dtype) -> list[str]:
    return [name for name in dtype.names or () if COLUMNS[name].heading]


def _whole_frames(table: Table, start: int) -> np.ndarray:
    """Return a chunk of rows, without a last frame that may go on in the next."""
    rows = table.rows(start, start + CHUNK_ROWS)
    earlier = int(np.searchsorted(rows["frame"], rows["frame"][-1]))
    return rows[:earlier] if earlier else rows


def _agree(rows: np.ndarray, expected: np.ndarray, pixel_size_nm: float) -> bool:
    for name in _columns_of(expected.dtype):
        last_digit = 10.0 ** -COLUMNS[name].decimals / conversion(name, pixel_size_nm)[1]
        relative = SINGLE_PRECISION if expected.dtype[name].kind == "f" else 0
        values, wanted = rows[name].astype(float), expected[name].astype(float)
        if not np.allclose(values, wanted, rtol=relative, atol=0.501 * last_digit, equal_nan=True):
            return False
    return True


def _agree_in_any_order(rows: np.ndarray, expected: np.ndarray, pixel_size_nm: float) -> bool:
    tree = FrameTree(rows["frame"], positions(rows))
    nearest = tree.nearest(expected["frame"], positions(expected), 1)[1][:, 0]
    is_one_each = nearest.min() >= 0 and len(np.unique(nearest)) == len(rows)
    return bool(is_one_each) and _agree(rows[nearest], expected, pixel_size_nm)

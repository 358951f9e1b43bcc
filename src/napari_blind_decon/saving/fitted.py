"""fitted.h5: every molecule as it was fitted, before any linking or filter, with no rounding."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..molecules.columns import dtype_of
from ..table.store import CHUNK_ROWS, Table

FITTED = "fitted.h5"


def write_fitted(path: Path, table: Table, check: Callable[[], None]) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        stored, start = file.create_dataset("molecules", (len(table),), table.dtype), 0
        for rows in table.chunks(check):
            stored[start : (start := start + len(rows))] = rows


def read_fitted(path: Path, check: Callable[[], None]) -> Table:
    import h5py

    known = [dtype_of(z=z, linked=n, by_axis=a, views=v) for z, n, a, v in product((False, True), repeat=4)]

    def checked(rows: np.ndarray) -> np.ndarray:
        check()
        if not np.isfinite(rows["y"] + rows["x"]).all() or np.any(np.diff(rows["frame"]) < 0):
            raise ValueError("its rows are damaged")
        return rows

    try:
        with h5py.File(path, "r") as file:
            if (stored := file["molecules"]).dtype not in known or stored.ndim != 1:
                raise ValueError("its columns are unknown")
            return Table((checked(stored[n : n + CHUNK_ROWS]) for n in range(0, len(stored), CHUNK_ROWS)), stored.dtype)
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} can't be read ({str(error)[:80]}). Copy it again.") from None

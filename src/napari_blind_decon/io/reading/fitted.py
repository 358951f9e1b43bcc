"""Opening fitted.h5."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...fitting.columns import dtype_with, names_in
from ...table.store import CHUNK_ROWS, Table
from ..names import FITTED

MOST_COMPRESSION = 100  # of a file that was packed since; real tables shrink by less than half


def read_fitted(path: Path, check: Callable[[], None]) -> Table:
    import h5py

    def checked(rows: np.ndarray) -> np.ndarray:
        check()
        if not np.isfinite(rows["y"] + rows["x"]).all() or np.any(np.diff(rows["frame"]) < 0):
            raise ValueError("its rows are damaged")
        return rows

    try:
        with h5py.File(path, "r", locking=False) as file:
            stored = file.get("molecules")
            if not isinstance(stored, h5py.Dataset) or stored.ndim != 1:
                raise ValueError("it has no table called molecules")
            if stored.dtype != dtype_with(names_in(stored.dtype)):
                raise ValueError("its columns are unknown")
            if stored.nbytes > MOST_COMPRESSION * path.stat().st_size:
                raise ValueError(f"it claims {len(stored):,} rows, and is too small to hold them")
            return Table((checked(stored[n : n + CHUNK_ROWS]) for n in range(0, len(stored), CHUNK_ROWS)), stored.dtype)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} can't be read ({str(error)[:80]}). Copy the {FITTED} of these results again, or move it away "
            "to open molecules.csv alone."
        ) from None

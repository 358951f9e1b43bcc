"""Writing fitted.h5: every localisation as it was fitted, before any linking or filter, with no rounding."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ...table.store import Table


def write_fitted(path: Path, table: Table, check: Callable[[], None], light_unit: str = "photon") -> None:
    import h5py

    with h5py.File(path, "w", locking=False) as file:
        stored, start = file.create_dataset("molecules", (len(table),), table.dtype), 0
        stored.attrs["light_unit"] = light_unit
        for rows in table.chunks(check):
            stored[start : (start := start + len(rows))] = rows

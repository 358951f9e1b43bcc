"""molecules.csv, in ThunderSTORM's format."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...fitting.columns import COLUMNS, conversion, names_in
from ...progress import carry_on
from ...table.store import Table

_CHUNK = 20_000


def write_table(
    path: Path,
    table: Table,
    pixel_size_nm: float,
    check: Callable[[], None] = carry_on,
    light_unit: str = "photon",
    *,
    start: int = 0,
) -> None:
    """Write the rows, or add those from `start` on. No number has an exponent, which ThunderSTORM would misread."""
    order = dict.fromkeys(("frame", "x", *COLUMNS))  # it lists x before y
    listed = {name: heading for name in order if name in names_in(table.dtype) and (heading := COLUMNS[name].heading)}
    names, headings = list(listed), [heading.replace("[photon]", f"[{light_unit}]") for heading in listed.values()]
    form = ",".join(["%d", *(f"%.{COLUMNS[name].decimals}f" for name in names)]) + "\n"
    origins, factors = np.transpose([conversion(name, pixel_size_nm) for name in names])
    with path.open("a" if start else "w", encoding="ascii", newline="") as file:
        if not start:
            file.write(",".join(f'"{heading}"' for heading in ("id", *headings)) + "\n")
        for first in range(start, len(table), _CHUNK):
            check()
            part = table.rows(first, first + _CHUNK)
            values = (np.column_stack([part[name].astype(float) for name in names]) + origins) * factors
            rows = np.column_stack([first + 1 + np.arange(len(part)), values])
            file.write(form * len(rows) % tuple(rows.ravel().tolist()))

"""molecules.csv, in ThunderSTORM's format."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...fitting.columns import BY_AXIS
from ...progress import carry_on
from ...table.store import Table

# Each field's heading and decimals. No number has an exponent, which ThunderSTORM would misread.
COLUMNS = {
    "frame": ("frame", 0),
    "x": ("x [nm]", 2),
    "y": ("y [nm]", 2),
    "sigma": ("sigma [nm]", 2),
    "photons": ("intensity [photon]", 2),
    "background": ("offset [photon]", 3),
    "background_std": ("bkgstd [photon]", 3),
    "uncertainty": ("uncertainty_xy [nm]", 3),
    "z": ("z [nm]", 2),
    "uncertainty_z": ("uncertainty_z [nm]", 2),
    "detections": ("detections", 0),
    "uncertainty_y": ("uncertainty_y [nm]", 3),
    "uncertainty_x": ("uncertainty_x [nm]", 3),
    "sigma_y": ("sigma_y [nm]", 2),
    "sigma_x": ("sigma_x [nm]", 2),
    "channel": ("channel", 0),
    "share": ("share", 4),
    "uncertainty_share": ("uncertainty_share", 4),
}
_CHUNK = 20_000


def conversion(name: str, pixel_size_nm: float) -> tuple[float, float]:
    """What is added to a field, and then its factor. Frames count from 1, and positions from a corner."""
    is_in_pixels = name in ("x", "y", "sigma", "uncertainty", *BY_AXIS)
    return {"frame": 1, "x": 0.5, "y": 0.5}.get(name, 0), pixel_size_nm if is_in_pixels else 1


def write_table(
    path: Path, table: Table, pixel_size_nm: float, check: Callable[[], None] = carry_on, light_unit: str = "photon"
) -> None:
    names = [name for name in COLUMNS if name in (table.dtype.names or ())]
    headings = [COLUMNS[name][0].replace("[photon]", f"[{light_unit}]") for name in names]
    form = ",".join(["%d", *(f"%.{COLUMNS[name][1]}f" for name in names)]) + "\n"
    origins, factors = np.transpose([conversion(name, pixel_size_nm) for name in names])
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join(f'"{heading}"' for heading in ("id", *headings)) + "\n")
        for start in range(0, len(table), _CHUNK):
            check()
            part = table.rows(start, start + _CHUNK)
            values = (np.column_stack([part[name].astype(float) for name in names]) + origins) * factors
            rows = np.column_stack([start + 1 + np.arange(len(part)), values])
            file.write(form * len(rows) % tuple(rows.ravel().tolist()))

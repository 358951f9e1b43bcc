"""molecules.csv, in ThunderSTORM's format."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..progress import carry_on

COLUMNS = (
    "id", "frame", "x [nm]", "y [nm]", "sigma [nm]", "intensity [photon]", "offset [photon]", "bkgstd [photon]",
    "uncertainty_xy [nm]",
)  # fmt: skip
_ROW = "%d,%d,%.2f,%.2f,%.2f,%.6g,%.5g,%.5g,%.4g\n"
_CHUNK = 20_000


def write_table(path: Path, molecules: np.ndarray, pixel_size_nm: float, check: Callable[[], None] = carry_on) -> None:
    """Frames count from 1, and positions from the outer corner of the first pixel."""
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join(f'"{name}"' for name in COLUMNS) + "\n")
        for start in range(0, len(molecules), _CHUNK):
            check()
            part = molecules[start : start + _CHUNK]
            x, y, sigma, uncertainty = (part[name].astype(float) for name in ("x", "y", "sigma", "uncertainty"))
            lengths = np.array([x + 0.5, y + 0.5, sigma]) * pixel_size_nm
            light = (part[name] for name in ("photons", "background", "background_std"))
            rows = np.column_stack(
                [start + 1 + np.arange(len(part)), part["frame"] + 1, *lengths, *light, uncertainty * pixel_size_nm]
            )
            file.writelines(_ROW % tuple(row) for row in rows.tolist())

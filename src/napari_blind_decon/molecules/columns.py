"""The table of molecules: one row for each molecule in each frame."""

from __future__ import annotations

import numpy as np

# Frames count from 0. Lengths are in pixels, whose centres are whole numbers. Light is in photons.
MOLECULE = np.dtype(
    [
        ("frame", "i4"),
        *((name, "f4") for name in ("y", "x", "sigma", "photons", "background", "background_std", "uncertainty")),
    ]
)
# With a 3D PSF. These two are in nm.
MOLECULE_3D = np.dtype([*MOLECULE.descr, ("z", "f4"), ("uncertainty_z", "f4")])


def has_z(molecules: np.ndarray) -> bool:
    return "z" in (molecules.dtype.names or ())


def positions(molecules: np.ndarray) -> np.ndarray:
    """Rows of (y, x)."""
    return np.column_stack([molecules["y"], molecules["x"]])

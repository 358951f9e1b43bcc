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
# After all others, but not in tables from before format 4.
BY_AXIS = ("uncertainty_y", "uncertainty_x", "sigma_y", "sigma_x")
# With two views: the molecule's colour, and the share of its light that is in the second view.
OF_VIEWS = [("channel", "i4"), ("share", "f4"), ("uncertainty_share", "f4")]
# Only among the rows as they were fitted, and only where the movie has beads: 1 for a bead's row, and else 0.
BEAD_FLAG = [("bead", "u1")]


def dtype_of(
    *, z: bool, linked: bool = False, by_axis: bool = True, views: bool = False, beads: bool = False
) -> np.dtype:
    more = ([("detections", "i4")] if linked else []) + [(name, "f4") for name in BY_AXIS if by_axis]
    more += (OF_VIEWS if views else []) + (BEAD_FLAG if beads else [])
    return np.dtype((MOLECULE_3D if z else MOLECULE).descr + more)


def has_z(molecules: np.ndarray) -> bool:
    return "z" in (molecules.dtype.names or ())


def has_views(molecules: np.ndarray) -> bool:
    return "channel" in (molecules.dtype.names or ())


def has_beads(molecules: np.ndarray) -> bool:
    return "bead" in (molecules.dtype.names or ())


def positions(molecules: np.ndarray) -> np.ndarray:
    """Return rows of (y, x)."""
    return np.column_stack([molecules["y"], molecules["x"]])

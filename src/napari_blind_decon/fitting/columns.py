"""The columns of a table of localisations, which has a row for each molecule in each frame. Each is declared here."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np

# Which tables have a column: all, those that are fitted here, or only those with that feature. A new column can't be
# in "all", since earlier tables and other programs' lack it.
Group = Literal["all", "fitted", "z", "linked", "views", "blinks", "joint", "joint z", "beads"]


class TableColumn(NamedTuple):
    group: Group
    heading: str | None  # in molecules.csv, which doesn't list a column that has none
    decimals: int  # there; a column with 0 holds integers. Every value must be finite
    is_in_pixels: bool = False  # and so in nm there
    origin: float = 0  # is added there, where frames count from 1 and places from the first pixel's corner
    picasso: str | None = None  # its name in Picasso's table


# Frames count from 0, pixel centres are whole numbers, z is in nm, and light is in photons.
COLUMNS = {
    "frame": TableColumn("all", "frame", 0, origin=1, picasso="frame"),
    "y": TableColumn("all", "y [nm]", 2, is_in_pixels=True, origin=0.5, picasso="y"),
    "x": TableColumn("all", "x [nm]", 2, is_in_pixels=True, origin=0.5, picasso="x"),
    "sigma": TableColumn("all", "sigma [nm]", 2, is_in_pixels=True),
    "photons": TableColumn("all", "intensity [photon]", 2, picasso="photons"),
    "background": TableColumn("all", "offset [photon]", 3, picasso="bg"),
    "background_std": TableColumn("all", "bkgstd [photon]", 3),
    "uncertainty": TableColumn("all", "uncertainty_xy [nm]", 3, is_in_pixels=True),
    "z": TableColumn("z", "z [nm]", 2, picasso="z"),
    "uncertainty_z": TableColumn("z", "uncertainty_z [nm]", 2, picasso="lpz"),
    "detections": TableColumn("linked", "detections", 0, picasso="n"),
    "uncertainty_y": TableColumn("fitted", "uncertainty_y [nm]", 3, is_in_pixels=True, picasso="lpy"),
    "uncertainty_x": TableColumn("fitted", "uncertainty_x [nm]", 3, is_in_pixels=True, picasso="lpx"),
    "sigma_y": TableColumn("fitted", "sigma_y [nm]", 2, is_in_pixels=True, picasso="sy"),
    "sigma_x": TableColumn("fitted", "sigma_x [nm]", 2, is_in_pixels=True, picasso="sx"),
    "channel": TableColumn("views", "channel", 0, picasso="channel"),
    "share": TableColumn("views", "share", 4),  # of the molecule's light, in the second view
    "uncertainty_share": TableColumn("views", "uncertainty_share", 4),
    "blink": TableColumn("blinks", "blink", 0, picasso="blink"),
    # The rest are only among the rows as they were fitted.
    "faint": TableColumn("joint", None, 0),  # 1 where a blink doesn't stand out in this frame alone
    # From the row's place to its blink's. That is the mean of its rows' sums, weighted by the uncertainties below.
    "to_blink_y": TableColumn("joint", None, 4),
    "to_blink_x": TableColumn("joint", None, 4),
    "to_blink_z": TableColumn("joint z", None, 2),
    # This frame's part in that place. The inverse squares of a blink's rows add up to that of its own uncertainty.
    "blink_uncertainty_y": TableColumn("joint", None, 4),
    "blink_uncertainty_x": TableColumn("joint", None, 4),
    "blink_uncertainty_z": TableColumn("joint z", None, 2),
    "bead": TableColumn("beads", None, 0),  # 1 for a bead's row
}
BY_AXIS = "uncertainty_y", "uncertainty_x", "sigma_y", "sigma_x"


def columns_of(*groups: Group) -> set[str]:
    return {name for name, column in COLUMNS.items() if column.group in groups}


def names_in(dtype: np.dtype) -> set[str]:
    return set(dtype.names or ())


def dtype_with(names: Collection[str] = ()) -> np.dtype:
    """Return the type of rows that have these columns, beside those that all tables have."""
    chosen = {name: column for name, column in COLUMNS.items() if column.group == "all" or name in names}
    return np.dtype(
        [(name, "f4" if column.decimals else "i4" if column.heading else "u1") for name, column in chosen.items()]
    )


def dtype_of(*, z: bool, views: bool = False) -> np.dtype:
    """Return the type of the rows that a fit gives."""
    names = columns_of("fitted", "blinks", "joint")
    names |= columns_of("z", "joint z") if z else set()
    names |= columns_of("views") if views else set()
    return dtype_with(names)


def conversion(name: str, pixel_size_nm: float) -> tuple[float, float]:
    """Return what is added to a column on its way into molecules.csv, and then its factor."""
    column = COLUMNS[name]
    return column.origin, pixel_size_nm if column.is_in_pixels else 1


def has_z(molecules: np.ndarray) -> bool:
    return "z" in (molecules.dtype.names or ())


def has_views(molecules: np.ndarray) -> bool:
    return "channel" in (molecules.dtype.names or ())


def has_beads(molecules: np.ndarray) -> bool:
    return "bead" in (molecules.dtype.names or ())


def has_blinks(molecules: np.ndarray) -> bool:
    """Return whether the rows still know the places that were fitted to their whole blinks."""
    return "faint" in (molecules.dtype.names or ())


def standing_out(molecules: np.ndarray) -> np.ndarray:
    """Return the rows that are localisations in their own frames."""
    return molecules[molecules["faint"] == 0] if has_blinks(molecules) else molecules


def positions(molecules: np.ndarray) -> np.ndarray:
    """Return rows of (y, x)."""
    return np.column_stack([molecules["y"], molecules["x"]])


def blink_places(molecules: np.ndarray) -> np.ndarray:
    """Return the (y, x) of each row's blink."""
    return positions(molecules) + np.column_stack([molecules["to_blink_y"], molecules["to_blink_x"]])

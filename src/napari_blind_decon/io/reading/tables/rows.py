"""The columns that a table was read as, and how they become our rows where some are absent or hold no number."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ....fitting.columns import BY_AXIS, columns_of, dtype_with
from ....table.store import Table

USUAL_UNCERTAINTY_NM = 20.0
UNKNOWN_UNCERTAINTY_NM = 10_000.0  # stands for an infinite one, so that any filter drops it and linking ignores it
LARGEST = 2**31 - 2**8  # of any value, so that it fits in a row's integers too
PROGRAMS = "ThunderSTORM, Picasso, SMAP, Nikon's N-STORM, a Zeiss Elyra or an ONI Nanoimager"
LightUnit = Literal["photon", "ADU"]
Chunk = dict[str, np.ndarray]  # floats by field, in the units of our rows


@dataclass(frozen=True)
class Read:
    table: Table
    pixel_size_nm: float
    notices: list[str] = field(default_factory=list)
    light_unit: LightUnit = "photon"  # of the fields photons, background and background_std


def check_rows(chunk: Mapping[str, np.ndarray], name_row: Callable[[int], str]) -> None:
    """Raise ValueError for the first row whose frame or place no program would write."""
    frames = np.nan_to_num(chunk["frame"], posinf=0, neginf=0)
    if len(broken := np.flatnonzero(frames % 1)):
        raise ValueError(f"the frame's number in {name_row(broken[0])} is not whole")
    for name in {"frame", "x", "y"} & chunk.keys():
        if len(huge := np.flatnonzero(np.isfinite(chunk[name]) & (np.abs(chunk[name]) >= LARGEST / 2))):
            raise ValueError(f"the {name} in {name_row(huge[0])} is too large")


def as_table(chunks: Iterator[Chunk], names: set[str], pixel_size_nm: float, check: Callable[[], None]) -> Read:
    """Return the rows that have a place. A column without any number counts as absent."""
    stored = np.dtype([(name, "f8" if name in ("frame", "blink") else "f4") for name in sorted(names)])
    unknown: Counter[str] = Counter()

    def packed(chunk: Chunk) -> np.ndarray:
        rows = np.empty(len(chunk["x"]), stored)
        for name in names:
            is_number = np.abs(chunk[name]) < LARGEST
            rows[name] = np.where(is_number, chunk[name], np.nan)
            unknown[name] += int(np.sum(~is_number))
        return rows

    whole = Table(map(packed, chunks), stored)
    given = {name for name in names if unknown[name] < len(whole) or not len(whole)} | {"frame", "x", "y"}
    dtype = dtype_with(_kept(given))
    table = Table((_rows(part, given, dtype, pixel_size_nm) for part in whole.chunks(check)), dtype)
    notices = _notices(given, {name: unknown[name] for name in sorted(given) if unknown[name]}, len(whole) - len(table))
    return Read(table, pixel_size_nm, notices)


def _kept(given: set[str]) -> set[str]:
    """Return the columns of the table. Those that belong together come all or none."""
    names = given - columns_of("z", "views") - set(BY_AXIS)
    names |= columns_of("z") if "z" in given else set()
    names |= columns_of("views") if "channel" in given else set()
    return names | set(BY_AXIS) if given >= set(BY_AXIS) else names


def _rows(part: np.ndarray, given: set[str], dtype: np.dtype, pixel_size_nm: float) -> np.ndarray:
    part = part[np.isfinite(sum(part[name] for name in given & {"frame", "x", "y", "z"}))]
    columns = {name: np.nan_to_num(part[name], nan=_stand_in(name, pixel_size_nm)) for name in given}
    rows = np.zeros(len(part), dtype)
    rows["uncertainty"] = USUAL_UNCERTAINTY_NM / pixel_size_nm
    for name in ("sigma", "uncertainty"):
        if along_axes := [columns[f"{name}_{axis}"] for axis in "yx" if f"{name}_{axis}" in given]:
            rows[name] = np.sqrt(np.mean(np.square(along_axes), axis=0))
    for name in given & set(dtype.names or ()):
        rows[name] = columns[name]
    return rows


def _stand_in(name: str, pixel_size_nm: float) -> float:
    """Return what is listed for a value that is no number."""
    if name in ("uncertainty", "uncertainty_y", "uncertainty_x"):
        return UNKNOWN_UNCERTAINTY_NM / pixel_size_nm
    return {"uncertainty_z": UNKNOWN_UNCERTAINTY_NM, "detections": 1}.get(name, 0)


def _notices(given: set[str], unknown: dict[str, int], unplaced: int) -> list[str]:
    notices = [] if "photons" in given else ["It has no column for the photons, which is listed as 0."]
    if not given & {"uncertainty", "uncertainty_x", "uncertainty_y"}:
        notices.append(
            f"It gives no uncertainties. {USUAL_UNCERTAINTY_NM:g} nm is assumed for drawing and linking, and is listed."
        )
    if unplaced:
        notices.append(f"{unplaced:,} row(s) have no number for their frame, x, y or z, and were left out.")
    for name, count in unknown.items():
        if name not in ("frame", "x", "y", "z"):
            is_length = name.startswith("uncertainty") and name != "uncertainty_share"
            listed = f"{UNKNOWN_UNCERTAINTY_NM:,.0f} nm" if is_length else _stand_in(name, 1)
            notices.append(f"In {count:,} row(s), the {name} is infinite or no number. It is listed as {listed}.")
    return notices

"""molecules.csv, in ThunderSTORM's format."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ..errors import BlindDeconError, InputError
from ..molecules.columns import BY_AXIS, dtype_of
from ..progress import carry_on
from ..table.store import Table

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


def write_table(path: Path, table: Table, pixel_size_nm: float, check: Callable[[], None] = carry_on) -> None:
    names = [name for name in COLUMNS if name in (table.dtype.names or ())]
    form = ",".join(["%d", *(f"%.{COLUMNS[name][1]}f" for name in names)]) + "\n"
    origins, factors = np.transpose([conversion(name, pixel_size_nm) for name in names])
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join(f'"{heading}"' for heading in ("id", *(COLUMNS[name][0] for name in names))) + "\n")
        for start in range(0, len(table), _CHUNK):
            check()
            part = table.rows(start, start + _CHUNK)
            values = (np.column_stack([part[name].astype(float) for name in names]) + origins) * factors
            rows = np.column_stack([start + 1 + np.arange(len(part)), values])
            file.write(form * len(rows) % tuple(rows.ravel().tolist()))


def read_table(path: Path, pixel_size_nm: float, check: Callable[[], None] = carry_on) -> Table:
    """One that was written here. A spreadsheet may have changed its encoding, separators and columns since."""
    try:
        with path.open("rb") as start:
            encoding = "utf-16" if start.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
        with path.open(encoding=encoding) as file:
            header = file.readline(2**12)
            separator = max(",;\t", key=header.count)
            headings = [heading.strip('" \n').lower() for heading in header.split(separator)]
            places = {name: headings.index(heading) for name, (heading, _) in COLUMNS.items() if heading in headings}
            dtype = dtype_of(
                z="z" in places,
                linked="detections" in places,
                by_axis=places.keys() >= set(BY_AXIS),
                views="share" in places,
            )
            if missing := [COLUMNS[name][0] for name in dtype.names or () if name not in places]:
                raise ValueError(f"it has no column {missing[0]!r}")
            return Table(_parsed(file, separator, places, dtype, pixel_size_nm, check), dtype)
    except BlindDeconError:
        raise
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else str(error)[:120]
        raise InputError(f"{path} can't be read ({cause}). Use the table as it was saved.") from None


def _parsed(
    file: Iterable[str],
    separator: str,
    places: dict[str, int],
    dtype: np.dtype,
    pixel_size_nm: float,
    check: Callable[[], None],
) -> Iterator[np.ndarray]:
    filled, last = (line for line in file if line.strip(f"{separator} \n")), 0
    while lines := list(islice(filled, _CHUNK)):
        check()
        names, rows = dtype.names or (), np.empty(len(lines), dtype)
        values = np.loadtxt(
            lines, delimiter=separator, quotechar='"', usecols=[places[name] for name in names], ndmin=2
        )
        if not np.all(np.abs(values) < 2**31):
            raise ValueError("a value is too large, or no number")
        for name, column in zip(names, values.T, strict=True):
            origin, factor = conversion(name, pixel_size_nm)
            rows[name] = column / factor - origin
        if np.any(np.diff(rows["frame"], prepend=last) < 0):
            raise ValueError("its rows are not in order of frame")
        last = rows["frame"][-1]
        yield rows

"""Reading a table of molecules: ours, or one from ThunderSTORM, Picasso, a Zeiss Elyra or an ONI Nanoimager."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

from ..errors import BlindDeconError, InputError
from ..molecules.columns import BY_AXIS, dtype_of
from ..progress import carry_on
from ..reading.text_table import TextTable
from ..table.store import CHUNK_ROWS, Table
from .picasso import FIELDS
from .table import COLUMNS, conversion

USUAL_PIXEL_NM, USUAL_UNCERTAINTY_NM = 100.0, 20.0
# Other programs' headings for each field, without their units.
_ALIASES = {
    "frame": ("first frame",), "x": ("position x",), "y": ("position y",), "z": ("position z",),
    "sigma": ("psf half width",), "sigma_x": ("sigma1", "psf sigma x"), "sigma_y": ("sigma2", "psf sigma y"),
    "photons": ("number photons", "photons"), "background": ("background",), "detections": ("number frames",),
    "uncertainty": ("uncertainty", "precision"), "uncertainty_x": ("x precision",), "uncertainty_y": ("y precision",),
    "uncertainty_z": ("precision z",), "id": ("id", "index"),
}  # fmt: skip
_LENGTHS = ("x", "y", "z", "sigma", "uncertainty", "uncertainty_z", *BY_AXIS)
_UNITS = {"nm": 1.0, "um": 1e3, "µm": 1e3, "μm": 1e3, "px": None, "pix": None}
_HEADING = re.compile(r"(.*?)\s*(?:[\[(](.*)[\])])?")
Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Read:
    table: Table
    pixel_size_nm: float
    notices: list[str]


def read_any(path: Path, pixel_size_nm: float | None, check: Callable[[], None] = carry_on) -> Read:
    """In order of frame. Columns that it lacks are filled in, with a notice."""
    try:
        read = (_picasso if path.suffix.lower() == ".hdf5" else _text)(path, pixel_size_nm, check)
    except BlindDeconError:
        raise
    except (OSError, ValueError, KeyError, TypeError, yaml.YAMLError) as error:
        cause = getattr(error, "strerror", None) or str(error)[:160]
        raise InputError(f"{path} can't be read ({cause}). Use the table as its program saved it.") from None
    last = -np.inf
    for rows in read.table.chunks(check):
        if np.any(np.diff(rows["frame"], prepend=last) < 0):
            whole = read.table.rows(0, len(read.table))
            return Read(Table.of(whole[np.argsort(whole["frame"], kind="stable")]), read.pixel_size_nm, read.notices)
        last = rows["frame"][-1]
    return read


def _fields(headings: list[str]) -> dict[str, tuple[int, str]]:
    """Each field's column and unit."""
    names = {alias: name for name, aliases in _ALIASES.items() for alias in aliases}
    names |= {heading.split(" [")[0]: name for name, (heading, _) in COLUMNS.items()}
    names = {alias.replace("_", " "): name for alias, name in names.items()}
    parsed = [_HEADING.fullmatch(heading.replace("_", " ")) for heading in headings]
    return {names[m[1]]: (column, m[2] or "") for column, m in reversed(list(enumerate(parsed))) if m and m[1] in names}


def _text(path: Path, pixel_size_nm: float | None, check: Callable[[], None]) -> Read:
    with TextTable.opened(path) as file:
        text = TextTable(file, lambda headings: _fields(headings).keys() >= {"frame", "x", "y"})
        fields, size, factors = _fields(text.headings), pixel_size_nm or USUAL_PIXEL_NM, {}
        for name, (column, unit) in fields.items():
            if name in _LENGTHS and (unit not in _UNITS or not (_UNITS[unit] or pixel_size_nm)):
                raise ValueError(
                    f"{text.headings[column]!r} needs {'the pixel size' if unit in _UNITS else 'a unit, such as [nm]'}"
                )
            factors[name] = (_UNITS[unit] or size) if name in _LENGTHS else 1
        is_oni = text.headings[fields["x"][0]] == "x (nm)"  # whose frames count from 0

        def columns() -> Iterator[Columns]:
            for values in text.chunks([column for column, _ in fields.values()]):
                check()
                own = {
                    n: v * factors[n] / conversion(n, size)[1] - conversion(n, size)[0]
                    for n, v in zip(fields, values.T, strict=True)
                }
                if np.any(own["frame"] % 1):
                    raise ValueError("a frame's number is not whole")
                yield own | {"frame": own["frame"] + is_oni}

        read = _filled(columns(), set(fields), size)
    if text.skipped and not len(read.table):
        raise ValueError(f"{text.skipped[0]} is not a row of numbers")
    if text.skipped:
        read.notices.append(
            f"The last {len(text.skipped)} line(s) are no molecules, and were left out, from {text.skipped[0]}."
        )
    return read


def _picasso(path: Path, pixel_size_nm: float | None, check: Callable[[], None]) -> Read:
    import h5py

    beside = path.with_suffix(".yaml")
    records = (
        [r for r in yaml.safe_load_all(beside.read_text("utf-8")) if isinstance(r, dict)] if beside.is_file() else []
    )
    stated = [record[key] for record in records for key in ("Camera.Pixelsize", "Pixelsize") if record.get(key)]
    if not (size := float(stated[-1]) if stated else pixel_size_nm):
        raise InputError(f"{path.name} is in pixels, and no YAML beside it gives their size. Give the pixel size.")
    with h5py.File(path, "r") as file:
        locs = file["locs"]
        names = {ours: theirs for theirs, ours in FIELDS.items() if theirs in (locs.dtype.names or ())}
        parts = (locs[start : start + CHUNK_ROWS] for start in range(0, len(locs), CHUNK_ROWS))
        kept = (part[np.isfinite(part["x"] + part["y"])] for part in parts)
        return _filled(({ours: part[theirs] for ours, theirs in names.items()} for part in kept), set(names), size)


def _filled(chunks: Iterator[Columns], given: set[str], pixel_size_nm: float) -> Read:
    dtype = dtype_of(
        z="z" in given, linked="detections" in given, by_axis=given >= set(BY_AXIS), views="channel" in given
    )

    def rows_of(columns: Columns) -> np.ndarray:
        rows = np.zeros(len(columns["x"]), dtype)
        rows["uncertainty"] = USUAL_UNCERTAINTY_NM / pixel_size_nm
        for name in ("sigma", "uncertainty"):
            if given >= {f"{name}_y", f"{name}_x"}:
                rows[name] = np.hypot(columns[f"{name}_y"], columns[f"{name}_x"]) / 2**0.5
        for name in given & set(dtype.names or ()):
            rows[name] = columns[name]
        return rows

    notices = [f"It has no column for the {name}, which is listed as 0." for name in ("photons",) if name not in given]
    if not given & {"uncertainty", "uncertainty_x"}:
        notices.append(
            f"It gives no uncertainties. {USUAL_UNCERTAINTY_NM:g} nm is assumed for drawing and linking, and is listed."
        )
    return Read(Table(map(rows_of, chunks), dtype), pixel_size_nm, notices)

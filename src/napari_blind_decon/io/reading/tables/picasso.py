"""Reading a table of localisations from Picasso's HDF5 file."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import yaml

from ....errors import InputError
from ....table.store import CHUNK_ROWS
from ...picasso_names import FIELDS, IN_COUNTS, MOVED
from ..pixel_size import length_in_nanometres
from .rows import PROGRAMS, Chunk, Read, as_table, check_rows

MOST_METADATA_BYTES = 2**22
MOST_COMPRESSION = 100  # real tables shrink by less than half


def read_picasso(path: Path, pixel_size_nm: float | None, check: Callable[[], None]) -> Read:
    """Return the table in Picasso's file. The file's own pixel size comes before the given one."""
    with h5py.File(path, "r", locking=False) as file:
        locs = _locs(file, path)
        stated = {key: value for record in _records(file, path) for key, value in record.items()}
        sizes = (length_in_nanometres(stated.get(key), "nm") for key in ("Pixelsize", "Camera.Pixelsize"))
        size = next(filter(None, sizes), pixel_size_nm)
        if size is None:
            raise InputError(
                f"{path.name} is in pixels, and neither it nor a YAML beside it gives their size. Give the pixel size."
            )
        numeric = {name for name in locs.dtype.names if locs.dtype[name].kind in "uif"}
        is_in_counts = IN_COUNTS["photons"] in numeric and "photons" not in numeric
        fields = {IN_COUNTS.get(name, name) if is_in_counts else name: ours for name, ours in FIELDS.items()}
        fields = {theirs: ours for theirs, ours in fields.items() if theirs in numeric}

        def chunks() -> Iterator[Chunk]:
            for start in range(0, len(locs), CHUNK_ROWS):
                check()
                part = locs[start : start + CHUNK_ROWS]
                chunk = {ours: part[theirs].astype(float) for theirs, ours in fields.items()}
                chunk["frame"] = chunk["frame"].round()  # a cluster's centre has the mean of its frames
                for axis, key in MOVED.items():
                    chunk[axis] -= float(stated.get(key, 0))
                check_rows(chunk, lambda row: f"row {start + row + 1}")  # noqa: B023 (it is called at once)
                yield chunk

        read = as_table(chunks(), set(fields.values()), size, check)
    return replace(read, light_unit="ADU" if is_in_counts else "photon")


def _locs(file: h5py.File, path: Path) -> h5py.Dataset:
    locs = file.get("locs")
    is_list = isinstance(locs, h5py.Dataset) and locs.ndim == 1
    names = (locs.dtype.names or ()) if is_list else ()
    if not all(name in names and locs.dtype[name].kind in "uif" for name in ("frame", "x", "y")):
        raise InputError(
            f"{path} is an HDF5 file, but not Picasso's: it has no table 'locs' with a frame, x and y. "
            f"Choose a table from {PROGRAMS}. All but Picasso's are text."
        )
    if locs.nbytes > MOST_COMPRESSION * path.stat().st_size:
        raise ValueError(f"it claims {len(locs):,} rows, and is too small to hold them")
    return locs


def _records(file: h5py.File, path: Path) -> list[dict[str, Any]]:
    """Return the metadata of each step that made the table: those inside the file, and then those of its YAML."""
    records: list[Any] = []
    inside, beside = file.get("metadata"), path.with_suffix(".yaml")
    if isinstance(inside, h5py.Dataset) and inside.shape == () and inside.nbytes <= MOST_METADATA_BYTES:
        listed = json.loads(inside[()])
        records += listed if isinstance(listed, list) else [listed]
    if beside.is_file():
        if beside.stat().st_size > MOST_METADATA_BYTES:
            raise ValueError(f"{beside.name} is larger than the limit of {MOST_METADATA_BYTES // 2**20} MB")
        # This loader builds only text, lists and mappings, whatever Python objects the tags name.
        records += yaml.load_all(beside.read_bytes(), yaml.BaseLoader)
    return [record for record in records if isinstance(record, dict)]

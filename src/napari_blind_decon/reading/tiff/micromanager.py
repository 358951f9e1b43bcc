"""Micro-Manager's two formats: stacks with an index map in each file, and NDTiff with an index beside them."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from natsort import natsorted

from ...errors import InputError
from ...stack import check_limits
from ..pixel_size import from_tags, in_nanometres
from .file_sets import FileSet, sibling
from .pages import open_tiff
from .planes import Layout

NDTIFF_INDEX = "NDTiff.index"
_INDEX_NUMBERS = 32  # bytes that end each entry of the index
_NDTIFF_AXES = {"time": "T", "channel": "C", "z": "Z", "position": "R"}
_STACK_COUNTS = ("Channels", "Slices", "Frames", "Positions")  # the order of an index map's columns


def stack_layout(tiff: tifffile.TiffFile, path: Path, check: Callable[[], None]) -> Layout | None:
    """None where the file has no index map."""
    metadata = _metadata(tiff)
    if not len(metadata.get("IndexMap", ())):
        return None
    prefix, marked, _ = path.name.partition("_MMStack")
    part = re.compile(re.escape(prefix) + r"_MMStack.*\.tiff?", re.IGNORECASE)
    paths = natsorted(p for p in path.parent.iterdir() if part.fullmatch(p.name)) if marked else [path]
    files, seen = FileSet(path, check), []
    for file in paths:
        try:
            with open_tiff(file) as other:
                index = np.array(_metadata(other).get("IndexMap", ()), np.int64).reshape(-1, 5)
        except InputError:
            index = np.empty((0, 5), np.int64)
        index = index[index[:, 4] > 0]
        if len(index):
            files.add(file, index[:, 4], index[:, :4], "directory")
            seen.append(index[:, :4].max(axis=0) + 1)
        else:
            files.notices.append(f"The part {file.name} is unreadable.")
    if not seen:
        return None
    summary = metadata.get("Summary", {})
    sizes = [
        max(int(n), int(summary.get(key) or 1)) for n, key in zip(np.max(seen, axis=0), _STACK_COUNTS, strict=True)
    ]
    return files.layout("Micro-Manager", "CZTR", sizes, _pixel_size(tiff, summary))


def ndtiff_layout(tiff: tifffile.TiffFile, path: Path, check: Callable[[], None]) -> Layout:
    entries = list(_index_entries(path.with_name(NDTIFF_INDEX), check))
    check_limits((len(entries), 1, 1))
    keys = sorted({key for axes, _, _ in entries for key in axes}) or ["time"]
    # Channels may be named, and planes may count from below zero.
    values = [natsorted({axes.get(key, 0) for axes, _, _ in entries}) for key in keys]
    ranks = [{value: rank for rank, value in enumerate(options)} for options in values]
    by_file = defaultdict(list)
    for axes, name, offset in entries:
        by_file[name].append([offset, *(rank[axes.get(key, 0)] for key, rank in zip(keys, ranks, strict=True))])
    files = FileSet(path, check)
    for name, rows in by_file.items():
        file = path if len(by_file) == 1 else sibling(path, name)
        files.add(file, np.array(rows)[:, 0], np.array(rows)[:, 1:], "data")
    names = "".join(_NDTIFF_AXES.get(key.lower(), "Q") for key in keys)
    return files.layout("NDTiff", names, list(map(len, values)), _pixel_size(tiff, _metadata(tiff).get("Summary", {})))


def _index_entries(path: Path, check: Callable[[], None]) -> Iterator[tuple[dict[str, Any], str, int]]:
    """Each image's axes, file and data offset. tifffile's own reader allocates whatever length an entry claims."""
    content, at = path.read_bytes(), 0
    while length := int.from_bytes(content[at : at + 4], "little"):
        check()
        name_at = at + 4 + length + 4
        numbers_at = name_at + int.from_bytes(content[name_at - 4 : name_at], "little")
        if numbers_at + _INDEX_NUMBERS > len(content):
            return  # cut off
        offset = int.from_bytes(content[numbers_at : numbers_at + 4], "little")
        yield json.loads(content[at + 4 : name_at - 4]), content[name_at:numbers_at].decode(), offset
        at = numbers_at + _INDEX_NUMBERS


def _metadata(tiff: tifffile.TiffFile) -> dict[str, Any]:
    return tifffile.read_micromanager_metadata(tiff.filehandle, {"Summary", "IndexMap"})


def _pixel_size(tiff: tifffile.TiffFile, summary: dict[str, Any]) -> float | None:
    return from_tags(tiff)[0] or in_nanometres(summary.get("PixelSize_um"), "um")

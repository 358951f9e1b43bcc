"""Micro-Manager's two formats: stacks with an index map in each file, and NDTiff with an index beside them."""

from __future__ import annotations

import json
import re
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from natsort import natsorted

from ....errors import InputError, Unreachable
from ....stack import check_limits
from ..facts import EMCCD, is_multiplying
from ..files import SourceFile
from ..pixel_size import StatedPixel, from_tags, in_nanometres, length_in_nanometres
from .file_sets import FileSet, sibling
from .pages import open_tiff, page_at, scan
from .planes import Facts, Layout

NDTIFF_INDEX = "NDTiff.index"
_INDEX_NUMBERS = 32  # bytes that end each entry of the index
_NDTIFF_AXES = {"time": "T", "channel": "C", "z": "Z", "position": "R"}
_IDENTITY = ("UUID", "StartTime", "Time")  # of an acquisition, in its summary
_EM_AMPLIFIERS = ("Electron Multiplying", "Standard EMCCD gain register")  # Andor's names, now and formerly
MOST_CAMERAS = 16  # channels whose camera is looked up
_INDEX_MAP_AT, _INDEX_MAP_MARK, _ROWS_AT_ONCE = 12, 3453623, 1024  # the header's byte that points to it; its first word
_STACK_COUNTS = ("Channels", "Slices", "Frames", "Positions")  # the order of an index map's columns


def stack_layout(tiff: tifffile.TiffFile, path: Path, check: Callable[[], None]) -> Layout | None:
    """None where the file has no index map. Other files join it if they have its summary and none of its images."""
    summary, own = _summary_and_index(tiff)
    if not len(own):
        return None
    prefix, marked, _ = path.name.partition("MMStack")
    part = re.compile(re.escape(prefix) + r"MMStack.*\.tiff?", re.IGNORECASE)
    others = natsorted(p for p in path.parent.iterdir() if part.fullmatch(p.name) and p != path) if marked else []
    files, seen = FileSet(path, check), set(map(tuple, own[:, :4].tolist()))
    files.add(path, own[:, 4], own[:, :4], "directory")
    for file in others:
        check()
        try:
            with open_tiff(file) as other:
                its_summary, index = _summary_and_index(other)
        except Unreachable:
            raise
        except InputError:
            its_summary, index = {}, own[:0]
        places = set(map(tuple, index[:, :4].tolist()))
        if not places:
            files.notices.append(f"{file.name} may be a part of this movie, but is unreadable.")
        elif _identity(its_summary) == _identity(summary) and seen.isdisjoint(places):
            files.add(file, index[:, 4], index[:, :4], "directory")
            seen |= places
    counts = zip(np.max(list(seen), axis=0) + 1, _STACK_COUNTS, strict=True)
    sizes = [max(int(n), int(summary.get(key) or 1)) for n, key in counts]
    facts: Facts = (({}, {"z_step": length_in_nanometres(str(summary.get("z-step_um")).lstrip("-"), "um")}),)
    return _with_cameras(files.layout("Micro-Manager", "CZTR", sizes, _pixel_size(tiff, summary), facts))


def _summary_and_index(tiff: tifffile.TiffFile) -> tuple[dict[str, Any], np.ndarray]:
    """A killed acquisition leaves its index with rows of zeros."""
    metadata = _metadata(tiff)
    index = np.array(metadata.get("IndexMap", ()), np.int64).reshape(-1, 5)
    return metadata.get("Summary", {}), index[index[:, 4] > 0]


def index_rows(tiff: tifffile.TiffFile, skipped: int) -> Iterator[list[int]]:
    """Yield the later rows of a stack's index map, as far as it is filled: a page's place, and then its directory."""
    file, words = tiff.filehandle, np.dtype(f"{tiff.byteorder}u4")
    file.seek(_INDEX_MAP_AT)
    (start,) = struct.unpack(f"{tiff.byteorder}I", file.read(4))
    file.seek(start)
    mark, room = struct.unpack(f"{tiff.byteorder}2I", file.read(8))
    for first in range(skipped, room if mark == _INDEX_MAP_MARK else 0, _ROWS_AT_ONCE):
        file.seek(start + 8 + 20 * first)
        for row in np.frombuffer(file.read(20 * min(_ROWS_AT_ONCE, room - first)), words).reshape(-1, 5).tolist():
            if not row[4]:
                return
            yield row


def next_stack(first: Path, current: Path) -> Path | None:
    """Return the file in which a stack goes on, once that is readable. Each adds its number to the first one's name."""
    base, suffix = re.split(r"(?=(?:\.ome)?\.tiff?$)", first.name, maxsplit=1, flags=re.IGNORECASE)
    number = current.name.removeprefix(base).removesuffix(suffix).lstrip("_")
    following = first.with_name(f"{base}_{int(number) + 1 if number.isdecimal() else 1}{suffix}")
    if not following.is_file():
        return None
    try:
        with open_tiff(first) as one, open_tiff(following) as other:
            ours, theirs = (_identity(_metadata(tiff).get("Summary", {})) for tiff in (one, other))
    except Unreachable:
        raise
    except InputError:
        return None
    return following if ours == theirs else None


def _identity(summary: dict[str, Any]) -> dict[str, Any]:
    return {key: summary[key] for key in _IDENTITY if summary.get(key)} or summary


def ndtiff_layout(tiff: tifffile.TiffFile, path: Path, check: Callable[[], None]) -> Layout | None:
    """None where the index is absent, or another stack's."""
    index = path.with_name(NDTIFF_INDEX)
    if not index.is_file():
        return None
    with SourceFile(index) as content:
        entries = [entry[:3] for entry in index_entries(content.read(), check)]
    check_limits((len(entries), 1, 1))
    listed = {sibling(path, name) for _, name, _ in entries}
    is_renamed = len(listed) == 1 and not min(listed).exists() and entries[0][2] == tiff.pages.first.dataoffsets[0]
    if path not in listed and not (is_renamed and len(entries) == len(scan(tiff, check).pages)):
        return None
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
    pixel_size = _pixel_size(tiff, _metadata(tiff).get("Summary", {}))
    return _with_cameras(files.layout("NDTiff", names, list(map(len, values)), pixel_size, ()))


def index_entries(content: bytes, check: Callable[[], None]) -> Iterator[tuple[dict[str, Any], str, int, int]]:
    """Each image's axes, file and data offset, and where its entry ends.

    tifffile's own reader allocates whatever length an entry claims.
    """
    at = 0
    while length := int.from_bytes(content[at : at + 4], "little"):
        check()
        name_at = at + 4 + length + 4
        numbers_at = name_at + int.from_bytes(content[name_at - 4 : name_at], "little")
        end, offset = numbers_at + _INDEX_NUMBERS, int.from_bytes(content[numbers_at : numbers_at + 4], "little")
        if end > len(content) or not offset:
            return  # cut off, or half written
        yield json.loads(content[at + 4 : name_at - 4]), content[name_at:numbers_at].decode(), offset, end
        at = end


def _metadata(tiff: tifffile.TiffFile) -> dict[str, Any]:
    return tifffile.read_micromanager_metadata(tiff.filehandle, {"Summary", "IndexMap"})


def _with_cameras(layout: Layout) -> Layout:
    """Each channel may have a camera, and settings, of its own."""
    channels = next((axis.index for axis in layout.axes if axis.name == "C"), np.zeros(len(layout.pages), int))
    facts = list(layout.facts)
    for channel, page in list(zip(*np.unique(channels, return_index=True), strict=True))[:MOST_CAMERAS]:
        with open_tiff(layout.files[layout.file_of_page[page]]) as tiff:
            image = page_at(tiff, int(layout.pages[page]["directory"])).tags.valueof("MicroManagerMetadata")
        if isinstance(image, dict) and _multiplies(image):
            facts.append(({"channel": int(channel)}, {"excess_noise": EMCCD}))
    return replace(layout, facts=tuple(facts))


def _multiplies(image: dict[str, Any]) -> bool:
    """Whether the camera that took the image had its EM gain on. The metadata also lists every idle device."""
    values = {key: str(value.get("PropVal") if isinstance(value, dict) else value) for key, value in image.items()}
    camera = f"{values.get('Camera') or values.get('Core-Camera')}-"
    own = {key.removeprefix(camera): value for key, value in values.items() if key.startswith(camera)}
    if "MultiplierGain" in own:  # Photometrics'. The name of its port doesn't tell whether a camera has one.
        return is_multiplying(own["MultiplierGain"], own.get("Port", ""))
    is_on = own.get("Output_Amplifier") in _EM_AMPLIFIERS and own.get("EMSwitch") == "On"
    return is_on and ("Gain" not in own or is_multiplying(own["Gain"]))


def _pixel_size(tiff: tifffile.TiffFile, summary: dict[str, Any]) -> StatedPixel:
    tagged = from_tags(tiff)
    return tagged if tagged.width_nm else StatedPixel(in_nanometres(summary.get("PixelSize_um"), "um"))

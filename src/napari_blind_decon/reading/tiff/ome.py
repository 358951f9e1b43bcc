"""OME-TIFF, whose XML says which page of which file holds each plane."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ...stack import check_limits
from ..pixel_size import in_nanometres, square_pixel
from .file_sets import FileSet, sibling
from .pages import open_tiff
from .planes import Layout

MOST_XML_BYTES = 2**29


def ome_layout(xml: str, path: Path, check: Callable[[], None]) -> Layout | None:
    """None where the XML lists no planes."""
    root, home = _parse(xml), path
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        home = sibling(path, pointer.get("MetadataFile", ""))
        if not home.is_file():
            return None
        root = _parse(_metadata_in(home))
    images = [pixels for pixels in root.iterfind("{*}Image/{*}Pixels") if pixels.find("{*}TiffData") is not None]
    # Smaller images beside the movie are previews.
    images = [p for p in images if all(p.get(key) == images[0].get(key) for key in ("SizeX", "SizeY"))]
    if not images:
        return None
    check_limits((sum(math.prod(_sizes(pixels).values()) for pixels in images), 1, 1))
    entries: dict[Path, list[np.ndarray]] = defaultdict(list)
    listed = 0
    for position, pixels in enumerate(images):
        sizes, order = _sizes(pixels), pixels.get("DimensionOrder", "XYCZT")[:1:-1]
        shape = [sizes[name] for name in order]
        for data in pixels.iterfind("{*}TiffData"):
            check()
            first = int(np.ravel_multi_index([int(data.get(f"First{name}", 0)) for name in order], shape))
            count = min(
                int(data.get("PlaneCount", 1 if "IFD" in data.attrib else math.prod(shape))), math.prod(shape) - first
            )
            check_limits((listed := listed + count, 1, 1))
            index = dict(zip(order, np.unravel_index(first + np.arange(count), shape), strict=True))
            pages = int(data.get("IFD", 0)) + np.arange(count)
            rows = np.column_stack([pages, np.full(count, position), *(index[name] for name in "TZC")])
            entries[_file_of(data, root, home)].append(rows)
    if path not in entries and len(entries) == 1 and home == path:
        entries = {path: entries.popitem()[1]}  # a lone file that was renamed
    files = FileSet(path, check)
    for file, parts in entries.items():
        rows = np.concatenate(parts)
        files.add(file, rows[:, 0], rows[:, 1:], "number")
    widths = (
        in_nanometres(images[0].get(f"PhysicalSize{a}"), images[0].get(f"PhysicalSize{a}Unit", "um")) for a in "XY"
    )
    pixel_size, notices = square_pixel(*widths)
    files.notices[:0] = notices
    most = [max(_sizes(pixels)[name] for pixels in images) for name in "TZC"]
    return files.layout("OME-TIFF", "RTZC", [len(images), *most], pixel_size)


def _parse(xml: str) -> ElementTree.Element:
    if "<!DOCTYPE" in xml or "<!ENTITY" in xml:
        raise ValueError("its OME metadata declares entities")
    return ElementTree.fromstring(xml)


def _metadata_in(path: Path) -> str:
    if path.suffix.lower() in (".ome", ".xml"):
        if path.stat().st_size > MOST_XML_BYTES:
            raise InputError(f"{path} is too large to be OME metadata. Export the movie again.")
        return path.read_text("utf-8-sig")
    with open_tiff(path) as tiff:
        return tiff.pages.first.description


def _sizes(pixels: ElementTree.Element) -> dict[str, int]:
    """Pages along each axis. Colour samples share a page, though SizeC counts them."""
    sizes = {name: max(1, int(pixels.get(f"Size{name}", 1))) for name in "TZC"}
    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else max(1, int(channel.get("SamplesPerPixel", 1)))
    return {**sizes, "C": max(1, sizes["C"] // samples)}


def _file_of(data: ElementTree.Element, root: ElementTree.Element, home: Path) -> Path:
    identity = data.find("{*}UUID")
    if identity is None or not identity.get("FileName") or (identity.text and identity.text == root.get("UUID")):
        return home
    return sibling(home, identity.get("FileName", ""))

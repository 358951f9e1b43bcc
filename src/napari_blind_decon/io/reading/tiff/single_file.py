"""Dialects that keep a movie in one file: ImageJ, tifffile, MetaMorph, ScanImage and plain pages."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile

from ..pixel_size import from_tags
from .pages import scan
from .planes import Layout, unravelled

_SCANIMAGE_LIST = re.compile(r"channels?Save\s*=\s*(\[[^\]]*\]|\d+)")
_SCANIMAGE_COUNT = re.compile(r"numberOfChannelsSave\s*=\s*(\d+)")


def single_file_layout(tiff: tifffile.TiffFile, path: Path, check: Callable[[], None]) -> Layout:
    dialect, names, sizes = _claim(tiff)
    found = scan(tiff, check, math.prod(sizes) if dialect != "ScanImage" else 0)
    count = len(found.pages)
    if count > math.prod(sizes) and not names.startswith("T"):
        # More was appended after the part that the metadata describes, so the parts follow each other in time.
        channels = math.prod(size for name, size in zip(names, sizes, strict=True) if name == "C")
        names, sizes = "TC", [1, channels]
    if count > math.prod(sizes):
        sizes = [max(sizes[0], -(-count // math.prod(sizes[1:]))), *sizes[1:]]
    axes = unravelled(count, names, sizes)
    return Layout(
        dialect, [path], np.zeros(count, int), found.pages, found.format, axes, found.cut_off, from_tags(tiff)
    )


def claimed_pages(tiff: tifffile.TiffFile) -> int:
    return math.prod(_claim(tiff)[2])


def _claim(tiff: tifffile.TiffFile) -> tuple[str, str, list[int]]:
    """The dialect, and the names and sizes of the pages' axes, slowest first."""
    page = tiff.pages.first
    if tiff.is_imagej:
        metadata = tiff.imagej_metadata or {}
        sizes = [max(1, int(metadata.get(key, 1))) for key in ("frames", "slices", "channels")]
        if page.samplesperpixel > 1 and sizes[2] == page.samplesperpixel and math.prod(sizes) != metadata.get("images"):
            sizes[2] = 1
        images = max(1, int(metadata.get("images", 1)))
        return ("ImageJ", "TZC", sizes) if math.prod(sizes) > 1 else ("ImageJ", "T", [images])
    if page.shaped_description and page.shaped_description.startswith("{"):
        return "tifffile", *_shaped_axes(json.loads(page.shaped_description), page)
    if tiff.is_stk:
        return "MetaMorph", "T", [int(page.tags["UIC2tag"].count)]
    text = f"{page.description} {page.software}"
    if listed := _SCANIMAGE_LIST.search(text):
        return "ScanImage", *_scanimage_axes(text, len(re.findall(r"\d+", listed[1])))
    if counted := _SCANIMAGE_COUNT.search(text):
        return "ScanImage", *_scanimage_axes(text, int(counted[1]))
    return "TIFF", "T", [1]


def _scanimage_axes(text: str, channels: int) -> tuple[str, list[int]]:
    """A fast z scan repeats its planes, and the frames of its way back, at every time. A slow one dwells on each."""

    def number(*keys: str) -> int:
        found = (re.search(rf"\.{key}\s*=\s*(\d+|true)", text) for key in keys)
        return next((1 if match[1] == "true" else int(match[1]) for match in found if match), 0)

    planes, dwell = number("actualNumSlices", "numSlices", "stackNumSlices"), max(number("framesPerSlice"), 1)
    if number(r"hFastZ\.enable", "fastZEnable"):
        flyback = number("numDiscardFlybackFrames", "fastZNumDiscardFrames") * number(
            "discardFlybackFrames", "fastZDiscardFlybackFrames"
        )
        planes = number("numFramesPerVolumeWithFlyback", "numFramesPerVolume") or planes + flyback
        return "TZC", [1, max(planes, 1), max(channels, 1)]
    if planes > 1 and number(r"hStackManager\.enable"):
        return "TZTC", [1, planes, dwell, max(channels, 1)]
    return "TC", [1, max(channels, 1)]


def _shaped_axes(metadata: dict, page: tifffile.TiffPage) -> tuple[str, list[int]]:
    shape = [int(n) for n in metadata["shape"]]
    names = str(metadata.get("axes", "")).upper()
    names = names if len(names) == len(shape) else "Q" * len(shape)
    within_page = 1
    while shape and within_page < page.size:
        within_page *= shape.pop()
    if within_page != page.size or min(shape, default=1) < 1:
        return "T", [1]
    return "".join(name if name in "TZCR" else "Q" for name in names[: len(shape)]), shape

"""Formats that store plain frames end to end: DAX, Picasso's RAW, Princeton Instruments' SPE and Andor's SIF."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast
from xml.etree import ElementTree

import numpy as np
import yaml

from ...errors import InputError
from ...stack import LazyStack, check_limits
from .files import SourceFile, open_text, reading
from .pixel_size import in_nanometres
from .reader import CHOICES, missing_frames
from .stamps import FileFrames, Stamp, stamps_of
from .vendors.andor import sif_layout

MOST_TEXT_BYTES = 2**24
SPE_HEADER = 4100  # bytes
SPE_TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}


@dataclass(frozen=True)
class Header:
    format: str
    shape: tuple[int, int, int]
    dtype: np.dtype
    described_in: tuple[Path, ...] = ()
    pixel_size_nm: float | None = None
    start: int = 0
    padding: int = 0  # bytes after each frame
    end: int | None = None  # of the frames, if something follows them
    recorded: str | None = None  # the date

    @property
    def stride(self) -> int:
        return self.shape[1] * self.shape[2] * self.dtype.itemsize + self.padding


def _description(path: Path, suffix: str) -> tuple[Path, str]:
    """Return the file with this suffix that lies beside a movie and describes it, and its text."""
    beside = next((p for p in map(path.with_suffix, (suffix, suffix.upper())) if p.is_file()), None)
    if beside is None:
        raise InputError(
            f"{path} needs {path.with_suffix(suffix).name} beside it, which gives its size. Copy that too."
        )
    with reading(beside), open_text(beside) as file:
        return beside, file.read(MOST_TEXT_BYTES)


def dax_header(path: Path) -> Header:
    beside, text = _description(path, ".inf")
    size = re.search(r"frame dimensions\s*=\s*(\d+)\s*x\s*(\d+)", text, re.IGNORECASE)
    count = re.search(r"number of frames\s*=\s*(\d+)", text, re.IGNORECASE)
    order = re.search(r"(big|little)\s+endian", text, re.IGNORECASE)
    if not (size and count and order):
        raise InputError(f"{beside} lacks the frame dimensions, the number of frames or the byte order. Copy it again.")
    dtype = np.dtype(">u2" if order[1].lower() == "big" else "<u2")
    return Header("DAX", (int(count[1]), int(size[2]), int(size[1])), dtype, (beside,))


def raw_header(path: Path) -> Header:
    beside, text = _description(path, ".yaml")
    with reading(beside):
        info = next(yaml.load_all(text, yaml.BaseLoader))  # which builds no Python objects, whatever the tags name
        dtype = np.dtype(str(info["Data Type"])).newbyteorder(info["Byte Order"])
        size = in_nanometres(info.get("Pixelsize", info.get("Camera.Pixelsize")), "nm")
        return Header(
            "Picasso RAW", (int(info["Frames"]), int(info["Height"]), int(info["Width"])), dtype, (beside,), size
        )


def spe_header(path: Path) -> Header:
    """Return an SPE file's header. Version 3 may store a time stamp after each frame, as only its XML footer says."""
    with SourceFile(path) as file:
        head = file.read(SPE_HEADER)

        def field(code: str, offset: int) -> Any:
            return struct.unpack_from(f"<{code}", head, offset)[0]

        width, height, count = field("H", 42), field("H", 656), field("i", 1446)
        regions, version = field("h", 1510), field("f", 1992)
        dtype = np.dtype(SPE_TYPES[field("h", 108)])
        padding, end = 0, None
        if version >= 3:
            end = field("q", 678)  # where the footer begins
            file.seek(end)
            if b"<!DOCTYPE" in (xml := file.read(MOST_TEXT_BYTES)):
                raise ValueError("its footer declares entities")
            frame: Any = ElementTree.fromstring(xml).find("{*}DataFormat/{*}DataBlock")
            regions, count = len(frame), int(frame.get("count"))
            width, height = int(frame[0].get("width")), int(frame[0].get("height"))
            padding = int(frame.get("stride")) - width * height * dtype.itemsize
    if regions > 1:
        raise InputError(
            f"{path} has {regions} regions of the sensor in each frame. Export one of them as a TIFF stack."
        )
    return Header("SPE", (count, height, width), dtype, start=SPE_HEADER, padding=padding, end=end)


def sif_header(path: Path) -> Header:
    layout, dtype = sif_layout(path), np.dtype("<f4")
    end = layout.start + math.prod(layout.shape) * dtype.itemsize
    return Header("SIF", layout.shape, dtype, start=layout.start, end=end, recorded=layout.recorded)


HEADERS = {".dax": dax_header, ".raw": raw_header, ".spe": spe_header, ".sif": sif_header}


class FlatReader:
    def __init__(self, path: Path) -> None:
        with reading(path):
            self._header = header = HEADERS[path.suffix.lower()](path)
            check_limits(header.shape)
            if min(header.shape) < 1 or header.padding < 0 or header.dtype.kind not in "uif":
                raise ValueError(f"it claims {header.shape} values of {header.dtype}")
            self._room = min(header.end or 2**63, path.stat().st_size) - header.start
        if self._room < header.stride:
            raise InputError(f"{path} is cut off before its first whole frame. Copy it again.")
        if self._room > header.shape[0] * header.stride and self._room % header.stride and header.described_in:
            raise InputError(
                f"The length of {path} doesn't fit the frames that {header.described_in[0].name} describes. "
                "Check that the two belong together."
            )
        self.format, self.pixel_size_nm, self.files = header.format, header.pixel_size_nm, (path, *header.described_in)
        self.letters = {"time": "T"} if header.shape[0] > 1 else {}
        self.sizes, self._stamps = {"time": header.shape[0], **dict.fromkeys(CHOICES, 1)}, stamps_of(self.files)

    def present(self) -> list[dict[str, int]]:
        return [dict.fromkeys(CHOICES, 0)]

    def frames(self, choice: Mapping[str, int]) -> LazyStack:
        return FlatFrames(self.files, self._stamps, self._header, self._room // self._header.stride)


class FlatFrames(FileFrames):
    def __init__(self, files: tuple[Path, ...], stamps: tuple[Stamp, ...], header: Header, room: int) -> None:
        """The file has `room` for so many frames."""
        super().__init__(files[0], files, stamps)
        claimed, self._header, self.pixel_size_nm = header.shape[0], header, header.pixel_size_nm
        self.shape, self.dtype = (min(room, claimed), *header.shape[1:]), header.dtype.newbyteorder("=")
        self.recorded = header.recorded
        self.notices = tuple(missing_frames(room, claimed))
        if room > claimed:
            self.notices += (
                f"The file has room for {room} frames, but only the {claimed} that are described are read.",
            )

    def read_unchecked(self, frames: Sequence[int]) -> np.ndarray:
        header, out = self._header, np.empty((len(frames), *self.shape[1:]), self._header.dtype)
        with reading(self.files[0]), self.files[0].open("rb") as file:
            for frame, image in zip(frames, out, strict=True):
                file.seek(header.start + frame * header.stride)
                if file.readinto(cast(bytearray, image.view(np.uint8))) != image.nbytes:
                    raise EOFError(f"frame {frame} is cut off")
        return out.astype(self.dtype, copy=False)

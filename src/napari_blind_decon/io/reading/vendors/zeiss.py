"""Zeiss's CZI, through pylibCZIrw. Each scene is a position.

czifile isn't used: its releases for Python 3.11 can't decode zstd, so users would lose files that ZEN compressed with
it. Its newer releases can, and could replace both pylibCZIrw and `zeiss_segments.py` once 3.11 is dropped.
"""

from __future__ import annotations

import re
import weakref
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from natsort import natsorted

from ....errors import InputError, Unreachable
from ..dates import stated_date
from ..files import reading
from ..pixel_size import in_nanometres, length_in_nanometres
from .reader import Place, Series, VendorFile
from .zeiss_segments import Block, Box, Key, Segments, is_self_contained

_NUMBERED = re.compile(r"\(\d+\)$")


class _Listed:
    """A whole file, by its directory."""

    def __init__(self, path: Path) -> None:
        self._file = import_module("pylibCZIrw.czi").CziReader(str(path))
        weakref.finalize(self, self._file.close)
        self.xml = self._file.raw_metadata

    def blocks(self, check: Callable[[], None]) -> list[Block]:
        found = []

        def note(_: int, info: Any) -> bool:
            box = info.logicalRect
            if (box.w, box.h) == (info.physicalSize.w, info.physicalSize.h):  # the rest are a pyramid's
                found.append(Block(info.coordinate.to_dict(), (box.x, box.y, box.w, box.h), info.pixelType.name))
            return True

        check()
        self._file.enumerate_subblocks(note)
        return found

    def read(self, key: Key, box: Box, kind: str) -> np.ndarray:
        scene = None if key[0] < 0 else key[0]
        plane = dict(zip("TZC", key[1:], strict=True))
        return self._file.read(roi=box, plane=plane, scene=scene, pixel_type=kind)


def _part(path: Path) -> _Listed | Segments:
    refusal = f"{path} is cut off or a part, and then only grey, uncompressed images are read. Save it anew in ZEN."
    if is_self_contained(path):
        with suppress(ImportError):
            return _Listed(path)
        refusal = (
            f"{path} is compressed or in colour, which needs pylibCZIrw: pip install pylibCZIrw. That has no build "
            "for Python 3.14 or Intel Macs; there, save the file uncompressed in ZEN."
        )
    return Segments(path, refusal)


class CziFile(VendorFile):
    format = "CZI"

    def _open(self) -> Any:
        return [_part(path) for path in self.files]

    def _list(self, check: Callable[[], None]) -> list[Series | None]:
        parts = self._parts(check)
        self.files, self._file = tuple(parts), [part for part, _ in parts.values()]
        self._home = {
            key: (n, own[0].kind) for n, (_, images) in enumerate(parts.values()) for key, own in images.items()
        }
        images = {key: own for _, part_images in parts.values() for key, own in part_images.items()}
        blocks = [block for own in images.values() for block in own]
        if not blocks:
            return []
        for axis in set(blocks[0].coordinate) - set("STZCM"):
            if len({block.coordinate.get(axis) for block in blocks}) > 1:
                raise InputError(f"{self.files[0]} has a further axis ({axis}). Export one movie as a TIFF.")
        if any("Gray" not in block.kind for block in blocks):
            raise InputError(f"{self.files[0]} is in colour. Export it as a grey TIFF.")
        if len(parts) == 1 and not is_self_contained(self.files[0]):
            self.notices.append("The file is cut off, or its other parts are absent. The frames that it has are read.")
        keys = np.array(list(images))
        # An axis may start anywhere, as in a part of a recording that was saved on its own.
        self._first, self._scenes = keys[:, 1:].min(axis=0), np.unique(keys[:, 0]).tolist()
        time, plane, channel = (np.ptp(keys[:, 1:], axis=0) + 1).tolist()
        root = self._metadata(self._file)
        widths = [in_nanometres(root.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value"), "m") for axis in "XY"]
        recorded = stated_date(root.findtext(".//AcquisitionDateAndTime", ""))
        self._boxes: list[Box] = []
        listed: list[Series | None] = []
        for scene in self._scenes:
            own = {key: tiles for key, tiles in images.items() if key[0] == scene}
            self._boxes.append(box := _around([block.box for tiles in own.values() for block in tiles]))
            most = max(map(len, own.values()))  # an image that lacks a tile would be partly black
            places = np.array([key[1:] for key, tiles in own.items() if len(tiles) == most]) - self._first
            listed.append(Series((box[3], box[2]), widths, (time, plane, channel), places, recorded))
        return listed

    def _parts(self, check: Callable[[], None]) -> dict[Path, tuple[Any, dict[Key, list[Block]]]]:
        """Return each file of the recording, with its reader and its images.

        ZEN goes on from run.czi in run(1).czi. Such a file joins if it has other images, of the same kind.
        """
        path = self.files[0]
        name = _NUMBERED.sub("", path.stem)
        beside = [p for p in path.parent.iterdir() if (_NUMBERED.sub("", p.stem), p.suffix) == (name, path.suffix)]
        parts: dict[Path, tuple[Any, dict[Key, list[Block]]]] = {}
        for file in (path, *natsorted(set(beside) - {path})):
            images = defaultdict(list)
            try:
                with reading(file):
                    for block in (part := _part(file)).blocks(check):
                        images[block.key].append(block)
            except InputError as error:
                if file == path or isinstance(error, Unreachable):
                    raise
            known = {key: own for _, each in parts.values() for key, own in each.items()}
            if file == path or (images and known.keys().isdisjoint(images) and _forms(images) <= _forms(known)):
                parts[file] = part, images
            else:
                self.notices.append(f"{file.name} is named as a part of this recording, but doesn't continue it.")
        return parts

    def _metadata(self, parts: list[Any]) -> ElementTree.Element:
        return ElementTree.fromstring(max((part.xml for part in parts), key=len) or "<none/>")

    def _image(self, file: Any, position: int, place: Place) -> np.ndarray:
        key = (self._scenes[position], *(self._first + place).tolist())
        part, kind = self._home[key]
        return file[part].read(key, self._boxes[position], kind)

    def _facts(self, file: Any, position: int, channel: int) -> dict[str, Any]:
        root, series = self._metadata(file), self.series[position]
        objectives = root.findall(".//Information/Instrument/Objectives/Objective")
        channels = root.findall(".//Information/Image/Dimensions/Channels/Channel")
        if series and len(channels) > series.claimed[2]:  # those of the whole recording
            channel += self._first[2]
        only = objectives[0] if len(objectives) == 1 else ElementTree.Element("none")
        step = length_in_nanometres(root.findtext(".//Scaling/Items/Distance[@Id='Z']/Value"), "m")
        return {
            "z_step": step if series and series.claimed[1] > 1 else None,
            "na": only.findtext("LensNA"),
            "immersion_index": only.findtext("ImmersionRefractiveIndex"),
            "immersion": only.findtext("Immersion"),
            "wavelength": channels[channel].findtext("EmissionWavelength") if channel < len(channels) else None,
        }


def _forms(images: dict[Key, list[Block]]) -> set[tuple[Box, str]]:
    return {(block.box, block.kind) for own in images.values() for block in own}


def _around(boxes: list[Box]) -> Box:
    """Return the smallest box that holds all of these."""
    corners, sizes = np.hsplit(np.array(boxes), 2)
    left, top = corners.min(axis=0).tolist()
    right, bottom = (corners + sizes).max(axis=0).tolist()
    return left, top, right - left, bottom - top

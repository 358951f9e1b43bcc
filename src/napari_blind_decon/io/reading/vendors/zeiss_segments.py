"""The images of a CZI file where pylibCZIrw can't open it, or isn't there.

Without this, users would lose a recording that is cut off, and every CZI where pylibCZIrw has no build.
"""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ..files import SourceFile

Box = tuple[int, int, int, int]  # left, top, width and height
Key = tuple[int, ...]  # an image's scene (−1 where there are none), time, plane and channel
_SEGMENT = struct.Struct("<16s2q")  # its name, and the bytes that it has and uses
_FILE = struct.Struct("<48xiq")  # its number among a recording's files, and the directory's place
_ENTRY = struct.Struct("<6xqi10xi")  # of the directory: an image's place, its file's number, and how many axes it has
_IMAGE = struct.Struct("<2iq2xi12xi6xi")  # the sizes of XML, attachment and pixels; their type, codec and axes
_AXIS = struct.Struct("<4s2i4xi")  # its name, start, size and stored size
_KINDS = {0: ("Gray8", "u1"), 1: ("Gray16", "<u2"), 2: ("Gray32Float", "<f4")}


class Block(NamedTuple):
    """An image, or a tile of one."""

    coordinate: dict[str, int]
    box: Box
    kind: str

    @property
    def key(self) -> Key:
        return self.coordinate.get("S", -1), *(self.coordinate.get(axis, 0) for axis in "TZC")


def is_self_contained(path: Path) -> bool:
    """Return whether the file holds its directory and all that this lists.

    It is also true for a file that is no CZI, which the library will then refuse.
    """
    with SourceFile(path) as source:

        def used(start: int, name: bytes) -> int:
            """Return the length of the segment there, or 0 if it has another name or is cut off."""
            found, _, length = _SEGMENT.unpack(source.read_at(start, _SEGMENT.size).ljust(_SEGMENT.size, b"\0"))
            is_whole = start + _SEGMENT.size + length <= source.size
            return length if found.startswith(name) and is_whole else 0

        if not (head := source.read_at(0, _SEGMENT.size + _FILE.size)).startswith(b"ZISRAWFILE"):
            return True
        part, directory = _FILE.unpack_from(head, _SEGMENT.size)
        if part or not (entries := source.read_at(directory + _SEGMENT.size, used(directory, b"ZISRAWDIRECTORY"))):
            return False
        at, last = 128, 0
        for _ in range(struct.unpack_from("<i", entries)[0]):
            place, part, axes = _ENTRY.unpack_from(entries, at)
            at += _ENTRY.size + max(axes, 0) * _AXIS.size
            last = source.size if part else max(last, place)  # an image in another file is beyond this one's end
        return used(last, b"ZISRAWSUBBLOCK") > 0


class Segments:
    """The images that a walk through the file finds. Only plain ones are read, which is how cameras record."""

    def __init__(self, path: Path, refusal: str) -> None:
        """List the images. The `refusal` is the error's text if one is compressed or in colour."""
        self._refusal, self._path, self.xml = refusal, path, ""
        self._images: dict[Key, list[tuple[Block, int, str]]] = defaultdict(list)
        with SourceFile(path) as source:
            at = 0
            while len(head := source.read_at(at, 1024)) >= _SEGMENT.size:
                name, room, used = _SEGMENT.unpack_from(head)
                at += _SEGMENT.size
                if room <= 0 or used < 0 or at + (used or room) > source.size:
                    break
                if name == b"ZISRAWSUBBLOCK\0\0":
                    self._note(head[_SEGMENT.size :], at)
                elif name == b"ZISRAWMETADATA\0\0":
                    self.xml = source.read_at(at + 256, struct.unpack_from("<i", head, _SEGMENT.size)[0]).decode()
                at += room

    def _note(self, head: bytes, start: int) -> None:
        xml, _, _, kind, codec, count = _IMAGE.unpack_from(head)
        listed = _AXIS.iter_unpack(head[_IMAGE.size :][: count * _AXIS.size])
        axes = {name.rstrip(b"\0").decode(): rest for name, *rest in listed}
        (left, width, stored), (top, height, _) = axes.pop("X"), axes.pop("Y")
        if stored != width:  # of a pyramid
            return
        if codec or kind not in _KINDS:
            raise InputError(self._refusal)
        kind_name, dtype = _KINDS[kind]
        block = Block({name: axis[0] for name, axis in axes.items()}, (left, top, width, height), kind_name)
        first_pixel = start + max(256, _IMAGE.size + count * _AXIS.size) + xml
        self._images[block.key].append((block, first_pixel, dtype))

    def blocks(self, check: Callable[[], None]) -> list[Block]:
        check()
        return [block for tiles in self._images.values() for block, _, _ in tiles]

    def read(self, key: Key, box: Box, kind: str) -> np.ndarray:
        image = np.zeros((box[3], box[2]), self._images[key][0][2])
        with SourceFile(self._path) as source:
            for (_, (left, top, width, height), _), start, dtype in self._images[key]:
                tile = np.frombuffer(source.read_at(start, width * height * image.itemsize), dtype)
                image[top - box[1] :, left - box[0] :][:height, :width] = tile.reshape(height, width)
        return image

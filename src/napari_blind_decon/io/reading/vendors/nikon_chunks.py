"""The named chunks of an ND2 file: which are there, and the list of them that a cut-off file has lost."""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Callable, Mapping
from typing import Any

from ..files import SourceFile

Chunks = dict[Any, tuple[int, int]]  # where each one's header is, and the length of its data
_HEADER = struct.Struct("<4sIQ")  # the mark, and the lengths of the name and of the data
_MARK, _MAP, _MAP_END = b"\xda\xce\xbe\x0a", b"ND2 FILEMAP SIGNATURE NAME 0001!", b"ND2 CHUNK MAP SIGNATURE 0000001!"
_ENTRY = re.compile(rb"([^!]+!)(.{16})", re.DOTALL)
_FRAME = re.compile(rb"ImageDataSeq\|(\d+)!")
PAGE, TIME_BYTES = 4096, 8  # chunks begin on a page, and a frame's data with its time


class ChunkFile(io.RawIOBase):
    """A file as if the `ending` followed it."""

    def __init__(self, source: SourceFile, ending: bytes) -> None:
        self._source, self._ending, self._at = source, ending, 0

    def seek(self, offset: int, whence: int = 0, /) -> int:
        end = self._source.size + len(self._ending)
        self._at = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._at, io.SEEK_END: end}[whence]
        return self._at

    def read(self, size: int = -1, /) -> bytes:
        beyond = self._at - self._source.size
        data = self._ending[beyond:][:size] if beyond >= 0 else self._source.read_at(self._at, min(size, -beyond))
        self._at += len(data)
        return data

    def close(self) -> None:
        self._source.close()
        super().close()

    def expect_frame(self, number: int, start: int) -> None:
        if (chunk := chunk_at(self._source, start)) is None or chunk[0] != b"ImageDataSeq|%d!" % number:
            raise ValueError(f"image {number} isn't where the file says")


def is_chunked(source: SourceFile) -> bool:
    return source.read_at(0, 4) == _MARK


def chunk_at(source: SourceFile, start: int) -> tuple[bytes, int, int] | None:
    """Return a chunk's name, and the start and length of its data, or None if no whole chunk is there."""
    head = source.read_at(start, _HEADER.size + 128).ljust(_HEADER.size, b"\0")
    mark, gap, length = _HEADER.unpack_from(head)
    name, end, _ = head[_HEADER.size :][:gap].partition(b"!")
    data = start + _HEADER.size + gap
    return (name + end, data, length) if mark == _MARK and end and data + length <= source.size else None


def listed_chunks(source: SourceFile) -> Chunks | None:
    """Return the chunks that the file lists, or None where it doesn't end in that list."""
    tail = source.read_at(max(source.size - 40, 0), 40)
    if not tail.startswith(_MAP_END) or not (found := chunk_at(source, int.from_bytes(tail[32:], "little"))):
        return None
    entries = _ENTRY.findall(source.read_at(*found[1:]).partition(_MAP_END)[0])
    return {name: struct.unpack("<2Q", place) for name, place in entries}


def walked_chunks(source: SourceFile, check: Callable[[], None]) -> Chunks:
    """Return the whole chunks, found by walking through the file. If one was written again, the latest counts."""
    chunks, at = {}, 0
    while at < source.size:
        check()
        if (ahead := source.read_at(at, 2 * PAGE).find(_MARK)) < 0:
            at += 2 * PAGE - len(_MARK)
        elif found := chunk_at(source, at + ahead):
            chunks[found[0]], at = (at + ahead, found[2]), found[1] + found[2]
        else:
            at += ahead + len(_MARK)
    return chunks


def frame_chunks(chunks: Chunks, size: int) -> Chunks:
    """Return the chunks of the frames that lie within a file of this size, by the frames' numbers."""
    frames = {}
    for name, (start, length) in chunks.items():
        end = start if length == start else start + length  # a list may repeat the start where the length should be
        if (frame := _FRAME.fullmatch(name)) and start > 0 and end <= size:
            frames[int(frame[1])] = start, length
    return frames


def ending_for(source: SourceFile, chunks: Chunks, attributes: Mapping[str, int] | None = None) -> bytes:
    """Return the bytes that would end the file: a chunk of any `attributes`, and then the list of chunks."""

    def chunk(name: bytes, data: bytes) -> bytes:
        return _HEADER.pack(_MARK, len(name), len(data)) + name + data

    ending, chunks = b"", dict(chunks)
    if attributes:
        values = "".join(f'<{name} runtype="lx_uint32" value="{value}"/>' for name, value in attributes.items())
        ending = chunk(b"ImageAttributesLV!", xml := f"<variant>{values}</variant>".encode())
        chunks |= dict.fromkeys((b"ImageAttributesLV!", b"ImageAttributes!"), (source.size, len(xml)))
    entries = b"".join(name + struct.pack("<2Q", *place) for name, place in chunks.items() if name != _MAP)
    return ending + chunk(_MAP, entries + _MAP_END + struct.pack("<Q", source.size + len(ending)))

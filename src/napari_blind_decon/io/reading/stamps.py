"""Noticing a file that changes while it is in use, and telling one that only gains frames from any other."""

from __future__ import annotations

import time
import zlib
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...stack import LazyStack
from .files import SourceFile, reading

MOST_GROWING = 16  # of a movie's last files may still be being recorded
WITNESS_BYTES = 2**14
FRESH_SECONDS = 60  # a file that had changed so lately may have gained frames even while it was being opened


@dataclass(frozen=True)
class Witness:
    """Some of a file's pixels, which a camera that adds frames leaves alone. Their noise is in no other recording."""

    path: Path
    start: int
    length: int
    checksum: int

    @classmethod
    def of(cls, path: Path, start: int, length: int) -> Witness:
        length = min(length, WITNESS_BYTES)
        with SourceFile(path) as file:
            return cls(path, start, length, zlib.crc32(file.read_at(start, length)))

    def holds(self) -> bool:
        return Witness.of(self.path, self.start, self.length) == self


@dataclass(frozen=True)
class Stamp:
    """A file as it was when it was opened."""

    size: int
    modified: int
    witnesses: tuple[Witness, ...] | None = None  # only where the file may grow
    has_room: bool = False  # that was reserved for frames, and that may be filled or cut away

    @classmethod
    def of(cls, path: Path, *, may_grow: bool = False) -> Stamp:
        with reading(path):
            status = path.stat()
            third = status.st_size // 3
            return cls(status.st_size, status.st_mtime_ns, (Witness.of(path, third, third),) if may_grow else None)

    def is_of(self, now: Stamp) -> bool:
        return (now.size, now.modified) == (self.size, self.modified)

    def check(self, path: Path) -> None:
        if self.is_of(now := Stamp.of(path)):
            return
        with reading(path):
            may_have_grown = self.witnesses is not None and (now.size > self.size or self.has_room)
            if not (may_have_grown and all(witness.holds() for witness in self.witnesses or ())):
                how = "has become shorter" if now.size < self.size else "was written to"
                raise InputError(f"{path} {how} since it was opened. Open it again, once nothing is changing it.")


class FileFrames(LazyStack):
    """Frames in files, which must stay as they were when they were opened. More may be added."""

    more: tuple[Path, ...] = ()  # the other parts that were named along with `path`

    def __init__(self, path: Path, files: tuple[Path, ...], stamps: tuple[Stamp, ...]) -> None:
        self.path, self.files, self._stamps = path, files, stamps
        self._folder = (path, path.stat().st_mtime_ns) if path.is_dir() else None
        last_change = max(stamp.modified for stamp in stamps), self._folder[1] if self._folder else 0
        self._was_fresh = time.time() - max(last_change) / 1e9 < FRESH_SECONDS

    @abstractmethod
    def read_unchecked(self, frames: Sequence[int]) -> np.ndarray: ...

    def files_of(self, frames: Sequence[int]) -> Sequence[int]:
        """Return the indices of the files that hold these frames."""
        return [0]

    def read(self, frames: Sequence[int]) -> np.ndarray:
        try:
            return self.read_unchecked(frames)
        finally:  # a change also explains any error
            for index in self.files_of(frames):
                self._stamps[index].check(self.files[index])

    def may_have_grown(self) -> bool:
        """Return whether the movie is worth opening again. One that was changed in any other way is an error."""
        self.read([0])
        last = zip(self._stamps[-MOST_GROWING:], self.files[-MOST_GROWING:], strict=True)
        has_new_files = self._folder is not None and self._folder[0].stat().st_mtime_ns != self._folder[1]
        return self._was_fresh or has_new_files or not all(stamp.is_of(Stamp.of(file)) for stamp, file in last)


def stamps_of(files: Sequence[Path]) -> tuple[Stamp, ...]:
    return tuple(Stamp.of(file, may_grow=len(files) - number <= MOST_GROWING) for number, file in enumerate(files))

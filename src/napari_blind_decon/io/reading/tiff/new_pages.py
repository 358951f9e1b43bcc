"""The pages that a recording gains, by dialect. Each source goes on from where it stopped, so no call costs more."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ....errors import InputError, Unreachable
from ..files import SourceFile, reading
from .file_sets import sibling
from .micromanager import index_entries, index_rows
from .pages import PageFormat, end_to_end, open_tiff, scan, whole_page
from .single_file import claimed_pages

PATIENCE_SECONDS = 5.0  # with an unfinished file, once the next one is there
INDEX_BYTES = 2**16  # that are read at once

Check = Callable[[], None]


class NewPage(NamedTuple):
    file: Path
    directory: int
    data: int
    place: Mapping[str, Any]  # along the file's axes, by which its channel, plane and position are known


class Source(Protocol):
    def more(self, check: Check) -> Iterator[NewPage]:
        """Yield the pages that are listed now and weren't before. Their pixels may be yet to come."""


class FileSource(Source, Protocol):
    count: int  # of the pages so far


@dataclass
class PlainPages:
    """One file, in which `period` channels or planes take turns."""

    path: Path
    format: PageFormat
    period: int
    count: int = 0
    _last_directory: int = 0  # or 0 where the frames lie end to end
    _size: int = 0

    def more(self, check: Check) -> Iterator[NewPage]:
        with open_tiff(self.path) as tiff:
            if self.count < 2:  # one page doesn't show how the next will be stored
                found = scan(tiff, check, claimed_pages(tiff))
                pages = found.pages[self.count :]
                if found.format != self.format:
                    raise InputError(f"{self.path.name} has {found.format}, unlike the movie's {self.format}.")
            elif self._last_directory:
                pages = scan(tiff, check, after=self._last_directory).pages
            else:  # a writer that closes appends the directories before it points to them, so the last size counts
                pages = end_to_end(tiff, self.format, self._size, self.count)
            self._size = tiff.filehandle.size
        for directory, data in pages.tolist():
            self.count, self._last_directory = self.count + 1, directory
            yield NewPage(self.path, directory, data, {"turn": self.count % self.period})


@dataclass
class StackPages:
    """One file of Micro-Manager's, whose index map names a page before that is written."""

    path: Path
    count: int = 0

    def more(self, check: Check) -> Iterator[NewPage]:
        pages: list[NewPage] = []
        with open_tiff(self.path) as tiff:
            for *place, directory in index_rows(tiff, self.count):
                check()
                if (page := whole_page(tiff, directory)) is None:
                    break
                pages.append(NewPage(self.path, *page, dict(zip("CZTR", place, strict=True))))
        self.count += len(pages)
        yield from pages


@dataclass
class NdtiffPages:
    """All files of an NDTiff set, by the index beside them."""

    index: Path
    _read: int = 0  # bytes of it

    def more(self, check: Check) -> Iterator[NewPage]:
        start = None
        while start != self._read:
            start = self._read
            with reading(self.index), SourceFile(self.index) as file:
                entries = list(index_entries(file.read_at(start, INDEX_BYTES), check))
            for axes, name, data, end in entries:
                self._read = start + end
                yield NewPage(sibling(self.index, name), 0, data, axes)


class FileAfterFile:
    """Files that are written one after the other."""

    def __init__(
        self, path: Path, pages_of: Callable[[Path], FileSource], after: Callable[[Path], Path | None]
    ) -> None:
        self._path, self._pages, self._pages_of, self._after = path, pages_of(path), pages_of, after
        self._overtaken: float | None = None  # since when the file has been unreadable, though the next one is there

    def more(self, check: Check) -> Iterator[NewPage]:
        while True:
            following = self._after(self._path)  # asked first: if it is there, the present file has all its pages
            try:
                yield from self._pages.more(check)
            except Unreachable:
                raise
            except InputError:
                if self._pages.count:
                    raise
            if following is None or (not self._pages.count and self._is_awaited()):
                return
            self._path, self._pages, self._overtaken = following, self._pages_of(following), None

    def _is_awaited(self) -> bool:
        self._overtaken = self._overtaken or time.monotonic()
        return time.monotonic() - self._overtaken < PATIENCE_SECONDS


def turns_in(table: np.ndarray, choices: tuple[str, ...]) -> int:
    """Return how many channels, planes and positions take turns among one file's planes."""
    return len(np.unique(table[list(choices)])) // len(np.unique(table["sample"]))

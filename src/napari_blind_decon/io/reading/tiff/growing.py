"""A movie that a camera is still writing. It is only read, and no file stays open."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from ....errors import InputError, Replaced, Unreachable
from ....stack import LazyStack
from ..files import SourceFile
from ..reader import CHOICES
from ..stamps import WITNESS_BYTES, Witness
from .micromanager import NDTIFF_INDEX, next_stack
from .new_pages import Check, FileAfterFile, NdtiffPages, NewPage, PlainPages, Source, StackPages, turns_in
from .next_files import FolderOrder
from .pages import ENCODED, PAGE, PageFormat, open_tiff, page_at
from .reader import TiffFrames, read_planes

FRAME = np.dtype([*PAGE.descr, ("file", "i4"), ("sample", "i4")])


class GrowingMovie:
    """One channel, position and plane of a recording, from two frames on."""

    def __init__(self, opened: TiffFrames) -> None:
        self._opened, self._format = opened, opened.planes.format
        self._folder = opened.files[opened.rows["file"][0]].parent
        self._names = [path.name for path in opened.files]  # a Path for each frame would take four times the room
        self._rows = opened.rows[list(FRAME.names or ())].astype(FRAME)  # with spare room at the end
        self._listed, self._written = len(self._rows), 0
        self._witnesses: tuple[Witness, ...] = ()
        self._source = _source_of(opened)
        # The source goes over the last two frames again. What their places share tells the movie's pages from others.
        self._awaited = [(self._file(row), _offset(row["directory"], row["data"])) for row in self._rows[-2:]]
        self._place: dict[str, object] | None = None

    def so_far(self, check: Check) -> LazyStack:
        """Return the frames that are whole now."""
        _check_same(self._witnesses)
        with _waiting_for(self._folder):
            for page in self._source.more(check):
                self._take(page)
            written = self._count_written()
            if written > self._written:
                witnesses = tuple(Witness.of(*self._pixels(row)) for row in self._rows[[0, written - 1]])
                _check_same(self._witnesses)
                self._written, self._witnesses = written, witnesses
        frames = FramesSoFar(self._folder, self._names, self._rows[: self._written], self._format, self._witnesses)
        frames.describe_as(self._opened)
        frames.files, frames.notices = self._opened.files[:1], ()  # the reader's are of frames that are yet to come
        return frames

    def _take(self, page: NewPage) -> None:
        if self._awaited:
            if (page.file, _offset(page.directory, page.data)) == self._awaited[0]:
                del self._awaited[0]
                earlier = page.place if self._place is None else self._place
                self._place = {axis: value for axis, value in page.place.items() if earlier.get(axis) == value}
        elif self._place is not None and self._place.items() <= page.place.items():
            last = self._rows[self._listed - 1]
            file = last["file"]
            if page.file.name != self._names[file]:
                file = len(self._names)
                self._names.append(page.file.name)
            if self._listed == len(self._rows):
                self._rows = np.concatenate([self._rows, np.empty(self._listed // 2, FRAME)])
            self._rows[self._listed] = page.directory, page.data, file, last["sample"]
            self._listed += 1

    def _count_written(self) -> int:
        """Return how many frames are whole. Reserved room holds zeros, and is filled from its start.

        So a frame is whole once its last pixel, or any of a later frame's, is not zero.
        """
        written, earlier = self._written, None
        while written != earlier and written < self._listed:
            earlier, rest = written, self._listed - written
            for step in sorted({0, rest - 1, *(2**n for n in range((rest - 1).bit_length()))}, reverse=True):
                has_begun, has_ended = self._state(self._rows[written + step])
                if has_begun or has_ended:
                    written += step + has_ended
                    break
        return written

    def _state(self, row: np.void) -> tuple[bool, bool]:
        """Return whether a frame's writing has begun, and whether it has ended."""
        if row["data"] == ENCODED:  # its directory has its length, which is known only afterwards
            return True, True
        size, end = self._format.dtype.itemsize, int(row["data"]) + self._format.bytes
        with SourceFile(self._file(row)) as file:
            middle = file.read_at(end - self._format.bytes // 2, min(self._format.bytes // 2, WITNESS_BYTES))
            last = file.read_at(end - size, size)
        return any(middle), len(last) == size and any(last)

    def _pixels(self, row: np.void) -> tuple[Path, int, int]:
        """Return the file, the start and the length of some of a frame's stored pixels."""
        if row["data"] != ENCODED:
            return self._file(row), int(row["data"]) + self._format.bytes // 2, self._format.bytes // 2
        with open_tiff(self._file(row)) as tiff:
            page = page_at(tiff, int(row["directory"]))
            return self._file(row), page.dataoffsets[0], page.databytecounts[0]

    def _file(self, row: np.void) -> Path:
        return self._folder / self._names[row["file"]]


class FramesSoFar(LazyStack):
    """The frames that a growing movie had at one time."""

    def __init__(
        self, folder: Path, names: list[str], rows: np.ndarray, form: PageFormat, witnesses: tuple[Witness, ...]
    ) -> None:
        self._folder, self._names, self._rows, self._format, self._witnesses = folder, names, rows, form, witnesses
        self.shape = (len(rows), form.height, form.width)

    def read(self, frames: Sequence[int]) -> np.ndarray:
        try:
            return read_planes(lambda file: self._folder / self._names[file], self._rows, frames, self._format)
        finally:  # a change also explains any error
            _check_same(self._witnesses)


def _source_of(opened: TiffFrames) -> Source:
    """Return the recording's pages, from the file of the last frame but one."""
    planes, own = opened.planes, [opened.files[file] for file in dict.fromkeys(opened.rows["file"].tolist())]
    file = opened.rows["file"][-2]
    if planes.dialect == "NDTiff":
        return NdtiffPages(own[0].with_name(NDTIFF_INDEX))
    if planes.dialect == "Micro-Manager":
        return FileAfterFile(opened.files[file], StackPages, partial(next_stack, own[0]))
    period = turns_in(planes.table[planes.table["file"] == opened.rows["file"][0]], CHOICES)
    pages_of = partial(PlainPages, format=planes.format, period=period)
    if opened.path is not None and opened.path.is_dir():
        return FileAfterFile(
            opened.files[file], pages_of, FolderOrder(own, has_others=len(own) < len(opened.files)).after
        )
    return pages_of(opened.files[file])


def _offset(directory: int, data: int) -> int:
    """Return what tells a page from the others in its file."""
    return int(directory if data == ENCODED else data)


def _check_same(witnesses: Sequence[Witness]) -> None:
    for witness in witnesses:
        with _waiting_for(witness.path):
            if not witness.holds():
                raise Replaced(
                    f"{witness.path} was replaced while it was being followed. The results so far are of the earlier "
                    "recording. Follow the new one afresh, with another folder for its results."
                )


@contextmanager
def _waiting_for(path: Path) -> Iterator[None]:
    """A share that has dropped may look like a file that isn't there."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise Unreachable(f"{path} can't be reached ({error.strerror}). Check its drive or the network.") from error

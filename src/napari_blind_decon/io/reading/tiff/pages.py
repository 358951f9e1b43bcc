"""The pages of one TIFF file: finding them, and reading their pixels."""

from __future__ import annotations

import logging
import math
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import cast

import numpy as np
import tifffile

from ....errors import InputError
from ....stack import check_limits
from ..files import SourceFile, is_damage, reading
from .segments import decoded

MOST_SAMPLES = 16
MOST_PAGE_BYTES = 2**29
ENCODED = -1  # in place of a data offset: the page must be decoded by tifffile
FOREIGN = -2  # and this one is of another image
# Where a page's directory and its plain pixel data lie in a file.
PAGE = np.dtype([("directory", "i8"), ("data", "i8")])

_reading = threading.local()
# tifffile logs what it finds odd, file text included. We report what matters ourselves, as plain text.
logging.getLogger("tifffile").addFilter(lambda _: not getattr(_reading, "depth", 0))


class MixedSizes(InputError):
    """A file that can be read, but whose frames make no one movie."""


@contextmanager
def open_tiff(path: Path) -> Iterator[tifffile.TiffFile]:
    """The file, with whatever its damage raises turned into an error that names it."""
    _reading.depth = getattr(_reading, "depth", 0) + 1
    try:
        with reading(path), np.errstate(all="ignore"), SourceFile(path) as file, file.vouched():
            if file.read(2) not in (b"II", b"MM"):
                raise InputError(
                    f"{path} is not a TIFF file, nor named as ND2, CZI, LIF, SIF, DAX, RAW or SPE. "
                    "Export the movie as a TIFF stack, for example with Fiji."
                )
            file.seek(0)
            with tifffile.TiffFile(file, is_scanimage=False, is_lsm=False, is_ndpi=False) as tiff:
                yield tiff
    finally:
        _reading.depth -= 1


@dataclass(frozen=True)
class PageFormat:
    """What every page of a movie has in common. A page holds `separate` or `interleaved` samples of each pixel."""

    separate: int
    height: int
    width: int
    interleaved: int
    dtype: np.dtype

    @classmethod
    def of(cls, page: tifffile.TiffPage) -> PageFormat:
        separate, depth, height, width, interleaved = map(int, page.shaped)
        if page.dtype is None or page.dtype.kind not in "buif":
            raise InputError("The file's pixels are not real numbers. Save the movie as 16-bit or 32-bit grey.")
        return cls(separate * depth, height, width, interleaved, page.dtype.newbyteorder("="))

    @property
    def samples(self) -> int:
        return self.separate * self.interleaved

    @property
    def bytes(self) -> int:
        return self.samples * self.height * self.width * self.dtype.itemsize

    @property
    def read_as(self) -> np.dtype:
        return np.dtype(np.uint8) if self.dtype.kind == "b" else self.dtype

    def check(self) -> None:
        """Refuse a header that claims too much, before anything is allocated for it."""
        check_limits((1, self.height, self.width))
        if not 0 < self.bytes <= MOST_PAGE_BYTES or self.samples > MOST_SAMPLES:
            raise InputError(f"The header claims images of {self}, which no camera records. Copy the file again.")

    def sample(self, pixels: np.ndarray, index: int) -> np.ndarray:
        planes = pixels.reshape(self.separate, self.height, self.width, self.interleaved)
        return planes[index // self.interleaved, :, :, index % self.interleaved]

    def __str__(self) -> str:
        return (
            f"{self.height} × {self.width} px" + f" × {self.samples} samples" * (self.samples > 1) + f", {self.dtype}"
        )


@dataclass(frozen=True)
class Scan:
    """A file's whole pages, in order. `cut_off` says that more were meant to follow."""

    format: PageFormat
    pages: np.ndarray
    cut_off: bool


def scan(
    tiff: tifffile.TiffFile,
    check: Callable[[], None],
    claimed: int = 0,
    shape: tuple[int, int] | None = None,
    after: int = 0,
) -> Scan:
    """Find the pages. Where metadata has `claimed` a number stored end to end, their directories aren't needed.

    Where metadata gives the movie's `shape`, pages of another are listed as FOREIGN, and not refused.
    With the offset of a directory to begin `after`, only the later pages are found.
    """
    first, size = tiff.pages.first, tiff.filehandle.size
    if shape is not None:
        first = next((page for page in _walk(tiff) if page and (page.imagelength, page.imagewidth) == shape), first)
    page_format = PageFormat.of(first)
    page_format.check()
    check_limits((claimed, 1, 1))
    if claimed and _is_unclosed(tiff) and len(pages := end_to_end(tiff, page_format, size)) > claimed:
        return Scan(page_format, pages, True)
    if claimed > 1 and first.is_final and _stored_end_to_end(tiff, claimed, page_format):
        count = min(claimed, max(0, size - first.dataoffsets[0]) // page_format.bytes)
        return Scan(page_format, _in_a_row(first, page_format, 0, count), count < claimed)

    found: list[tuple[int, int]] = []
    whole = False
    for page in islice(_walk(tiff, after), bool(after), None):
        check()
        if page is None:
            whole = True
        elif not page.is_reduced or page.offset == first.offset:  # previews aren't frames
            if not _is_whole(page, size):
                break
            if shape is not None and (page.imagelength, page.imagewidth) != shape:
                found.append((page.offset, FOREIGN))
                continue
            if PageFormat.of(page) != page_format:
                raise MixedSizes(
                    f"The frames of {tiff.filename} differ in size: the first is {page_format}, but frame "
                    f"{len(found)} is {PageFormat.of(page)}. Save each size as a movie of its own."
                )
            found.append(_offsets(page))
            check_limits((len(found), 1, 1))
    if not (whole or after) and len(found) > 1 and _is_half_written(tiff, found[-2][1], found[-1][1], page_format):
        found.pop()
    return Scan(page_format, np.array(found, PAGE), not whole)


def whole_page(tiff: tifffile.TiffFile, directory: int) -> tuple[int, int] | None:
    """Return where a page's directory and pixels lie, or None if it isn't all there."""
    page = next(_walk(tiff, directory), None)
    return _offsets(page) if page is not None and _is_whole(page, tiff.filehandle.size) else None


def end_to_end(tiff: tifffile.TiffFile, page_format: PageFormat, size: int, skipped: int = 0) -> np.ndarray:
    """Return the pages that fit from the first one's pixels to the next thing in the file, or to `size`."""
    first = tiff.pages.first
    others = first.offset, _next_directory(tiff, first.offset), *(tag.valueoffset for tag in first.tags)
    end = min([size, *(offset for offset in others if offset > first.dataoffsets[0])])
    return _in_a_row(first, page_format, skipped, (end - first.dataoffsets[0]) // page_format.bytes)


def _in_a_row(first: tifffile.TiffPage, page_format: PageFormat, start: int, stop: int) -> np.ndarray:
    check_limits((stop, 1, 1))
    pages = np.zeros(max(stop - start, 0), PAGE)
    pages["data"] = first.dataoffsets[0] + page_format.bytes * np.arange(start, stop)
    return pages


def _offsets(page: tifffile.TiffPage) -> tuple[int, int]:
    return page.offset, page.dataoffsets[0] if page.is_final else ENCODED


def _is_unclosed(tiff: tifffile.TiffFile) -> bool:
    """Return whether tifffile may still be adding frames end to end. It lists and counts them only as it closes."""
    first = tiff.pages.first
    is_plain = first.is_final and not first.subifds and first.offset < first.dataoffsets[0]
    return is_plain and first.software == "tifffile.py" and not _next_directory(tiff, first.offset)


def _is_half_written(tiff: tifffile.TiffFile, previous: int, data: int, page_format: PageFormat) -> bool:
    """Return whether a page ends in the zeros of reserved room, where the one before it has none."""
    if min(previous, data) < 0:
        return False
    rows = (read_page(tiff, 0, start, page_format)[-page_format.width :] for start in (previous, data))
    return bool(next(rows).all() and not next(rows)[-1])


def _next_directory(tiff: tifffile.TiffFile, offset: int) -> int:
    form, file = tiff.tiff, tiff.filehandle
    file.seek(offset)
    (tags,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    file.seek(offset + form.tagnosize + tags * form.tagsize)
    return struct.unpack(form.offsetformat, file.read(form.offsetsize))[0]


def _directories(tiff: tifffile.TiffFile, start: int = 0) -> Iterator[int]:
    """Offsets of the pages' directories, from any `start` on, then 0 if their chain ends as it should."""
    offset, seen = start or tiff.pages.first.offset, set()
    while offset not in seen and offset < tiff.filehandle.size:
        seen.add(offset)
        yield offset
        try:
            offset = offset and _next_directory(tiff, offset)
        except (struct.error, OverflowError, ValueError):
            return


def _walk(tiff: tifffile.TiffFile, start: int = 0) -> Iterator[tifffile.TiffPage | None]:
    """Each page that can be parsed, then None if that was all of them."""
    for offset in _directories(tiff, start):
        try:
            page = page_at(tiff, offset) if offset else None
        except Exception as error:
            if is_damage(error):
                return
            raise
        yield page


def page_at(tiff: tifffile.TiffFile, offset: int) -> tifffile.TiffPage:
    if offset == tiff.pages.first.offset:
        return tiff.pages.first
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=1)


def _stored_end_to_end(tiff: tifffile.TiffFile, claimed: int, page_format: PageFormat) -> bool:
    """Whether no directory lies where the claimed pixels would, and no further pages were appended."""
    first = tiff.pages.first
    start, end = first.dataoffsets[0], first.dataoffsets[0] + claimed * page_format.bytes
    offsets = [offset for offset in _directories(tiff) if offset]
    if len(offsets) > claimed or any(start <= offset < end for offset in offsets):
        return False
    if len(offsets) == 1:  # ImageJ's layout for over 4 GB, or a file cut off before its other directories
        return (
            not start <= first.offset < end
            and (first.offset < start or tiff.is_stk)
            and not start <= _next_directory(tiff, first.offset) < end
        )
    try:
        return page_at(tiff, offsets[1]).dataoffsets[0] == start + page_format.bytes
    except Exception:  # see open_tiff
        return True


def _is_whole(page: tifffile.TiffPage, size: int) -> bool:
    """tifffile would fill absent strips with zeros. A killed program leaves zeros in place of a directory too."""
    try:
        extents = list(zip(page.dataoffsets, page.databytecounts, strict=True))
        if not len(page.tags) or len(extents) < math.prod(page.chunked):
            return False
        if page.is_final and page.dataoffsets[0] + page.nbytes > size:
            return False
        # No codec shrinks a noisy frame this much, so the header lies about its size.
        plausible = page.nbytes <= max(2**26, 2000 * sum(page.databytecounts))
        return plausible and all(start > 0 and length > 0 and start + length <= size for start, length in extents)
    except Exception:  # see open_tiff
        return False


def read_page(tiff: tifffile.TiffFile, directory: int, data: int, page_format: PageFormat) -> np.ndarray:
    """All samples of one page, in native byte order."""
    if data == ENCODED:
        page = page_at(tiff, directory)
        if page.is_tiled and math.prod(page.chunks) * page_format.dtype.itemsize > MOST_PAGE_BYTES:
            raise ValueError("its tiles are larger than any image")
        return decoded(page)
    pixels = np.empty(page_format.bytes // page_format.dtype.itemsize, page_format.dtype.newbyteorder(tiff.byteorder))
    tiff.filehandle.seek(data)
    if tiff.filehandle.readinto(cast(bytearray, pixels.view(np.uint8))) != page_format.bytes:
        raise EOFError("it has become shorter since it was opened")
    return pixels.astype(page_format.dtype, copy=False)

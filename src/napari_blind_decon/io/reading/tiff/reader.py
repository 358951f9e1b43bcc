"""The `Reader` of TIFF files, sets and folders."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
from tifffile import PHOTOMETRIC

from ....errors import InputError
from ....progress import Progress
from ....stack import LazyStack
from ..facts import plausible
from ..files import SourceFile, is_damage, reading
from ..reader import CHOICES, LETTERS, missing_frames
from ..stamps import WITNESS_BYTES, FileFrames, Stamp, Witness, stamps_of
from .dialects import planes_of_file
from .folder import planes_of_folder, planes_of_parts, tiffs_in
from .names import more_parts
from .pages import PageFormat, open_tiff, read_page
from .planes import Planes
from .single_file import claimed_pages

ROOM_BYTES = 64  # of zeros, at the end of a file or of its last frame, show room that is only reserved
LONE_DIALECTS = ("TIFF", "ImageJ", "tifffile", "ScanImage", "MetaMorph")  # they don't list a recording's parts


def may_be_movie(path: Path) -> bool:
    """From the first page alone. A damaged file may be one."""
    try:
        if path.is_dir():
            return bool(tiffs_in(path))
        with open_tiff(path) as tiff:
            page = tiff.pages.first
            if tiff.is_stk or tiff.is_micromanager or tiff.is_ndtiff or tiff.pages.is_multipage:
                return True
            if tiff.is_ome:  # the other frames may be in other files
                return page.description.count("<TiffData") > 1 or "BinaryOnly" in page.description
            planar = page.shaped[0] * page.shaped[1] > 1 and page.photometric != PHOTOMETRIC.RGB
            return planar or claimed_pages(tiff) > 1
    except InputError:
        return True


class TiffReader:
    def __init__(self, path: Path, progress: Progress, more: Sequence[Path] = ()) -> None:
        if more:
            planes = planes_of_parts([path, *more], progress)
        elif path.is_dir():
            planes = planes_of_folder(path, progress)
        else:
            progress.stage("Reading the file")
            planes = planes_of_file(path, progress.check)
            if planes.dialect in LONE_DIALECTS and len(planes.table) > 1:
                planes = replace(planes, notices=(*planes.notices, *more_parts(path)))
        self._path, self._planes = path, planes
        self.format, self.sizes = planes.dialect, planes.sizes
        self.pixel_size_nm, self.files = planes.pixel.width_nm, planes.files
        self._stamps = _stamps_of(planes)

    @property
    def letters(self) -> dict[str, str]:
        table, named = self._planes.table, LETTERS | {"time": "Q", **self._planes.letters}
        stored = table[np.lexsort([table[name] for name in ("sample", "data", "directory", "file")])]
        roles = [role for role in LETTERS if np.ptp(table[role])]
        return {role: named[role] for role in sorted(roles, key=lambda r: -np.argmax(stored[r] != stored[r][0]))}

    def present(self) -> list[dict[str, int]]:
        return [dict(zip(CHOICES, row, strict=True)) for row in np.unique(self._planes.table[list(CHOICES)]).tolist()]

    def frames(self, choice: Mapping[str, int]) -> LazyStack:
        rows = self._planes.table
        for name in CHOICES:
            rows = rows[rows[name] == choice[name]]
        frames, facts = TiffFrames(self._path, self._planes, self._stamps, rows), dict[str, float | None]()
        for where, own in self._planes.facts:
            facts |= own if where.items() <= choice.items() else {}
        frames.pixel_size_nm, frames.facts = facts.pop("pixel_size", self.pixel_size_nm), plausible(facts)
        frames.pixel_aspect = facts.get("pixel_aspect") or self._planes.pixel.aspect
        return frames


def _stamps_of(planes: Planes) -> tuple[Stamp, ...]:
    stamps = stamps_of(planes.files)
    return tuple(_by_pixels(stamp, planes, file) if stamp.witnesses else stamp for file, stamp in enumerate(stamps))


def _by_pixels(stamp: Stamp, planes: Planes, file: int) -> Stamp:
    """Return the stamp with written pixels as its witnesses, since a writer may fill in a header or an index later."""
    starts, path = np.sort(planes.table["data"][planes.table["file"] == file]).tolist(), planes.files[file]
    if not starts or starts[0] < 0:
        return stamp
    length = min(planes.format.bytes // 2, WITNESS_BYTES)
    with reading(path), SourceFile(path) as content:

        def ends_in_zeros(end: int) -> bool:
            return not any(content.read_at(end - ROOM_BYTES, ROOM_BYTES))

        written = (at for at in {starts[0], starts[len(starts) // 2], starts[-1]} if not ends_in_zeros(at + length))
        has_room = ends_in_zeros(content.size) or ends_in_zeros(starts[-1] + planes.format.bytes)
        return replace(stamp, witnesses=tuple(Witness.of(path, at, length) for at in written), has_room=has_room)


class TiffFrames(FileFrames):
    """One channel, position and plane of a recording. It keeps no file open, and reads frames when indexed."""

    def __init__(self, path: Path, planes: Planes, stamps: tuple[Stamp, ...], rows: np.ndarray) -> None:
        super().__init__(path, planes.files, stamps)
        self.planes, self.rows = planes, rows[np.argsort(rows["time"], kind="stable")]
        self.shape, self.dtype = (len(rows), planes.format.height, planes.format.width), planes.format.read_as
        self.notices = (*planes.notices, *missing_frames(len(rows), planes.sizes["time"]))
        starts = np.flatnonzero(np.diff(self.rows["file"])) + 1
        is_guessed = planes.dialect.startswith("folder of") and len(starts) + 1 < len(rows) / 2
        self.part_starts: list[int] = starts.tolist() if is_guessed else []  # where only their folder joins stacks

    def files_of(self, frames: Sequence[int]) -> Sequence[int]:
        return np.unique(self.rows["file"][np.asarray(frames, int)]).tolist()

    def read_unchecked(self, frames: Sequence[int]) -> np.ndarray:
        return read_planes(self.files.__getitem__, self.rows, frames, self.planes.format)


def read_planes(
    path_of: Callable[[int], Path], table: np.ndarray, frames: Sequence[int], form: PageFormat
) -> np.ndarray:
    """Return the images of some rows of a table of planes."""
    rows = table[np.asarray(frames, int)]
    out = np.empty((len(rows), form.height, form.width), form.read_as)
    for file, places in groupby(range(len(rows)), key=lambda i: rows["file"][i]):
        with open_tiff(path_of(file)) as tiff:
            for i in places:
                directory, data, _, sample, *_ = rows[i].item()
                try:
                    out[i] = form.sample(read_page(tiff, directory, data, form), sample)
                except Exception as error:
                    if not is_damage(error):
                        raise
                    raise ValueError(f"frame {frames[i]} can't be read: {error}") from error
    return out

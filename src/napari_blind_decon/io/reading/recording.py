"""Opening a movie in any format, for the command, the API and the dock."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...progress import Progress
from ...stack import LazyStack
from .flat import HEADERS, FlatReader
from .parts import check_one_movie, joining_notice, look_separate
from .reader import CHOICES, Reader
from .stamps import FileFrames
from .tiff.folder import SUFFIXES as TIFF_SUFFIXES
from .tiff.names import more_parts
from .tiff.reader import TiffReader, may_be_movie
from .vendors.leica import LifFile
from .vendors.nikon import Nd2File
from .vendors.reader import VendorFile, VendorReader
from .vendors.zeiss import CziFile

StrPath = str | os.PathLike[str]
VENDORS: dict[str, Callable[[Path, Callable[[], None]], VendorFile]] = {
    ".nd2": Nd2File,
    ".czi": CziFile,
    ".lif": LifFile,
}
OTHER_FORMATS = (*VENDORS, *HEADERS)
SUFFIXES = (*TIFF_SUFFIXES, *OTHER_FORMATS)
MOST_DESCRIBED = 12  # of a file's series


def _reader(path: Path, progress: Progress, more: list[Path]) -> Reader:
    if os.path.isdir(path) or (suffix := path.suffix.lower()) not in OTHER_FORMATS:  # noqa: PTH112 (never raises)
        return TiffReader(path, progress, more)
    if more:
        raise InputError(f"Only TIFFs can be joined as one movie. Open {path.name} on its own.")
    progress.stage("Reading the file")
    return VendorReader(VENDORS[suffix](path, progress.check)) if suffix in VENDORS else FlatReader(path)


def is_worth_opening(paths: Sequence[StrPath]) -> bool:
    """Return whether these may be one movie. It answers at once, without listing any frames."""
    first = Path(paths[0])
    suffix = first.suffix.lower()
    if suffix in OTHER_FORMATS and not first.is_dir():
        is_described = suffix != ".raw" or first.with_suffix(".yaml").is_file()
        return len(paths) == 1 and is_described
    if len(paths) == 1:
        return may_be_movie(first)
    return not any(Path(path).is_dir() for path in paths)


class Recording:
    """A file, with any `more` parts, or a folder, before a channel, position or plane is chosen."""

    def __init__(self, path: StrPath, progress: Progress | None = None, more: Sequence[StrPath] = ()) -> None:
        self.path, self._more = Path(path).absolute(), tuple(Path(part).absolute() for part in more)
        self.position: int | None = None  # where this is only one of the file's `unlike_positions`
        self._take(_reader(self.path, progress or Progress(), list(self._more)))

    def _take(self, reader: Reader) -> None:
        self._reader, self._present = reader, reader.present()
        if not self._present:
            raise InputError(f"{self.path} is cut off before its first whole frame. Copy it again.")
        self.choices = {name: self._reader.sizes[name] for name in CHOICES if len({c[name] for c in self._present}) > 1}

    @property
    def unlike_positions(self) -> list[int]:
        """Return a file's scenes or series, where they differ in size or in their axes. Each is a recording itself."""
        return self._reader.unlike_positions if isinstance(self._reader, VendorReader) else []

    def at(self, position: int | None) -> Recording:
        """Return that one of the `unlike_positions`. A recording that has none stays as it is."""
        if not self.unlike_positions:
            return self
        if position not in self.unlike_positions:
            lacks = "" if position is None else f", but no images at position {position}"
            listed = " ".join(self._describe_positions())
            raise InputError(
                f"{self.path.name} has several series{lacks}. Choose one (--position, or position=). {listed}"
            )
        assert isinstance(self._reader, VendorReader)
        assert position is not None
        one = copy(self)
        one.position = position
        Recording._take(one, self._reader.at(position))
        return one

    def _describe_positions(self) -> list[str]:
        def described(one: Recording) -> str:
            more = "".join(f", in {count} {name}s" for name, count in one.choices.items())
            return "Position {} is {} × {} × {} px{}.".format(one.position, *one.first_movie().shape, more)

        return [described(self.at(position)) for position in self.unlike_positions[:MOST_DESCRIBED]]

    def movie(self, **chosen: int | None) -> LazyStack:
        """Return the frames of one `channel`, `position` and `plane`. Where there are several, none is guessed."""
        if self.unlike_positions:
            return self.at(chosen.get("position")).movie(**chosen)
        sizes = self._reader.sizes
        open_choices = [name for name in self.choices if chosen.get(name) is None]
        if open_choices:
            counts = " and ".join(f"{sizes[name]} {name}s" for name in open_choices)
            flags = " and ".join(f"--{name} {_options(sizes[name])}" for name in open_choices)
            raise InputError(f"{self.path.name} has {counts}. Choose with {flags} (in Python, {open_choices[0]}=0).")
        choice = self._present[0] | {name: index for name, index in chosen.items() if index is not None}
        for name, index in choice.items():
            if not 0 <= index < sizes[name]:
                raise InputError(f"{self.path.name} has no {name} {index}. Choose --{name} {_options(sizes[name])}.")
        if choice not in self._present:
            raise InputError(f"The frames of that choice are missing from {self.path.name}. Restore the whole set.")
        movie = self._reader.frames(choice)
        if isinstance(movie, FileFrames):
            movie.more = self._more
        alone = [name for name in CHOICES if sizes[name] > 1 and name not in self.choices]
        alone = [name for name in alone if name != "position" or self.position is None]
        movie.notices += tuple(f"Of {sizes[name]} {name}s, only {name} {choice[name]} is here." for name in alone)
        if self.path.suffix.lower() in OTHER_FORMATS and self._reader.format != "CZI":
            movie.notices += tuple(more_parts(self.path, is_tiff=False))
        movie.notices += tuple(joining_notice(movie))
        return movie

    @property
    def claimed_frames(self) -> int:
        return self._reader.sizes["time"]

    @property
    def letters(self) -> Mapping[str, str]:
        return self._reader.letters

    def present(self) -> list[dict[str, int]]:
        """Return each combination of the open choices that has frames."""
        return [{name: choice[name] for name in self.choices} for choice in self._present]

    def first_movie(self) -> LazyStack:
        """Return the first choice that has frames, for what all of them share, such as their size."""
        return self.movie(**self.present()[0])

    def describe(self) -> dict[str, Any]:
        """Return what `blind-decon info` shows."""
        movie, notices = self.first_movie(), self._describe_positions()
        if movie.pixel_size_nm and movie.pixel_aspect != 1:
            height = movie.pixel_size_nm * movie.pixel_aspect
            notices.append(f"The pixels are {movie.pixel_size_nm:g} nm wide but {height:g} nm high.")
        if look_separate(movie):
            notices.append("The files look like separate movies, and the command takes them so unless given --join.")
        return {
            "path": str(self.path),
            "format": self._reader.format,
            "files": len(self._reader.files),
            **dict(zip(("frames", "height", "width"), movie.shape, strict=True)),
            "dtype": str(movie.dtype),
            **{f"{name}s": self._reader.sizes[name] for name in CHOICES[::-1]},
            "pixel_size_nm": self._reader.pixel_size_nm,
            "notices": [*movie.notices, *notices],
            "optics": dict(movie.facts),
        }


def _options(count: int) -> str:
    return " or ".join(map(str, range(count))) if count <= 4 else f"0 to {count - 1}"


def open_movie(
    path: StrPath,
    *,
    channel: int | None = None,
    position: int | None = None,
    plane: int | None = None,
    join: bool = False,
) -> LazyStack:
    """Open a movie without reading its frames.

    Args:
        path: A TIFF, any file of a set, a folder of frames or parts, or an ND2, CZI, LIF, SIF, DAX, RAW or SPE file.
        channel: Which channel, counted from 0. Needed only where there are several.
        position: Which stage position, scene or series, likewise.
        plane: Which focal plane, likewise.
        join: Take a folder as one movie even if its files look like separate ones, which is otherwise refused.

    Returns:
        A lazy (N, Y, X) stack, with `pixel_size_nm` (a pixel's width, or None if unknown), `pixel_aspect` (its height
        over its width) and `notices`.
    """
    movie = Recording(path).movie(channel=channel, position=position, plane=plane)
    if not join:
        check_one_movie(movie)
    return movie


def separate_movies(path: Path) -> list[Path]:
    """Return the files of a folder that look like separate movies, and none for anything else."""
    with suppress(InputError):
        if path.is_dir() and look_separate(movie := Recording(path).first_movie()):
            return list(movie.files)
    return []

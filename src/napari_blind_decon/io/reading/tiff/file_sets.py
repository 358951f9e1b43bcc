"""What the dialects that spread a movie over several files share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

import numpy as np

from ....errors import InputError, Unreachable
from ..pixel_size import StatedPixel
from .pages import FOREIGN, PAGE, MixedSizes, PageFormat, open_tiff, scan
from .planes import Axis, Facts, Layout


def sibling(path: Path, name: str) -> Path:
    """The file that metadata names. It is looked for only beside `path`, whatever folders the name has."""
    return path.parent / PureWindowsPath(name).name


@dataclass
class FileSet:
    """Collects pages from the files of a set. One that is absent or unreadable leaves a notice, and no frames."""

    opened: Path
    check: Callable[[], None]
    files: list[Path] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    format: PageFormat | None = None
    cut_off: bool = False
    unlisted: int = 0  # pages that the metadata leaves out
    _parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)

    def add(
        self, path: Path, keys: np.ndarray, places: np.ndarray, by: str, shape: tuple[int, int] | None = None
    ) -> None:
        """Take the pages with the given `keys`, which are their 'number', or their 'directory' or 'data' offsets.

        `places` has a row for each, with its index along every axis. With the movie's `shape`, other
        images may be there too.
        """
        try:
            with open_tiff(path) as tiff:
                found = scan(tiff, self.check, shape=shape)
        except InputError as error:
            if path == self.opened or isinstance(error, MixedSizes | Unreachable):
                raise
            self.notices.append(f"The part {path.name} is {'unreadable' if path.exists() else 'missing'}.")
            return
        self.format = self.format or found.format
        if found.format != self.format:
            raise InputError(
                f"The parts of this movie differ in size: {self.files[0].name} has {self.format}, but {path.name} "
                f"has {found.format}. Export each size as a movie of its own."
            )
        have = np.arange(len(found.pages)) if by == "number" else found.pages[by]
        there = np.isin(keys, have[found.pages["data"] != FOREIGN])
        self.unlisted += int(np.sum(~np.isin(have, keys) & (found.pages["data"] != FOREIGN)))
        order = np.argsort(have)
        pages = found.pages[order[np.searchsorted(have[order], keys[there])]]
        self._parts.append((np.full(len(pages), len(self.files)), pages, places[there]))
        self.files.append(path)
        self.cut_off |= found.cut_off

    def layout(self, dialect: str, names: str, sizes: list[int], pixel: StatedPixel, facts: Facts) -> Layout:
        if self.format is None:
            raise InputError(f"None of the files that {self.opened} lists can be read. Keep the set in one folder.")
        file_of_page, pages, places = map(np.concatenate, zip(*self._parts, strict=True))
        # Of a plane that was written again, the latest counts.
        latest = np.sort(len(places) - 1 - np.unique(places[::-1], axis=0, return_index=True)[1])
        axes = [Axis(name, size, index) for name, size, index in zip(names, sizes, places[latest].T, strict=True)]
        notices = self.notices[:5] + [f"{len(self.notices) - 5} more parts are missing."] * (len(self.notices) > 5)
        if self.unlisted:
            notices.append(f"{self.unlisted} image(s) in the file aren't listed by its metadata, and aren't read.")
        pages = pages[latest].astype(PAGE)
        return Layout(
            dialect,
            self.files,
            file_of_page[latest],
            pages,
            self.format,
            axes,
            self.cut_off,
            pixel,
            notices,
            facts,
        )

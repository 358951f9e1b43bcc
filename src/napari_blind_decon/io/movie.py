"""The one lazy reader, for the command, the API and the dock."""

from __future__ import annotations

import os
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..progress import Progress
from ..psf.supplied import SuppliedPsf
from ..stack import LazyStack
from .dialects import planes_of_file
from .folder import planes_of_folder
from .pages import open_tiff, read_page
from .planes import CHOICES, Planes

StrPath = str | os.PathLike[str]


class Movie(LazyStack):
    """One channel, position and plane of a recording. It keeps no file open, and reads frames when indexed."""

    def __init__(self, path: Path, planes: Planes, rows: np.ndarray) -> None:
        self.path, self.files, self._format = path, planes.files, planes.format
        self._rows = rows[np.argsort(rows["time"], kind="stable")]
        self.shape = (len(rows), planes.format.height, planes.format.width)
        self.dtype = np.dtype(np.uint8) if planes.format.dtype.kind == "b" else planes.format.dtype
        self.pixel_size_nm = planes.pixel_size_nm
        expected = planes.sizes["time"]
        short = (
            f"{expected - len(rows)} of {expected} frames are missing: "
            "a file is cut off or absent, or the acquisition was stopped."
        )
        self.notices = (*planes.notices, *([short] if len(rows) < expected else []))

    def read(self, frames: Sequence[int]) -> np.ndarray:
        rows = self._rows[np.asarray(frames, int)]
        out = np.empty((len(rows), *self.shape[1:]), self.dtype)
        for file, places in groupby(range(len(rows)), key=lambda i: rows["file"][i]):
            with open_tiff(self.files[file]) as tiff:
                for i in places:
                    directory, data, _, sample, *_ = rows[i].item()
                    try:
                        out[i] = self._format.sample(read_page(tiff, directory, data, self._format), sample)
                    except Exception as error:
                        raise ValueError(f"frame {frames[i]} can't be read: {error}") from error
        return out


class Recording:
    """A file or folder as it was understood, before a channel, position or plane is chosen."""

    def __init__(self, path: StrPath, progress: Progress | None = None) -> None:
        self.path, progress = Path(path).absolute(), progress or Progress()
        if self.path.is_dir():
            self._planes = planes_of_folder(self.path, progress)
        else:
            progress.stage("Reading the file")
            self._planes = planes_of_file(self.path, progress.check)
        self.choices = {name: self._planes.sizes[name] for name in CHOICES if self._planes.sizes[name] > 1}

    def movie(self, **chosen: int | None) -> Movie:
        """The frames of one `channel`, `position` and `plane`. Where there are several, none is guessed."""
        sizes, rows = self._planes.sizes, self._planes.table
        open_choices = [name for name in self.choices if chosen.get(name) is None]
        if open_choices:
            counts = " and ".join(f"{sizes[name]} {name}s" for name in open_choices)
            flags = " and ".join(f"--{name} {_options(sizes[name])}" for name in open_choices)
            raise InputError(f"{self.path.name} has {counts}. Choose with {flags} (in Python, {open_choices[0]}=0).")
        for name in CHOICES:
            index = chosen.get(name) or 0
            if not 0 <= index < sizes[name]:
                raise InputError(f"{self.path.name} has no {name} {index}. Choose --{name} {_options(sizes[name])}.")
            rows = rows[rows[name] == index]
        if not len(rows):
            raise InputError(f"The frames of that choice are missing from {self.path.name}. Restore the whole set.")
        return Movie(self.path, self._planes, rows)

    def present(self) -> list[dict[str, int]]:
        """Each combination of choices that has frames."""
        combinations = np.unique(self._planes.table[list(CHOICES)]).tolist()
        return [{name: row[CHOICES.index(name)] for name in self.choices} for row in combinations]

    def first_movie(self) -> Movie:
        """The first choice that has frames, for what all of them share, such as their size."""
        return self.movie(**self.present()[0])

    def describe(self) -> dict[str, Any]:
        """What `blind-decon info` shows."""
        movie = self.first_movie()
        return {
            "path": str(self.path),
            "format": self._planes.dialect,
            "files": len(movie.files),
            **dict(zip(("frames", "height", "width"), movie.shape, strict=True)),
            "dtype": str(movie.dtype),
            **{f"{name}s": self._planes.sizes[name] for name in CHOICES[::-1]},
            "pixel_size_nm": movie.pixel_size_nm,
            "notices": list(movie.notices),
        }


def _options(count: int) -> str:
    return " or ".join(map(str, range(count))) if count <= 4 else f"0 to {count - 1}"


def open_movie(
    path: StrPath, *, channel: int | None = None, position: int | None = None, plane: int | None = None
) -> Movie:
    """Open a TIFF stack, a set of them, or a folder as a lazy (N, Y, X) array with `pixel_size_nm` and `notices`."""
    return Recording(path).movie(channel=channel, position=position, plane=plane)


def read_psf(path: StrPath) -> SuppliedPsf:
    """A PSF from a TIFF of one image."""
    recording = Recording(path)
    movie = recording.first_movie()
    if len(movie) > 1 or recording.choices:
        raise InputError(f"{path} is a stack, but a PSF is one image. From a bead stack, save the plane in focus.")
    return SuppliedPsf.of(movie[0], movie.pixel_size_nm)

"""The `Reader` of any maker's file, and what each such format must provide for it."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from ....stack import LazyStack, check_limits
from ..facts import plausible
from ..files import reading
from ..pixel_size import aspect_of
from ..reader import CHOICES, LETTERS, TAKEN_AS_TIME, missing_frames
from ..stamps import FileFrames, stamps_of

Place = tuple[int, int, int]  # an image's time, plane and channel, each from 0


@dataclass(frozen=True)
class Series:
    """The images of one stage position, scene or series."""

    frame_shape: tuple[int, int]
    widths: Sequence[float | None]  # of a pixel along x and y, in nm
    claimed: Place  # the lengths that the file states
    places: np.ndarray  # a Place for each image that is there
    recorded: str | None = None  # the date

    @property
    def runs_along_z(self) -> bool:
        return self.claimed[0] == 1 < self.claimed[1]

    def swapped(self) -> Series:
        """Return this series with its planes as time."""
        return replace(self, claimed=(self.claimed[1], 1, self.claimed[2]), places=self.places[:, [1, 0, 2]])


class VendorFile(ABC):
    """A maker's file. It stays open, since opening takes long, and a copy on a cluster's worker opens its own."""

    format: str

    def __init__(self, path: Path, check: Callable[[], None]) -> None:
        self.files: tuple[Path, ...] = (path,)
        self.notices: list[str] = []
        self._file: Any = None
        self._lock = threading.Lock()
        with reading(path):
            self.series = self._list(check)
        self.stamps = stamps_of(self.files)

    @abstractmethod
    def _list(self, check: Callable[[], None]) -> list[Series | None]:
        """Return the series at each position. None stands for what is no image of y and x."""

    @abstractmethod
    def _open(self) -> Any: ...

    @abstractmethod
    def _image(self, file: Any, position: int, place: Place) -> np.ndarray: ...

    @abstractmethod
    def _facts(self, file: Any, position: int, channel: int) -> dict[str, Any]: ...

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with self._lock:
            try:
                with reading(self.files[0]):
                    self._file = self._file or self._open()
                    yield self._file
            except InputError:
                self._file = None  # a handle doesn't recover when its share comes back
                raise

    def image(self, position: int, place: Place) -> np.ndarray:
        with self._opened() as file:
            return np.array(self._image(file, position, place))

    def facts(self, position: int, channel: int) -> dict[str, float]:
        with self._opened() as file:
            return plausible(self._facts(file, position, channel))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_file": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())


class VendorReader:
    """The `Reader` of all positions in a maker's file, or of `only` one."""

    def __init__(self, file: VendorFile, only: int | None = None) -> None:
        self._file, self.format, self.files = file, file.format, file.files
        found = {n: each for n, each in enumerate(file.series) if each and len(each.places) and only in (None, n)}
        self._along_z = {n for n, each in found.items() if each.runs_along_z}
        self._series = {n: each.swapped() if n in self._along_z else each for n, each in found.items()}
        time, plane, channel = np.max([(1, 1, 1), *(each.claimed for each in self._series.values())], axis=0).tolist()
        self.sizes = {"time": time, "position": len(file.series), "plane": plane, "channel": channel}
        check_limits((max(self.sizes.values()), 1, 1))
        self.pixel_size_nm = next((each.widths[0] for each in found.values()), None)
        letters = LETTERS | ({"time": "Z"} if self._along_z else {})
        self.letters = {r: letters[r] for r in LETTERS if self.sizes[r] > 1 and (only is None or r != "position")}
        is_alike = len({(each.frame_shape, each.claimed) for each in found.values()}) < 2
        self.unlike_positions = [] if is_alike else list(found)

    def at(self, position: int) -> VendorReader:
        return VendorReader(self._file, position)

    def present(self) -> list[dict[str, int]]:
        return [
            dict(zip(CHOICES, (position, *rest), strict=True))
            for position, series in self._series.items()
            for rest in np.unique(series.places[:, 1:], axis=0).tolist()
        ]

    def frames(self, choice: Mapping[str, int]) -> LazyStack:
        position, series = choice["position"], self._series[choice["position"]]
        check_limits((1, *series.frame_shape))
        is_chosen = (series.places[:, 1:] == (choice["plane"], choice["channel"])).all(axis=1)
        places = np.unique(series.places[is_chosen], axis=0)
        along_z = position in self._along_z
        frames = VendorFrames(self._file, position, places[:, [1, 0, 2]] if along_z else places, series.frame_shape)
        frames.pixel_size_nm, frames.pixel_aspect = series.widths[0], aspect_of(*series.widths)
        notices = [TAKEN_AS_TIME["plane"]] if along_z else []
        frames.notices = (*self._file.notices, *notices, *missing_frames(len(places), series.claimed[0]))
        frames.facts, frames.recorded = self._file.facts(position, choice["channel"]), series.recorded
        return frames


class VendorFrames(FileFrames):
    def __init__(self, file: VendorFile, position: int, places: np.ndarray, frame_shape: tuple[int, int]) -> None:
        super().__init__(file.files[0], file.files, file.stamps)
        self._file, self._position, self._places = file, position, places
        self.shape, self.dtype = (len(places), *frame_shape), self._image(0).dtype

    def _image(self, frame: int) -> np.ndarray:
        return self._file.image(self._position, tuple(self._places[frame].tolist()))

    def files_of(self, frames: Sequence[int]) -> Sequence[int]:
        return range(len(self.files))

    def read_unchecked(self, frames: Sequence[int]) -> np.ndarray:
        out = np.empty((len(frames), *self.shape[1:]), self.dtype)
        for place, frame in enumerate(frames):
            out[place] = self._image(frame).reshape(self.shape[1:])
        return out

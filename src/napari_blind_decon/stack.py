"""Lazy (N, Y, X) stacks: the one shape in which movies and results pass through the package."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .parallel import Mapper, blocks, thread_map
from .progress import carry_on

STREAM_PIXELS = 2**20  # large enough to hide the cost of a task, small enough to cancel at once
MOST_FRAMES, LARGEST_SIDE = 5_000_000, 8192
LARGEST_VALUE = 1e12  # of a pixel, so that float32 can hold sums of their squares


def check_limits(shape: tuple[int, int, int]) -> None:
    """Refuse a movie far beyond any camera's, as a damaged header would claim."""
    if shape[0] > MOST_FRAMES:
        raise InputError(
            f"The movie claims {shape[0]:,} images, and the limit is {MOST_FRAMES:,}. "
            "If its header isn't damaged, split it into parts."
        )
    if max(shape[1:]) > LARGEST_SIDE:
        raise InputError(
            f"The movie claims frames of {shape[1]} × {shape[2]} px, and the limit is {LARGEST_SIDE} px a side. "
            "If its header isn't damaged, crop it."
        )


def check_values(frames: np.ndarray, numbers: Sequence[int]) -> None:
    """Refuse frames with a value beyond the limit. NaN and infinity only mark pixels that are missing."""
    if not frames.size or (frames.dtype.kind != "f" and frames.dtype.itemsize <= 4):
        return
    if max(-float(frames.min()), float(frames.max())) <= LARGEST_VALUE:
        return
    for number, frame in zip(numbers, frames, strict=True):
        if (largest := np.abs(frame[np.isfinite(frame)].astype(float)).max(initial=0)) > LARGEST_VALUE:
            raise InputError(
                f"Frame {number} has a value of size {largest:.2g}, and the limit is {LARGEST_VALUE:g}. "
                "Use the camera's own counts, and mark missing pixels as NaN."
            )


def check_square(pixel_aspect: float, width_nm: float | None) -> None:
    """Refuse a movie with oblong pixels, since the optics, the table and the pictures have one pixel size."""
    if pixel_aspect == 1:
        return
    shape = f"{pixel_aspect:.3g} times as high as they are wide"
    if width_nm:
        shape = f"{width_nm:.4g} nm wide but {width_nm * pixel_aspect:.4g} nm high"
    raise InputError(
        f"The movie's pixels are {shape}, and must be square. Bin them by summing (in Fiji, Image ▸ Transform ▸ Bin). "
        "If they are square already, correct their stated size (Image ▸ Properties, or the layer's scale)."
    )


class LazyStack(ABC):
    """Frames that are read or computed only when asked for. Index it like an array.

    Subclasses are safe to read from several threads, and can be pickled for a cluster's workers.
    """

    shape: tuple[int, int, int]
    dtype: np.dtype
    ndim = 3
    pixel_size_nm: float | None = None  # a pixel's width
    pixel_aspect: float = 1.0  # its height over its width
    facts: Mapping[str, float] = {}  # what the file says of other settings, such as na, by their names
    notices: tuple[str, ...] = ()  # what the user should know about how the frames were found
    recorded: str | None = None  # the date, where the reader knows it
    path: Path | None = None  # the file or folder that was opened
    files: tuple[Path, ...] = ()  # every file that is read, and so must never be written
    own_frames: np.ndarray | None = None  # where lasers take turns, the numbers of the frames that aren't left blank

    @abstractmethod
    def read(self, frames: Sequence[int]) -> np.ndarray:
        """The given frames, each in 0..N-1, as (len(frames), Y, X). Callers don't write to it."""

    def describe_as(self, source: LazyStack) -> None:
        """Take all that is known of another stack but its shape."""
        self.dtype, self.pixel_size_nm, self.notices = source.dtype, source.pixel_size_nm, source.notices
        self.path, self.files, self.facts, self.recorded = source.path, source.files, source.facts, source.recorded
        self.pixel_aspect, self.own_frames = source.pixel_aspect, source.own_frames

    def read_run(self, run: slice) -> np.ndarray:
        return self.read(range(run.start, run.stop))

    def read_into(self, run: slice, out: np.ndarray) -> None:
        """Fill `out` with a run of frames. Computed stacks override this to spare a copy."""
        out[...] = self.read_run(run)

    def is_left_out(self, frame: int) -> bool:
        """Whether a computed frame is zero only because it wasn't used, and so must not dim an average."""
        return False

    def runs(self) -> list[slice]:
        """The stack cut into runs of frames of a size that suits streaming."""
        return blocks(len(self), self.shape[1] * self.shape[2], STREAM_PIXELS)

    def stream(self, mapper: Mapper = thread_map, check: Callable[[], None] = carry_on) -> Iterator[np.ndarray]:
        """Every frame, in order, a run at a time. A stack whose runs take long calls `check` within them."""
        return mapper(self.read_run, self.runs())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        first, *rest = (key if isinstance(key, tuple) else (key,)) or (...,)
        if first is ... and len(rest) == self.ndim:
            return self[tuple(rest)]
        if first is ... or first is None or np.ndim(first) > 1:
            return np.asarray(self)[key]
        chosen = np.arange(len(self))[first]
        frames = self.read(np.atleast_1d(chosen).tolist())
        if isinstance(first, slice):
            return frames[(slice(None), *rest)]
        return frames[(np.arange(len(frames)) if chosen.ndim else 0, *rest)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        out = np.empty(self.shape, self.dtype)
        for _ in thread_map(lambda run: self.read_into(run, out[run]), self.runs()):
            pass
        return out if dtype is None else out.astype(dtype, copy=False)

    def __repr__(self) -> str:
        return f"<lazy stack {self.shape} of {self.dtype}>"


class ArrayStack(LazyStack):
    """Any array-like as a stack. `index` has three full slices, and an integer for each other axis."""

    def __init__(self, array: Any, index: tuple[int | slice, ...] | None = None) -> None:
        self._array = array
        self._index = index or (slice(None),) * len(array.shape)
        axes = [axis for axis, entry in enumerate(self._index) if isinstance(entry, slice)]
        if len(axes) != 3:
            raise InputError(
                f"A movie has three axes (frames, height, width), but this has the shape {tuple(array.shape)}. "
                + ("Choose one channel or plane." if len(axes) > 3 else "Give a stack of many frames.")
            )
        self._time_axis = axes[0]
        self.shape = (int(array.shape[axes[0]]), int(array.shape[axes[1]]), int(array.shape[axes[2]]))
        self.dtype = np.dtype(array.dtype)

    def read(self, frames: Sequence[int]) -> np.ndarray:
        # Slices alone, since not every lazy array takes a list of indices.
        runs = np.split(np.asarray(frames, int), np.flatnonzero(np.diff(frames) != 1) + 1)
        parts = [self._slice(slice(int(run[0]), int(run[-1]) + 1)) for run in runs if len(run)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts or [self._slice(slice(0, 0))])

    def _slice(self, run: slice) -> np.ndarray:
        axis = self._time_axis
        return np.asarray(self._array[(*self._index[:axis], run, *self._index[axis + 1 :])])


class CroppedStack(LazyStack):
    """A range of another stack's frames, rows and columns. Every job reads through one, so it checks the values."""

    def __init__(self, source: LazyStack, frames: range, rows: range, columns: range) -> None:
        self._source, self._frames = source, frames
        self._window = (slice(None), slice(rows.start, rows.stop), slice(columns.start, columns.stop))
        self.shape = (len(frames), len(rows), len(columns))
        self.describe_as(source)

    def read(self, frames: Sequence[int]) -> np.ndarray:
        numbers = [self._frames[i] for i in frames]
        part = self._source.read(numbers)[self._window]
        if not isinstance(self._source, CroppedStack):
            check_values(part, numbers)
        return part


def as_stack(movie: Any) -> LazyStack:
    """Wrap an array-like of (N, Y, X) without reading it."""
    if isinstance(movie, LazyStack):
        return movie
    try:
        return ArrayStack(movie if hasattr(movie, "shape") else np.asarray(movie))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"This is not an array of equal frames ({error}). Give an (N, Y, X) array.") from error

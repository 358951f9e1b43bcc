"""Choosing frames that hold something: an aborted acquisition leaves blank ones."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..parallel import blocks, thread_map
from ..progress import Progress
from ..stack import STREAM_PIXELS, LazyStack

_SEARCHED_FRAMES = 256


def blank(frames: np.ndarray) -> np.ndarray:
    """Return a mask of the frames that have one value throughout, or none."""
    found = ~_varies(frames[:, frames.shape[1] // 2])  # one row clears nearly every frame
    for t in np.flatnonzero(found):
        found[t] = not _varies(frames[t].ravel())
    return found


def _varies(values: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(values, axis=-1) > np.fmin.reduce(values, axis=-1)


def spread(count: int, length: int) -> np.ndarray:
    """Return up to `count` frame numbers, evenly over `length` frames."""
    return np.unique(np.linspace(0, length - 1, min(count, length)).round().astype(int))


def own_frames(movie: LazyStack) -> np.ndarray:
    """Return the numbers of a movie's frames, without those of another laser."""
    return np.arange(len(movie)) if movie.own_frames is None else movie.own_frames[movie.own_frames < len(movie)]


def spread_over(movie: LazyStack, count: int) -> np.ndarray:
    """Return up to `count` frame numbers, evenly over the movie's own frames."""
    frames = own_frames(movie)
    return frames[spread(count, len(frames))]


def recorded_length(movie: LazyStack, progress: Progress) -> int:
    """Return the number of frames before the blank tail, found without reading the movie through."""

    def is_blank(frame: int) -> bool:
        progress.check()
        return bool(blank(movie.read([frame]))[0])

    end = len(movie)
    for last in spread_over(movie, _SEARCHED_FRAMES)[::-1].tolist():
        if not is_blank(last):
            break
        end = last
    else:
        value = movie.read([0]).flat[0]
        content = "NaN" if np.isnan(value) else f"one constant value ({value:g} in the first)"
        raise InputError(f"The frames hold nothing but {content}. Check that this is the right file and channel.")
    while end - last > 1:
        middle = (last + end) // 2
        last, end = (last, middle) if is_blank(middle) else (middle, end)
    return end


def read_spread(movie: LazyStack, count: int, progress: Progress) -> np.ndarray:
    """Return up to `count` frames from all over the movie, in its own dtype, without blank ones."""
    chosen = spread_over(movie, count)
    frames = np.empty((len(chosen), *movie.shape[1:]), movie.dtype)
    filled = 0
    runs = blocks(len(chosen), frames[0].size, STREAM_PIXELS // 4)
    for part in thread_map(lambda run: movie.read(chosen[run].tolist()), runs):
        kept = part[~blank(part)]
        frames[filled : filled + len(kept)] = kept
        filled += len(kept)
        progress.advance(len(part))
    if filled < 2:
        raise InputError(
            f"Only {filled} of the {len(chosen)} frames examined hold an image; the rest are blank. "
            "Choose the range of frames that was recorded."
        )
    return frames[:filled]


def filled(raw: np.ndarray) -> np.ndarray:
    """Return frames as float32, with each one's mean in place of its NaN and infinite pixels."""
    frames = raw.astype(np.float32)
    if raw.dtype.kind == "f":
        for frame in frames:
            known = np.isfinite(frame)
            if not known.all():
                frame[~known] = frame[known].mean() if known.any() else 0
    return frames

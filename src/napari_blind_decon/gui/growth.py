"""Bringing a layer up to its file, which a camera may still be writing."""

from __future__ import annotations

from typing import Any

from ..errors import InputError
from ..io.reading.recording import Recording
from ..io.reading.stamps import FileFrames
from ..progress import Progress
from .grid import StackGrid
from .reader import movie_layer


def file_frames(data: Any) -> FileFrames | None:
    """Return a layer's first movie, if our own reader opened it."""
    stacks = data.stacks.flat if isinstance(data, StackGrid) else [data]
    return next((stack for stack in stacks if isinstance(stack, FileFrames)), None)


def grown(data: Any, series: int | None, progress: Progress) -> Any:
    """Return a layer's data with all the frames that its file has now, or None if it has no more."""
    if (frames := file_frames(data)) is None or not frames.may_have_grown():
        return None
    assert frames.path is not None
    (now, _, _), _ = movie_layer(Recording(frames.path, progress, frames.more).at(series))
    if now.shape[1:] != data.shape[1:]:
        raise InputError(f"{frames.path.name} has gained channels or positions since it was opened. Open it again.")
    return now if len(now) > len(data) or isinstance(now, StackGrid) else None

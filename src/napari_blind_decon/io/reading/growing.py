"""Following a movie while it is written, which only TIFFs allow."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ...errors import InputError
from ...stack import LazyStack
from .recording import OTHER_FORMATS
from .tiff.growing import GrowingMovie
from .tiff.reader import TiffFrames

ReadSoFar = Callable[[Callable[[], None]], LazyStack]  # takes a stop check


def check_followable(path: Path) -> None:
    if path.suffix.lower() in OTHER_FORMATS and not path.is_dir():
        raise InputError(
            f"{path.name} can't be followed: only TIFF files, sets and folders can. Run it to read what is there now."
        )


def growing(opened: LazyStack) -> ReadSoFar:
    """Return what gives, each time that it is called, the frames that an opened movie has by then."""
    assert isinstance(opened, TiffFrames)
    return GrowingMovie(opened).so_far

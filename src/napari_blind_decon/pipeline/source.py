"""Checking a movie and its settings against each other, before any work is done."""

from __future__ import annotations

import os
from typing import Any

from ..errors import InputError
from ..io.reading.parts import check_one_movie
from ..io.reading.recording import Recording, StrPath
from ..preprocess.lasers import turns_of
from ..progress import Progress
from ..settings import Settings, Span
from ..stack import CroppedStack, LazyStack, as_stack, check_limits, check_square

SMALLEST_SIDE = 12


def chosen_movie(path: StrPath, settings: Settings, progress: Progress) -> LazyStack:
    """Return the channel, position and plane of a file that the settings ask for."""
    recording = Recording(path, progress).at(settings.position)
    chosen = settings.model_dump(include={"channel", "position", "plane"})
    if settings.views == "channels" and settings.second is None:  # the first of the two
        role = "channel" if "channel" in recording.choices else "plane"
        chosen[role] = chosen[role] or 0
    if settings.channel and "channel" not in recording.choices:  # then it may be one of the lasers that take turns
        movie = recording.movie(**chosen | {"channel": None})
        if turns_of(movie, progress):
            return movie
    return recording.movie(**chosen)


def chosen_frames(stack: Any, settings: Settings, progress: Progress) -> tuple[LazyStack, Settings]:
    """Return the part of a movie, or of a file, that the settings ask for, and the settings with its pixel size."""
    if isinstance(stack, str | os.PathLike):
        stack = chosen_movie(stack, settings, progress)
        check_one_movie(stack, progress.check)
    movie = as_stack(stack)
    check_square(movie.pixel_aspect, movie.pixel_size_nm)
    if movie.dtype.kind not in "buif":
        raise InputError(f"The movie holds {movie.dtype} values, but light is real numbers. Open the camera's frames.")
    spans = zip(
        ("frames", "rows", "columns"), (settings.frames, settings.rows, settings.columns), movie.shape, strict=True
    )
    part = CroppedStack(movie, *(checked_range(*span) for span in spans))
    check_limits(part.shape)
    if len(part) < 2:
        raise InputError(
            f"There is only {len(part)} frame, but the PSF comes from how molecules blink between frames. "
            "Give a stack of many frames, or the folder that holds them. To deconvolve one picture, use restore."
        )
    if min(part.shape[1:]) < SMALLEST_SIDE:
        raise InputError(
            f"Frames of {part.shape[1]} × {part.shape[2]} px are too small to hold a PSF. "
            f"Use at least {SMALLEST_SIDE} × {SMALLEST_SIDE}."
        )
    return part, settings.changed(pixel_size=settings.pixel_size or movie.pixel_size_nm)


def checked_range(name: str, span: Span | None, length: int) -> range:
    start, stop = span or (0, None)
    if span is not None and (start >= length or (stop or 0) > length):
        raise InputError(
            f"The {name} {start}:{stop or ''} reach beyond the movie, which has {length}. Stay within 0:{length}."
        )
    return range(start, length if stop is None else stop)

"""From what was given to one movie, or to the two views that it holds."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ..errors import InputError
from ..findings import Finding, notice
from ..io.reading.parts import check_one_movie
from ..io.reading.recording import Recording
from ..preprocess.halves import AXES, gap_of
from ..preprocess.lasers import OneLaser, Turns, turns_of
from ..preprocess.view import View, probe_of
from ..progress import Progress
from ..settings import Settings, origin
from ..stack import ArrayStack, LazyStack
from .source import chosen_frames

SAME_SIZE, SAME_SIDE = 0.05, 2  # the share by which two files' pixels may differ, and the factor for their frames
NO_SECOND = (
    "There is no channel after channel {} to be the second view. Give its file (--second, or second=), an "
    "array of (frames, channels, y, x), or the halves of a split camera as left-right or top-bottom."
)


def chosen_views(stack: Any, settings: Settings, progress: Progress, second: Any = None) -> tuple[list[View], Settings]:
    """Return the views that the settings ask for, and the settings with the pixel size and any halves filled in.

    `second` is the other channel's frames, where the caller has them, or False where it knows of none.
    """
    if settings.views is None:
        if given := [name for name in ("second", "second_part", "register_by", "dyes") if getattr(settings, name)]:
            raise InputError(f"{given[0]} is a setting of two views. Also say how they lie (--views, or views=).")
        return _of_one_laser([chosen_frames(stack, settings, progress)], progress)
    if settings.method == "paper":
        raise InputError("The paper's method takes one view. Use the camera method, or choose one view.")
    if settings.views in AXES:
        halves = [chosen_frames(stack, half, progress) for half in _halves(stack, settings, progress)]
        return _of_one_laser(halves, progress)
    if settings.dark:
        raise InputError("One dark movie can't serve two channels. Leave it out.")
    if (stacks := two_channels(stack, settings, second, progress)) is None:
        return _two_lasers(stack, settings, progress)
    (first, settings), (other, others) = (chosen_frames(own, settings, progress) for own in stacks)
    sizes = settings.pixel_size, others.pixel_size
    if sizes[0] and sizes[1] and abs(sizes[0] / sizes[1] - 1) > SAME_SIZE:
        raise InputError(f"The views don't match: their pixels are {sizes[0]:g} and {sizes[1]:g} nm. Check both files.")
    if any(max(sides) > SAME_SIDE * min(sides) for sides in zip(first.shape[1:], other.shape[1:], strict=True)):
        raise InputError(f"The views don't match: they are {first.shape[1:]} and {other.shape[1:]} px. Check both.")
    return [View.of(first, settings), View.of(other, settings)], settings


def two_channels(stack: Any, settings: Settings, second: Any, progress: Progress) -> tuple[Any, Any] | None:
    """Return the chosen channel and the next, or None for a movie with no axis of channels."""
    chosen, first = {"position": settings.position, "plane": settings.plane}, settings.channel or 0
    if settings.second is not None:
        recording = Recording(settings.second, progress)
        return stack, recording.movie(**{name: getattr(settings, name) for name in recording.choices})
    if second is not None:
        return None if second is False else (stack, second)
    if getattr(stack, "ndim", 0) == 4:
        if first + 1 < stack.shape[1] <= 8:
            return tuple(ArrayStack(stack, np.s_[:, c, :, :]) for c in (first, first + 1))  # type: ignore[return-value]
        raise InputError(NO_SECOND.format(first))
    if path := stack if isinstance(stack, str | os.PathLike) else getattr(stack, "path", None):
        recording = Recording(path, progress)
        if path is stack:
            check_one_movie(recording.first_movie(), progress.check)
        role = "channel" if "channel" in recording.choices else "plane"
        first = getattr(settings, role) or 0
        if first + 1 < recording.choices.get(role, 0):
            return recording.movie(**chosen | {role: first}), recording.movie(**chosen | {role: first + 1})
        if role in recording.choices:
            raise InputError(NO_SECOND.format(first))
    return None


def _of_one_laser(parts: list[tuple[LazyStack, Settings]], progress: Progress) -> tuple[list[View], Settings]:
    """Return views of the same frames with only the chosen laser's, where several take turns."""
    movie, settings = parts[0]
    first_frame, channel = origin(settings)[0], settings.channel or 0
    takes_all = settings.channel is None and (settings.keep_all_frames or settings.method == "paper")
    if takes_all or (turns := turns_of(movie, progress, first_frame)) is None:
        return [View.of(*part) for part in parts], settings
    if channel >= turns.count:
        last = turns.count - 1
        raise InputError(
            f"{turns.count} lasers take turns in this movie, so choose a channel of 0 to {last} (--channel)."
        )
    each = [turns.describe(number, len(movie), first_frame) for number in range(turns.count)]
    told = notice("movie", "lasers: one", count=turns.count, own=each.pop(channel), others=" and ".join(each))
    breaks = _breaks(turns, len(movie))
    return [View.of(OneLaser(frames, turns, channel), own, told, *breaks) for frames, own in parts], settings


def _two_lasers(stack: Any, settings: Settings, progress: Progress) -> tuple[list[View], Settings]:
    """Return the frames of the chosen laser and of the next."""
    movie, settings = chosen_frames(stack, settings, progress)
    first_frame, chosen = origin(settings)[0], settings.channel or 0
    turns = turns_of(movie, progress, first_frame)
    if turns is None or chosen + 1 >= turns.count:
        raise InputError(NO_SECOND.format(chosen))
    first, second = (turns.describe(channel, len(movie), first_frame) for channel in (chosen, chosen + 1))
    told = notice("movie", "lasers: two", first=first, second=second), *_breaks(turns, len(movie))
    return [View.of(OneLaser(movie, turns, channel), settings, *told) for channel in (chosen, chosen + 1)], settings


def _breaks(turns: Turns, length: int) -> list[Finding]:
    count = turns.unplaced(length)
    return [notice("movie", "laser breaks", count=count)] if count else []


def _halves(stack: Any, settings: Settings, progress: Progress) -> list[Settings]:
    """Return the settings that choose each half of a split camera. Halves that aren't given are found."""
    assert settings.views is not None
    axis = AXES[settings.views]
    name = ("rows", "columns")[axis - 1]
    if settings.second_part is None:
        movie, start = chosen_frames(stack, settings, progress)[0], origin(settings)[axis]
        end, begin = gap_of(probe_of(movie, progress), axis)
        settings = settings.changed(
            **{name: (start, start + end)}, second_part=(start + begin, start + movie.shape[axis])
        )
    elif getattr(settings, name) is None:
        settings = settings.changed(**{name: (0, settings.second_part[0] or None)})
    own, other = getattr(settings, name), settings.second_part
    assert other is not None
    if max(own[0], other[0]) < min(own[1] or np.inf, other[1] or np.inf):
        raise InputError(f"The two halves overlap. Give {name} and second_part that share no pixel.")
    return [settings, settings.changed(**{name: other})]

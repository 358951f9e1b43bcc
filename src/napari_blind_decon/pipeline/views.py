"""From what was given to one movie, or to the two views that it holds."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..io.reading.calibration import read_calibration
from ..io.reading.parts import check_one_movie
from ..io.reading.recording import Recording
from ..model.calibration import Calibration
from ..preprocess.frames import read_spread
from ..preprocess.halves import AXES, gap_of, split_layout
from ..preprocess.lasers import OneLaser, Turns, turns_of
from ..progress import Progress
from ..settings import Settings
from ..stack import ArrayStack, LazyStack
from .calibration import is_calibration, psf_file
from .depth import microscope_of
from .source import chosen_frames, file_name, origin

PROBE_PIXELS = 2**24
SPLIT = (
    "The camera seems to be split {0}: both halves show the same blinks, so each molecule is there twice. "
    "Set Two views to {0} (--views {0})."
)
LASERS = (
    "{count} lasers take turns in this movie, each with molecules of its own. Only {own} was used. For {others}, set "
    "Channel (--channel). For two colours in one table, set Two views to channels (--views channels)."
)
NO_SECOND = (
    "There is no channel after channel {} to be the second view. Give its file (--second, or second=), an "
    "array of (frames, channels, y, x), or the halves of a split camera as left-right or top-bottom."
)


class View(NamedTuple):
    movie: LazyStack
    settings: Settings  # with its own part of the frame
    psf: Any


def views_of(stack: Any, settings: Settings, psf: Any, progress: Progress, second: Any = None) -> list[View]:
    """`second` is the other channel's frames, where the caller has them."""
    if settings.views is None:
        if given := [name for name in ("second", "second_part", "register_by", "dyes") if getattr(settings, name)]:
            raise InputError(f"{given[0]} is a setting of two views. Also say how they lie (--views, or views=).")
        movie, settings = chosen_frames(stack, settings, progress)
        return [View(_of_one_laser([movie], settings, progress)[0], settings, psf)]
    if settings.method == "paper":
        raise InputError("The paper's method takes one view. Use the camera method, or choose one view.")
    if settings.views in AXES:
        movies, halves = zip(
            *(chosen_frames(stack, own, progress) for own in _halves(stack, settings, progress)), strict=True
        )
        parts = list(zip(_of_one_laser(movies, settings, progress), halves, strict=True))
    elif (stacks := _channels(stack, settings, second, progress)) is None:
        parts = _two_lasers(stack, settings, progress)
    else:
        first, other = (chosen_frames(own, settings, progress) for own in stacks)
        sizes = first[1].pixel_size, other[1].pixel_size
        if sizes[0] and sizes[1] and abs(sizes[0] / sizes[1] - 1) > 0.05:
            raise InputError(
                f"The views don't match: their pixels are {sizes[0]:g} and {sizes[1]:g} nm. Check both files."
            )
        if max(ratio := np.divide(first[0].shape[1:], other[0].shape[1:])) > 2 or min(ratio) < 0.5:
            raise InputError(
                f"The views don't match: they are {first[0].shape[1:]} and {other[0].shape[1:]} px. Check both."
            )
        parts = [first, (other[0], first[1])]
    # Each view is solved alone. Its z, and whatever needs both, comes later.
    psf = settings.psf if psf is None else psf
    alone = {"fit_z": False, "psf": file_name(psf)}
    if settings.fit_z and not saved_pair(psf):
        microscope_of(parts[0][1], parts[0][0])
    if settings.dark and settings.views == "channels":
        raise InputError("One dark movie can't serve two channels. Leave it out.")
    return [View(movie, own.changed(**alone), each) for (movie, own), each in zip(parts, _psfs(psf), strict=True)]


def saved_pair(psf: Any) -> Calibration | None:
    """The calibration of two views that a name stands for, if it does."""
    path = psf_file(psf, whole=True)
    saved = read_calibration(Path(path)) if is_calibration(path) else None
    return saved if saved and len(saved.channels) == 2 else None


def _psfs(psf: Any) -> list[Any]:
    if (saved := saved_pair(psf)) is None:
        return [psf, psf]
    return [replace(saved, channels=(each,), window=each.window or saved.window) for each in saved.channels]


def _channels(stack: Any, settings: Settings, second: Any, progress: Progress) -> tuple[Any, Any] | None:
    """Return the chosen channel and the next, or None for a movie with no axis of channels."""
    chosen, first = {"position": settings.position, "plane": settings.plane}, settings.channel or 0
    if settings.second is not None:
        recording = Recording(settings.second, progress)
        return stack, recording.movie(**{name: getattr(settings, name) for name in recording.choices})
    if second is not None:
        return stack, second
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


def _of_one_laser(movies: Sequence[LazyStack], settings: Settings, progress: Progress) -> Sequence[LazyStack]:
    """Return views of the same frames with only the chosen laser's, where several take turns."""
    if settings.channel is None and (settings.keep_all_frames or settings.method == "paper"):
        return movies
    first_frame, channel = origin(settings)[0], settings.channel or 0
    if (turns := turns_of(movies[0], progress, first_frame)) is None:
        return movies
    if channel >= turns.count:
        raise InputError(f"{turns.count} lasers take turns in this movie, so choose --channel 0 to {turns.count - 1}.")
    each = [turns.describe(number, len(movies[0]), first_frame) for number in range(turns.count)]
    notice = LASERS.format(count=turns.count, own=each.pop(channel), others=" and ".join(each))
    chosen = [OneLaser(movie, turns, channel) for movie in movies]
    for movie in chosen:
        movie.notices += (notice, *_breaks(turns, len(movie)))
    return chosen


def _two_lasers(stack: Any, settings: Settings, progress: Progress) -> list[tuple[LazyStack, Settings]]:
    """Return the frames of the chosen laser and of the next."""
    movie, settings = chosen_frames(stack, settings, progress)
    first_frame, first = origin(settings)[0], settings.channel or 0
    turns = turns_of(movie, progress, first_frame)
    if turns is None or first + 1 >= turns.count:
        raise InputError(NO_SECOND.format(first))
    each = " and ".join(turns.describe(channel, len(movie), first_frame) for channel in (first, first + 1))
    movie.notices += (f"The two views are lasers that take turns: {each}.", *_breaks(turns, len(movie)))
    return [(OneLaser(movie, turns, channel), settings) for channel in (first, first + 1)]


def _breaks(turns: Turns, length: int) -> list[str]:
    count = turns.unplaced(length)
    return [f"{count} frames were left out, since the lasers' pattern breaks there."] if count else []


def _halves(stack: Any, settings: Settings, progress: Progress) -> list[Settings]:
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


def probe_of(movie: LazyStack, progress: Progress, most: int = 64) -> np.ndarray:
    count = int(np.clip(PROBE_PIXELS // (movie.shape[1] * movie.shape[2]), 12, most))
    return np.nan_to_num(read_spread(movie, min(count, len(movie)), progress)).astype(np.float32)


def split_of(movie: LazyStack, progress: Progress) -> str | None:
    """The layout, where a movie that is taken as one view holds two."""
    return split_layout(probe_of(movie, progress, 24))

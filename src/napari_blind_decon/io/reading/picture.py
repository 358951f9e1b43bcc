"""An ordinary picture or z-stack, with any time points and channels, from a file or an array. It is read lazily."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...progress import Progress
from ...stack import LazyStack
from ..legend import Legend
from .legend import read_legend
from .reader import TAKEN_AS_TIME
from .recording import Recording, StrPath
from .tiff.folder import SUFFIXES
from .tiff.labels import slice_spacing

MOST_CHANNELS = 6  # a lone axis that is longer was called "channel" by mistake, as tifffile does for ImageJ


@dataclass(frozen=True)
class Picture:
    data: Any  # takes an integer for each axis before y and x, and then two slices
    axes: str  # T, C, Z, P, or Q where unknown, and then YX
    shape: tuple[int, ...]
    pixel_size_nm: float | None = None
    facts: tuple[Mapping[str, float], ...] = ({},)  # for each channel, or for all
    notices: tuple[str, ...] = ()
    path: Path | None = None
    files: tuple[Path, ...] = ()
    roles: tuple[str, ...] = ()  # what a `Recording` calls the axes before y and x
    series: int | None = None  # which of its file's unlike positions it is
    legend: Legend = field(default_factory=Legend)
    pixel_aspect: float = 1.0  # a pixel's height over its width

    def length(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    def facts_of(self, channel: int) -> Mapping[str, float]:
        return self.facts[min(channel, len(self.facts) - 1)]

    def plane(self, place: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        return np.asarray(self.data[(*(place.get(letter, 0) for letter in self.axes[:-2]), rows, columns)])

    def described_by(self, file: Picture, roles: tuple[str, ...]) -> Picture:
        """Return this picture with what its file says.

        A viewer may have put the axes in the order of `roles`, or dropped those of length 1.
        """
        known = replace(self, path=file.path, files=file.files)
        longer = [(letter, n) for letter, n in zip(file.axes, file.shape, strict=True) if n > 1]
        if set(file.roles) <= set(roles):
            letters = dict(zip(file.roles, file.axes, strict=False))
            axes = "".join(letters.get(role, "Q") for role in roles) + "YX"
        elif [n for n in self.shape if n > 1] == [n for _, n in longer]:
            remaining = iter(longer)
            axes = "".join(next(remaining)[0] if n > 1 else "Q" for n in self.shape)
        else:
            return known
        size = self.pixel_size_nm or file.pixel_size_nm
        aspect = file.pixel_aspect if self.pixel_aspect == 1 else self.pixel_aspect
        return replace(known, axes=axes, pixel_size_nm=size, pixel_aspect=aspect, facts=file.facts, legend=file.legend)

    def check_square(self) -> None:
        """Refuse oblong pixels, since a PSF is made for one pixel size."""
        if self.pixel_aspect != 1:
            raise InputError(
                f"The picture's pixels are {self.pixel_aspect:.3g} times as high as they are wide, and must be square. "
                "Bin them by summing (in Fiji, Image ▸ Transform ▸ Bin). If they are square already, correct their "
                "stated size (Image ▸ Properties, or the layer's scale)."
            )

    def named(self, axes: str | None, has_z_step: bool) -> Picture:
        """Return this picture with the user's `axes`. Without them, a lone stack axis is z if there is a z step."""
        unknown = [i for i, letter in enumerate(self.axes) if letter == "Q" and self.shape[i] > 1]
        is_lone = sum(n > 1 for n in self.shape[:-2]) == 1
        if axes is None and len(unknown) == 1 and "Z" not in self.axes and is_lone and has_z_step:
            return replace(self, axes=self.axes[: unknown[0]] + "Z" + self.axes[unknown[0] + 1 :])
        if axes is None and not unknown:
            return self
        sizes = " × ".join(map(str, self.shape))
        if axes is None and is_lone:
            raise InputError(
                f"This stack ({sizes}) doesn't say whether it is a z-stack or a time series. For a z-stack, give the z "
                "step (--z-step NM, or z_step=). For a time series, give the axes TYX (--axes, or axes=)."
            )
        if axes is None or len(axes) != len(self.shape):
            raise InputError(
                f"This picture is {sizes}. Name its {len(self.shape)} axes in that order (--axes, or axes=), "
                f"such as {'PTZCYX'[-len(self.shape) :]}. T is time, C the channel and P the stage's position."
            )
        if axes.find("C") == self.axes.find("C"):
            return replace(self, axes=axes)
        return replace(self, axes=axes, facts=self.facts[:1], legend=Legend(self.legend.time_step_s))


@dataclass(frozen=True)
class _Planes:
    movies: dict[tuple[int, ...], LazyStack]  # by their indices along the axes other than `along`
    along: int | None  # the axis that is the movies' time

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        index = list(key[:-2])
        frame = 0 if self.along is None else index.pop(self.along)
        return self.movies[tuple(index)][frame][key[-2:]]


def picture_of(image: Any, progress: Progress, position: int | None = None) -> Picture:
    if isinstance(image, Picture):
        return image
    if isinstance(image, str | os.PathLike):
        return open_picture(image, progress, position)
    data = image if hasattr(image, "shape") else np.asarray(image)
    if len(data.shape) < 2 or np.dtype(data.dtype).kind not in "buif" or not all(data.shape):
        raise InputError(f"A picture is real numbers with two axes or more, but this is {data.shape} of {data.dtype}.")
    picture = Picture(data, "Q" * (len(data.shape) - 2) + "YX", tuple(data.shape))
    if isinstance(data, LazyStack):
        picture = replace(picture, pixel_size_nm=data.pixel_size_nm, pixel_aspect=data.pixel_aspect)
        return replace(picture, facts=(data.facts,), path=data.path, files=data.files)
    return picture


def stated_z_step(recording: Recording) -> float | None:
    spacing = slice_spacing(recording.path) if recording.path.suffix.lower() in SUFFIXES else None
    return recording.first_movie().facts.get("z_step") or (spacing and abs(spacing))


def open_picture(path: StrPath, progress: Progress, position: int | None = None) -> Picture:
    """Return the picture in a file. The `position` counts only where a file's series are unlike."""
    recording = Recording(path, progress).at(position)
    letters, first = recording.letters, recording.first_movie()
    roles = [role for role in letters if role in recording.choices]
    movies = {tuple(choice[role] for role in roles): recording.movie(**choice) for choice in recording.present()}
    sizes = {**recording.choices, "time": min(map(len, movies.values()))}
    letters = {role: letter for role, letter in letters.items() if role in sizes}
    is_short = sizes["time"] < recording.claimed_frames
    if len(movies) < np.prod(list(recording.choices.values())) or (is_short and letters.get("time") != "T"):
        raise InputError(f"Some planes of {recording.path.name} are missing. Copy it again, with any other parts.")
    if list(letters.values()) == ["C"] and sizes["time"] > MOST_CHANNELS:
        letters = {"time": "Q"}
    step = stated_z_step(recording)
    channels = sizes.get("channel", 1)
    of_each_channel = [movies[tuple(c if role == "channel" else 0 for role in roles)] for c in range(channels)]
    shared_facts = {"z_step": step} if step else {}
    if list(letters.values()) == ["C"]:  # whichever role the recording gave its lone axis
        channels = sizes[next(iter(letters))]
    return Picture(
        data=_Planes(movies, list(letters).index("time") if "time" in letters else None),
        axes="".join(letters.values()) + "YX",
        shape=(*(sizes[role] for role in letters), *first.shape[1:]),
        pixel_size_nm=first.pixel_size_nm,
        facts=tuple({**shared_facts, **movie.facts} for movie in of_each_channel),
        notices=tuple(notice for notice in first.notices if notice not in TAKEN_AS_TIME.values()),  # it keeps its axes
        path=recording.path,
        files=first.files,
        roles=tuple(letters),
        series=recording.position,
        legend=read_legend(first.files[0], recording.position or position or 0, channels, progress.check),
        pixel_aspect=first.pixel_aspect,
    )

"""The one description that every TIFF dialect is turned into: a table of 2D planes, and where each belongs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....stack import check_limits
from ..pixel_size import StatedPixel
from ..reader import CHOICES, TAKEN_AS_TIME
from .pages import PAGE, PageFormat

PLANE = np.dtype([*PAGE.descr, *((name, "i4") for name in ("file", "sample", "time", *CHOICES))])
_ROLES = {"T": "time", "C": "channel", "Z": "plane", "R": "position"}
FEW_CHANNELS = 4
# What the file says of settings, each for those positions and channels that agree with its first mapping.
Facts = tuple[tuple[dict[str, int], dict[str, float | None]], ...]


@dataclass(frozen=True)
class Axis:
    """One axis of the pages. `name` is T, C, Z, R (stage position), or Q where the file doesn't say."""

    name: str
    size: int  # as the file claims it
    index: np.ndarray  # of each page


@dataclass(frozen=True)
class Layout:
    """What a dialect's metadata says about some pages."""

    dialect: str
    files: list[Path]
    file_of_page: np.ndarray
    pages: np.ndarray
    format: PageFormat
    axes: list[Axis]
    cut_off: bool = False
    pixel: StatedPixel = field(default_factory=StatedPixel)
    notices: list[str] = field(default_factory=list)
    facts: Facts = ()


@dataclass(frozen=True)
class Planes:
    """Every plane that is there. `sizes` are the lengths that time and the CHOICES should have."""

    dialect: str
    files: tuple[Path, ...]
    format: PageFormat
    table: np.ndarray
    sizes: dict[str, int]
    pixel: StatedPixel
    notices: tuple[str, ...]
    facts: Facts
    letters: Mapping[str, str] = field(default_factory=dict)  # by role, where the file has a name for the axis


def unravelled(count: int, names: str, sizes: list[int]) -> list[Axis]:
    """Axes for `count` pages stored in C order. The slowest axis takes any pages beyond those claimed."""
    axes, rest = [], np.arange(count)
    pairs = [(name, size) for name, size in zip(names, sizes, strict=True) if size > 1] or [("Q", 1)]
    for name, size in pairs[:0:-1]:
        rest, index = np.divmod(rest, size)
        axes.append(Axis(name, size, index))
    return [Axis(pairs[0][0], max(pairs[0][1], int(rest.max(initial=0)) + 1), rest), *axes[::-1]]


def tabulate(layout: Layout, *, grey: bool, is_part: bool) -> Planes:
    """Give each axis its role. `grey` says that all samples are alike, and `is_part` that more files follow."""
    samples = 1 if grey else layout.format.samples
    axes = [Axis(a.name, a.size, np.repeat(a.index, samples)) for a in layout.axes if a.size > 1]
    table = np.zeros(len(layout.pages) * samples, PLANE)
    for name, column in (
        ("file", layout.file_of_page),
        *((name, layout.pages[name]) for name in ("directory", "data")),
    ):
        table[name] = np.repeat(column, samples)
    table["sample"] = np.arange(len(table)) % samples
    notices = [*layout.pixel.notices, *layout.notices]
    if samples > 1:
        # tifffile saves a stack of three or four frames as one page of separate colours.
        stacked = layout.format.interleaved == 1 and not axes
        axes.append(Axis("Q" if stacked else "C", samples, table["sample"]))

    time = _time_axis(axes, is_part, layout.format.interleaved > 1 and samples > 1)
    if time is not None and time.name in "CZR":
        notices.append(TAKEN_AS_TIME[_ROLES[time.name]])
    sizes, letters = dict.fromkeys(("time", *CHOICES), 1), {}
    for axis in sorted(axes, key=lambda axis: axis.name == "Q"):
        free = [role for role in ("channel", "plane", "position") if sizes[role] == 1] or ["position"]
        role = "time" if axis is time else _ROLES.get(axis.name, free[0])
        sizes[role] *= axis.size
        letters[role] = (
            "Q" if layout.dialect in ("TIFF", "MetaMorph") and axis.name == "T" else axis.name.replace("R", "P")
        )
        check_limits((sizes[role], 1, 1))
        table[role] = table[role] * axis.size + axis.index
    if not len(table):
        raise InputError(f"{layout.files[0]} is cut off before its first whole frame. Copy it again.")
    if layout.cut_off and len(table) >= np.prod(list(sizes.values()), dtype=float):
        notices.append(
            f"{layout.files[-1].name} is cut off after {len(layout.pages)} images. "
            "At least 1 more is missing; the file doesn't say how many."
        )
    return Planes(
        layout.dialect,
        tuple(layout.files),
        layout.format,
        table,
        sizes,
        layout.pixel,
        tuple(notices),
        layout.facts,
        letters,
    )


def _time_axis(axes: list[Axis], is_part: bool, has_colours: bool) -> Axis | None:
    """T if there is one, or else the axis that most likely stands in for it."""
    candidates = axes[:-1] if has_colours else axes
    for name in "TQZCR":
        named = [axis for axis in candidates if axis.name == name]
        if named:
            longest = max(named, key=lambda axis: axis.size)
            # In a folder, the files can be the frames, and each may hold a few channels.
            return None if is_part and name in "CR" and longest.size <= FEW_CHANNELS else longest
    return None

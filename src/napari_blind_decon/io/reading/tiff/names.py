"""What the names of files say: which belong to one movie, and each one's channel, position and plane."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from natsort import natsorted

from ....errors import InputError

# How acquisition software marks, in a file's name, which channel, position or plane it holds.
_MARKS = {
    "channel": re.compile(r"(?<![a-z])(?:channel|ch|c|w)(\d+)|(?<=^img_\d{9}_)(.+)(?=_\d{3}$)"),
    "position": re.compile(r"(?<![a-z])(?:position|pos|xy|p|s)(\d+)"),
    "plane": re.compile(r"(?<![a-z])z(\d+)|^img_\d{9}_.*_(\d{3})$"),
}
_COUNTER = re.compile(r"([-_ .@]+(x|file|part)\d+|[-_ .@]+0\d\d+|_\d\d?|(?<! )\(\d+\))$")
_CONTINUED = re.compile(r"(_x\d+|(?<! )\(\d+\))$")  # other formats number separate movies in the other ways
_TIME = re.compile(r"(?<![a-z])(t|time|frame)$")
LASERS = range(350, 801)  # nm
MOST_OPTIONS, FULL_GRID = 64, 0.7  # of an axis that no mark names; and the share of its combinations that must be there


def stem(path: Path) -> str:
    return path.stem.lower().removesuffix(".ome")


def family(path: Path) -> str:
    """What the names of one movie's files share: all but their numbers."""
    name = _MARKS["channel"].sub("", stem(path))
    return re.sub(r"\d+", "", re.sub(r"[-_ .]*(?:file|x|part)?\(?\d+\)?$", "", name))


def marks_of(name: str) -> dict[str, str]:
    """Return what a file's `stem` says of its channel, position and plane."""
    found = {choice: mark.search(name) for choice, mark in _MARKS.items()}
    return {choice: match[match.lastindex or 0] for choice, match in found.items() if match}


def listed(paths: list[Path]) -> str:
    return ", ".join(path.name for path in paths[:4]) + (f" and {len(paths) - 4} more" if len(paths) > 4 else "")


def more_parts(path: Path, *, is_tiff: bool = True) -> list[str]:
    """A notice where files beside this one are named as the parts of one recording."""
    try:
        beside = [p for p in path.parent.iterdir() if p.suffix == path.suffix and p != path]
    except OSError:
        return []
    ending = _COUNTER if is_tiff else _CONTINUED
    base, counter = ending.sub("", stem(path)), ending.search(stem(path))
    if counter and re.fullmatch(r"_\d\d?", counter[0]) and not any(stem(p) == base for p in beside):
        return []  # cell_1 and cell_2 are two cells
    parts = natsorted(p for p in beside if ending.sub("", stem(p)) == base)
    remedy = "If so, put them in a folder of their own, and open that." if is_tiff else "Only TIFFs can be joined."
    return [f"Only this file is read, but {listed(parts)} may be more of its recording. {remedy}"] * bool(parts)


def are_counted(paths: tuple[Path, ...]) -> bool:
    """Whether the files are named as acquisition programs name a recording's parts: the first has no number."""
    return all(_COUNTER.sub("", stem(path)) == stem(paths[0]) for path in paths[1:])


def named_choices(paths: list[Path], sizes: Mapping[str, int]) -> dict[str, np.ndarray]:
    """Each file's channel, position or plane, where names differ in that. `sizes` are those within a file."""
    found, stems = {}, list(map(stem, paths))
    marks = list(map(marks_of, stems))
    for choice in _MARKS:
        labels = [own[choice] for own in marks if choice in own]
        counts_frames = len(set(labels)) == len(paths) and sizes["time"] == 1
        if len(labels) == len(paths) and len(set(labels)) > 1 and sizes[choice] == 1 and not counts_frames:
            found[choice] = _ranks(labels)
    if found and sizes["time"] == 1 and len(set(zip(*found.values(), strict=True))) == len(paths):
        del found[max(found, key=lambda choice: found[choice].max())]  # nothing else is left to be time
    for column in _repeating(stems, list(found.values()), sizes["time"] > 1):
        if not (free := [name for name in ("channel", "plane", "position") if name not in found and sizes[name] == 1]):
            raise InputError(f"The names in {paths[0].parent} vary in too many ways. Put each movie in its own folder.")
        found[free[0]] = column
    return found


def _ranks(labels: list[str]) -> np.ndarray:
    options = {label: rank for rank, label in enumerate(natsorted(set(labels)))}
    return np.array([options[label] for label in labels])


def _fields(stems: list[str]) -> list[tuple[str, list[str]]]:
    """The parts in which the names differ, each with the text before it. None if the names aren't built alike."""
    for pattern in (r"\d+|[^\W\d_]+", r"[^\W_]+"):
        rows = [re.findall(pattern, name) for name in stems]
        if len(set(map(len, rows))) == 1:
            columns = [list(column) for column in zip(*rows, strict=True)]
            before = ["", *(column[0] for column in columns)]
            return [(text, column) for text, column in zip(before, columns, strict=False) if len(set(column)) > 1]
    return []


def _repeating(stems: list[str], known: list[np.ndarray], are_stacks: bool) -> list[np.ndarray]:
    """The ranks of each further part of the names that repeats with time, or that names a laser."""

    def combinations(*columns: np.ndarray) -> int:
        return len(set(zip(np.zeros(len(stems)), *columns, strict=True)))

    fields = [
        (text, labels) for text, labels in _fields(stems) if combinations(*known, _ranks(labels)) > combinations(*known)
    ]
    lasers = [_ranks(labels) for _, labels in fields if are_stacks and _are_lasers(labels)]
    fields = [(text, labels) for text, labels in fields if not (are_stacks and _are_lasers(labels))]
    if not fields:
        return lasers[:1]

    def likeness_to_time(field: tuple[str, list[str]]) -> tuple[bool, ...]:
        text, labels = field
        return (
            bool(_TIME.search(f"{text}{labels[0].rstrip('0123456789')}")),
            labels[0][-1].isdigit(),
            not _are_lasers(labels),
        )

    time = _ranks(max(reversed(fields), key=lambda field: (likeness_to_time(field), len(set(field[1]))))[1])
    axes = lasers[:1]
    for column in sorted((_ranks(labels) for _, labels in fields), key=np.max):
        before, options = combinations(*known, *axes, time), column.max() + 1
        if options <= MOST_OPTIONS and combinations(*known, *axes, time, column) >= max(
            FULL_GRID * options * before, before + 1
        ):
            axes.append(column)
    return axes


def _are_lasers(labels: list[str]) -> bool:
    numbers = sorted({int(label[:4]) if label.isdecimal() else 0 for label in labels})
    return 1 < len(numbers) <= 8 and all(n in LASERS for n in numbers) and np.diff(numbers).min() >= 5

"""Several files as one movie: a file for each frame, or parts of any length."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

import numpy as np
from natsort import natsorted, ns

from ....errors import InputError, Unreachable
from ....progress import Progress
from ....stack import check_limits
from ..pixel_size import StatedPixel, aspect_of
from ..reader import CHOICES
from .dialects import planes_of_file
from .names import family, listed, named_choices, stem
from .pages import MixedSizes
from .planes import Planes

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".stk")


def tiffs_in(folder: Path) -> list[Path]:
    """Without hidden files."""
    try:
        return [p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES and p.name[0] != "." and p.is_file()]
    except OSError as error:
        raise Unreachable(f"{folder} can't be listed ({error.strerror}). Check its permissions and drive.") from error


def planes_of_folder(folder: Path, progress: Progress) -> Planes:
    paths = tiffs_in(folder)
    if not paths:
        raise InputError(
            f"The folder {folder} holds no TIFF files. Choose the folder that holds the frames themselves, "
            "or a file of another format itself."
        )
    return planes_of_parts(paths, progress)


def planes_of_parts(paths: list[Path], progress: Progress) -> Planes:
    """Files as one movie, in the natural order of their names."""
    paths = natsorted(paths, key=stem, alg=ns.IGNORECASE)
    progress.stage("Reading the files", len(paths))
    parts: dict[Path, Planes] = {}
    errors: dict[Path, InputError] = {}
    covered: set[Path] = set()
    for path in paths:
        if path not in covered:
            try:
                parts[path] = planes_of_file(path, progress.check, is_part=len(paths) > 1)
                covered.update(parts[path].files)
            except (MixedSizes, Unreachable):
                raise
            except InputError as error:
                errors[path] = error
        progress.advance()
    if not parts:
        raise errors[paths[0]]
    parts, strays = _without_strays(parts)
    usual = family(next(iter(parts)))
    broken = [path for path in errors if family(path) == usual and path not in covered]
    strays += [path for path in errors if family(path) != usual]
    notices = [f"Left out, as no part of the movie: {listed(strays)}."] if strays else []
    if broken:
        notices.append(f"Missing, because unreadable: the frames of {len(broken)} file(s), {listed(broken)}.")
    if len({family(path) for path in parts}) > 1 and len(parts) < sum(len(p.table) for p in parts.values()):
        notices.append(f"These files are joined as one movie: {listed(list(parts))}.")
    return _joined(parts, [*notices, *_gaps([*parts, *broken], parts)])


def _without_strays(parts: dict[Path, Planes]) -> tuple[dict[Path, Planes], list[Path]]:
    """Snapshots and previews are named unlike the movie, and are single images or of another size."""
    frames: Counter[str] = Counter()
    for path, part in parts.items():
        frames[family(path)] += len(part.table)
    usual, length = frames.most_common(1)[0]
    first = next(path for path in parts if family(path) == usual)

    def is_stray(path: Path) -> bool:
        is_snapshot = len(parts[path].table) == 1 and frames[family(path)] <= max(1, length / 3)
        unlike = parts[path].format != parts[first].format and 10 * frames[family(path)] <= length
        return family(path) != usual and length > 1 and (is_snapshot or unlike)

    kept = {path: part for path, part in parts.items() if not is_stray(path)}
    for path, part in kept.items():
        shapes = [[p.sizes[choice] for choice in CHOICES] for p in (part, parts[first])]
        if part.format != parts[first].format or shapes[0] != shapes[1]:
            raise InputError(
                f"The frames in {path.parent} differ in size or channels: {first.name} has {parts[first].format}, "
                f"but {path.name} has {part.format}. Put each movie in a folder of its own."
            )
    return kept, [path for path in parts if path not in kept]


def _gaps(paths: list[Path], parts: dict[Path, Planes]) -> list[str]:
    """A notice where the files' numbers skip some."""
    rows = [[int(n[:15]) for n in re.findall(r"\d+", stem(path))] for path in paths]
    width = max(map(len, rows))
    if len({family(path) for path in paths}) > 1 or not width or min(map(len, rows)) < width - 1:
        return []
    first = int(min(row[-1] for row in rows if len(row) == width) == 2)  # a first part has no number, and is 0 or 1
    numbers = np.array([row + [first] * (width - len(row)) for row in rows])
    steps = np.diff(max((np.unique(column) for column in numbers.T), key=len))
    # Numbers with no regular step are times of day or the like.
    if not len(steps) or (len(steps) > 3 and np.mean(steps == steps.min()) < 0.5):
        return []
    step = steps.min() if len(steps) > 2 else 1
    missing = int(np.sum(steps // step - 1))
    if not 0 < missing <= 10 * len(paths):
        return []
    each = max(part.sizes["time"] for part in parts.values())
    return [f"The files' numbering skips {missing}, so {'about ' * (each > 1)}{missing * each} frame(s) are missing."]


def _one_pixel(parts: dict[Path, Planes]) -> StatedPixel:
    """Return the pixel that the files state. Those that state different ones are no parts of one movie."""
    stated = {path: part.pixel for path, part in parts.items() if part.pixel.width_nm}
    first, pixel = next(iter(stated.items()), (Path(), StatedPixel()))
    for path, other in stated.items():
        if aspect_of(pixel.width_nm, other.width_nm) != 1 or aspect_of(pixel.aspect, other.aspect) != 1:
            sizes = [f"{each.width_nm:g} × {each.height_nm or each.width_nm:g} nm" for each in (pixel, other)]
            raise InputError(
                f"The files in {path.parent} differ in pixel size: {first.name} has {sizes[0]}, but {path.name} has "
                f"{sizes[1]}. Give them one by one, or put each movie in a folder of its own."
            )
    return pixel


def _joined(parts: dict[Path, Planes], notices: list[str]) -> Planes:
    first = next(iter(parts.values()))
    marked = named_choices(list(parts), first.sizes)
    files: list[Path] = []
    lengths: Counter[tuple[int, ...]] = Counter()
    tables = []
    for i, part in enumerate(parts.values()):
        table, key = part.table.copy(), tuple(int(index[i]) for index in marked.values())
        table["file"] += len(files)
        table["time"] += lengths[key]
        for choice, index in zip(marked, key, strict=True):
            table[choice] = index
        lengths[key] += part.sizes["time"]
        check_limits((lengths[key], 1, 1))
        files += part.files
        tables.append(table)
        notices += part.notices
    sizes = {**first.sizes, **{c: int(index.max()) + 1 for c, index in marked.items()}, "time": max(lengths.values())}
    dialect = f"folder of {first.dialect} files" if len(parts) > 1 else first.dialect
    facts = () if marked else first.facts
    told = tuple(dict.fromkeys(notices))[:12]
    return Planes(dialect, tuple(files), first.format, np.concatenate(tables), sizes, _one_pixel(parts), told, facts)

"""A folder of results: written whole or not at all, and never at the cost of an input or of an earlier run's files."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import count
from pathlib import Path

from ..errors import InputError
from ..report import Report
from .atomic import check_targets, finish_renames, staged
from .names import REPORT
from .reading.report import load_report
from .saving.report import write_report

Writer = Callable[[Path], object]


def check_folder(
    folder: Path, names: Iterable[str], inputs: Collection[Path], *, overwrite: bool, replaced: Collection[str] = ()
) -> None:
    """Refuse a folder where writing these files, or a report, would lose something. The `replaced` ones may go."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but results go in a folder. Choose another name.")
    if folder.is_dir() and any(source.is_dir() and folder.samefile(source) for source in inputs):
        raise InputError(f"{folder} is the movie itself, and results there would be read as frames. Choose another.")
    finish_renames(folder)
    for name in (*names, REPORT):
        check_targets([folder / name], inputs, overwrite=overwrite or name in replaced)


def save_folder(
    folder: Path,
    writers: Mapping[str, Writer],
    report_of: Callable[[], Report],
    inputs: Collection[Path],
    *,
    overwrite: bool,
    request: str | None = None,
    replaced: Collection[str] = (),
    moved: Mapping[str, Path] | None = None,
) -> list[Path]:
    """Write each file by its name, and return the paths. The report comes last, so it vouches for those it lists.

    A followed movie's earlier results are `replaced` unasked, and not kept, unless they are `moved` to another path.
    """
    check_folder(folder, writers, inputs, overwrite=overwrite, replaced=replaced)
    paths = [folder / name for name in (*writers, REPORT)]
    with staged(folder) as staging:
        for name, write in writers.items():
            write(staging.path_for(folder / name))
        write_report(staging.path_for(folder / REPORT), report_of(), files=list(writers), request=request)
        # Another run may have written there since the start.
        check_folder(folder, writers, inputs, overwrite=overwrite, replaced=replaced)
        # An earlier run's other files would pass for this one's, so they go, with the report that describes them.
        outdated = _outdated(folder, writers, inputs)
        staging.dropped = [path for path in outdated if path.name in replaced]
        if others := [path for path in outdated if path.name not in replaced]:
            staging.set_aside = {path: _unused_name(path) for path in (folder / REPORT, *others)}
        staging.set_aside |= {folder / name: path for name, path in (moved or {}).items() if (folder / name).exists()}
    return paths


def unused_folder(parent: Path, name: str) -> Path:
    """Return `parent` if it is empty, or else a folder in it that doesn't exist yet."""
    if not parent.is_dir() or all(path.name.startswith(".") for path in parent.iterdir()):
        return parent
    names = (f"{name}_{number}" if number > 1 else name for number in count(1))
    return next(parent / name for name in names if not (parent / name).exists())


def _outdated(folder: Path, names: Collection[str], inputs: Collection[Path]) -> list[Path]:
    """Return an earlier run's files that this one doesn't replace."""
    try:
        earlier = load_report(folder / REPORT)
    except InputError:
        return []
    paths = [folder / name for name in earlier.files if name not in (*names, REPORT) and Path(name).name == name]
    return [p for p in paths if p.is_file() and not any(source.exists() and p.samefile(source) for source in inputs)]


def _unused_name(path: Path) -> Path:
    number = 1
    while (candidate := path.with_name(f"{path.stem}.earlier{number}{path.suffix}")).exists():
        number += 1
    return candidate

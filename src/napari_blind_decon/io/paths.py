"""Paths as results record them: relative to the results, and without the name of the person who made them."""

from __future__ import annotations

import getpass
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..settings import Settings, specs

HOME = "~"
PERSON = "*"  # stands for a folder that is named after someone
FOLDERS_OF_HOMES = ("home", "users")
FILE_SETTINGS = tuple(spec.name for spec in specs(*Settings.model_fields) if spec.unit == "file")
FISTA_WORDS = ("gaussian", "recovered")
_RECORDED_STARTS = ("./", "../", f"{HOME}/")


def named_files(settings: Settings) -> dict[str, str]:
    """Return the settings that name a file or a folder, with their values."""
    names = list(FILE_SETTINGS)
    if settings.fista and names_a_file(settings.fista):
        names.append("fista")
    return {name: getattr(settings, name) for name in names if getattr(settings, name)}


def names_a_file(choice: str) -> bool:
    """Return whether FISTA's choice of PSF is a file, and not a word or a width."""
    return Path(choice).is_absolute() or (choice not in FISTA_WORDS and os.path.lexists(choice))


def recorded_path(path: str, folder: Path) -> str:
    """Return the way from a folder of results to a file, with forward slashes.

    A way into the home folder starts at "~". Any other folder that is named after a person becomes "*".
    """
    target = _real(Path(path))
    folder = Path(os.path.realpath(folder))
    home = _home()
    if home and target.is_relative_to(home) and not folder.is_relative_to(home):
        return "/".join([HOME, *_anonymous(target, home)])
    for steps_up, ancestor in enumerate((folder, *folder.parents)):
        if target.is_relative_to(ancestor):
            start = [".."] * steps_up or ["."]
            return "/".join([*start, *(_anonymous(target, ancestor) or [""])])
    drive = Path(target.anchor)  # no relative path leads to another of Windows' drives
    if any(name.casefold() in target.anchor.casefold() for name in _own_names()):
        return f"./{target.name}"
    return drive.joinpath(*_anonymous(target, drive)).as_posix()


def found_path(recorded: str, folder: Path) -> str:
    """Return the absolute path that `recorded_path` stands for. Any other text comes back as it is."""
    parts = Path(recorded).parts
    if recorded.startswith(f"{HOME}/"):
        place, parts = _home() or folder, parts[1:]
    elif recorded.startswith(_RECORDED_STARTS) or (Path(recorded).is_absolute() and PERSON in parts):
        place = Path(os.path.realpath(folder))
    else:
        return recorded
    for depth, part in enumerate(parts, 1):
        name = _person(place, parts[depth:]) if part == PERSON else part
        place = Path(os.path.normpath(place / name))
    return str(place)


def file_name_in(path: str) -> str:
    """Return the last part of a path that any system may have written."""
    return re.split(r"[/\\]", path.rstrip("/\\"))[-1]


class Redactor:
    """Shortens the paths in a text, such as an error's, by the folders that are known to lead to its files."""

    def __init__(self, files: Iterable[str | Path]) -> None:
        given = [Path(file) for file in files]
        spellings = {spelling for file in given for spelling in (file, file.absolute(), _real(file))}
        folders = {folder for file in spellings for folder in file.parents}
        home = _home()
        homes = {home, Path.home()} if home else set()
        self._folders = _any_of((folder for folder in folders | homes if folder.name), r"[/\\]+")
        self._homes = _any_of(homes, r"(?![\w/\\])")

    def __call__(self, text: str) -> str:
        return self._folders.sub("", self._homes.sub(HOME, text))


def _any_of(folders: Iterable[Path], ending: str) -> re.Pattern[str]:
    """Return a pattern for the longest of the folders at the start of a path, whichever way its slashes lean."""
    longest_first = sorted(map(str, folders), key=len, reverse=True)
    patterns = [r"[/\\]+".join(map(re.escape, re.split(r"[/\\]+", folder))) for folder in longest_first]
    return re.compile(rf"(?<![\w/\\.])(?:{'|'.join(patterns) or '(?!)'}){ending}")


def _real(path: Path) -> Path:
    """Follow the links among a file's folders, as ".." does. The file keeps its own name, even if it is a link."""
    if path.name in ("", ".."):
        return Path(os.path.realpath(path))
    return Path(os.path.realpath(path.parent), path.name)


def _home() -> Path | None:
    """Return the home folder, unless the account has none of its own."""
    with suppress(RuntimeError):
        home = Path(os.path.realpath(Path.home()))
        return home if home.name else None
    return None


def _own_names() -> list[str]:
    home = _home()
    names = [home.name] if home else []
    with suppress(OSError, KeyError, ImportError):  # the account has no name
        names.append(getpass.getuser())
    return names


def _anonymous(target: Path, ancestor: Path) -> list[str]:
    """Return the names that lead down from an ancestor to the target."""
    own = {name.casefold() for name in _own_names()}
    names = []
    for step in (target, *target.parents)[: len(target.parts) - len(ancestor.parts)]:
        is_a_home = step.parent.name.casefold() in FOLDERS_OF_HOMES and step.is_dir()
        is_personal = is_a_home or step.name.casefold() in own
        names.append(PERSON if is_personal else step.name)
    return names[::-1]


def _person(place: Path, rest: tuple[str, ...]) -> str:
    """Return the name of the folder in `place` that holds the rest of a path: one's own, or else the only one."""
    own = {name.casefold() for name in _own_names()}
    holds_homes = place.name.casefold() in FOLDERS_OF_HOMES
    below = rest[: rest.index(PERSON)] if PERSON in rest else rest
    names = []
    with suppress(OSError, ValueError):
        names = [each.name for each in place.iterdir() if holds_homes or each.name.casefold() in own]
    holding = [name for name in names if os.path.lexists(place.joinpath(name, *below))]
    candidates = [name for name in holding if name.casefold() in own] or holding
    return candidates[0] if len(candidates) == 1 else PERSON

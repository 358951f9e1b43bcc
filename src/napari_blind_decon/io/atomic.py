"""Writing files so that they appear whole or not at all, and never in place of what must be kept."""

from __future__ import annotations

import os
import platform
import re
import secrets
import time
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from ..errors import BlindDeconError, InputError, OutputError
from .renames import LIST_SUFFIX, SPARE_SUFFIX, Renames

LONGEST_PAUSE, LONGEST_RENAMING = 7 * 86_400, 60  # seconds
_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_PARTIAL = re.compile(r"\..+\.(?P<host>[0-9a-f]{8})(-(?P<process>\d+)-[0-9a-f]{8})?\.partial")
_LISTING = re.compile(r"\.(?P<host>[0-9a-f]{8})-(?P<process>\d{1,10})-[0-9a-f]{8}" + re.escape(LIST_SUFFIX))


def check_targets(targets: Iterable[Path], inputs: Collection[Path], *, overwrite: bool) -> None:
    """Refuse to replace an input at all, and anything else unasked."""
    for target in targets:
        if not target.exists():
            continue
        if any(source.exists() and target.samefile(source) for source in inputs):
            raise InputError(f"{target} is an input of this run, and is never overwritten. Write somewhere else.")
        if target.is_dir():
            raise InputError(f"{target} is a folder, where a file has to go. Write somewhere else.")
        if not overwrite:
            raise InputError(f"{target} exists already. Write somewhere else, or ask to replace it (--overwrite).")


def _token() -> str:
    return f"{_HOST}-{os.getpid()}-{secrets.token_hex(4)}"


def hidden_name(target: Path) -> Path:
    """Return a name beside the target for a file in the making. The next run removes it if this process is killed."""
    return target.with_name(f".{target.name}.{_token()}.partial")


class Staging:
    """Files in the making. Each has a hidden name beside its target, so that a rename finishes it."""

    def __init__(self) -> None:
        self.files: dict[Path, Path] = {}
        self.set_aside: dict[Path, Path] = {}  # earlier files, and the names under which they are kept
        self.dropped: list[Path] = []  # earlier files that go, with nothing in their place
        self._token = _token()

    def path_for(self, target: Path) -> Path:
        self.files[target] = hidden_name(target)
        return self.files[target]

    def commit(self) -> None:
        """Give every file its name, or else put everything back as it was."""
        for partial in self.files.values():  # a full disk may show only now
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        # The last file vouches for the others, so its earlier version goes first. A lone file needs no way back.
        replaced = [
            path for path in (*reversed(self.files), *self.dropped) if path.exists() and path not in self.set_aside
        ]
        spares = [(path, path.with_name(f".{path.name}.{self._token}{SPARE_SUFFIX}")) for path in replaced]
        namings = [(partial, target) for target, partial in self.files.items()]
        steps = [*self.set_aside.items(), *(spares if len(self.files) > 1 or self.dropped else []), *namings]
        if steps:
            Renames(steps).carry_out(steps[-1][1].with_name(f".{self._token}{LIST_SUFFIX}"))


def finish_renames(folder: Path) -> None:
    """Finish the saving of a process that was killed among its last renames, when all its files were complete."""
    for listing in _matching(folder, f".*{LIST_SUFFIX}"):
        with suppress(OSError, OverflowError):
            if not (name := _LISTING.fullmatch(listing.name)):
                continue
            has_ended = name["host"] == _HOST and not psutil.pid_exists(int(name["process"]))
            if has_ended or time.time() - listing.stat().st_mtime > LONGEST_RENAMING:
                Renames.listed_in(listing).finish()
                listing.unlink()


def _matching(folder: Path, pattern: str) -> list[Path]:
    with suppress(OSError):
        return list(folder.glob(pattern))
    return []


def remove_leftovers(folder: Path) -> None:
    """Remove files in the making whose process was killed. Of one on another machine, only the file's age tells."""
    finish_renames(folder)
    if any(_LISTING.fullmatch(path.name) for path in _matching(folder, f".*{LIST_SUFFIX}")):
        return  # its files are still needed
    for path in _matching(folder, ".*.partial"):
        with suppress(OSError):
            if not (name := _PARTIAL.fullmatch(path.name)):
                continue
            if name["host"] == _HOST and name["process"]:
                is_left = not psutil.pid_exists(int(name["process"]))
            else:  # the first releases named no process
                is_left = not name["process"] or time.time() - path.stat().st_mtime > LONGEST_PAUSE
            if is_left:
                path.unlink()


@contextmanager
def staged(folder: Path) -> Iterator[Staging]:
    """Stage files in `folder`. They take their names, in the order asked for, only if the block ends well."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    staging = Staging()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        remove_leftovers(folder)
        yield staging
        staging.commit()
    except BlindDeconError:
        raise
    except OSError as error:
        raise OutputError(
            f"The results can't be written to {folder} ({error.strerror or error}). "
            "Check that the disk has room, that the folder may be written to, and that no program has its files open."
        ) from error
    finally:
        for partial in staging.files.values():
            with suppress(OSError):
                partial.unlink()
        for path in created:
            with suppress(OSError):  # not empty, if all went well
                path.rmdir()


@contextmanager
def replacing(target: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """Stage one file that the user has named, and so agreed to replace."""
    check_targets([target], inputs, overwrite=True)
    with staged(target.parent) as staging:
        yield staging.path_for(target)

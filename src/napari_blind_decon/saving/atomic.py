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

LONGEST_PAUSE = 7 * 86_400  # seconds
_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_PARTIAL = re.compile(r"\..+\.(?P<host>[0-9a-f]{8})(-(?P<process>\d+)-[0-9a-f]{8})?\.partial")
_IN_USE, PATIENCE = (5, 32), (0.05, 0.2, 0.5, 1.0)  # Windows' codes for a file that is open, and seconds to wait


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


class Staging:
    """Files in the making. Each has a hidden name beside its target, so that a rename finishes it."""

    def __init__(self) -> None:
        self.files: dict[Path, Path] = {}
        self.set_aside: dict[Path, Path] = {}  # earlier files, and the names under which they are kept
        self._token = f"{_HOST}-{os.getpid()}-{secrets.token_hex(4)}"

    def path_for(self, target: Path) -> Path:
        self.files[target] = target.with_name(f".{target.name}.{self._token}.partial")
        return self.files[target]

    def commit(self) -> None:
        """Give every file its name, or else put everything back as it was."""
        for partial in self.files.values():  # a full disk may show only now
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        # The last file vouches for the others, so its earlier version goes first. A lone file needs no way back.
        replaced = [path for path in reversed(self.files) if path.exists() and path not in self.set_aside]
        spare = {
            path: path.with_name(f".{path.name}.{self._token}.earlier") for path in replaced * (len(self.files) > 1)
        }
        done: list[tuple[Path, Path]] = []
        try:
            for old, new in (*self.set_aside.items(), *spare.items(), *((b, a) for a, b in self.files.items())):
                _rename(old, new)
                done.append((old, new))
        except BaseException:
            for old, new in reversed(done):
                with suppress(OSError):
                    _rename(new, old)
            raise
        for path in spare.values():
            with suppress(OSError):
                path.unlink()


def _rename(old: Path, new: Path) -> None:
    """Windows renames no file that is open, and its virus scanner opens each new one for a moment."""
    for seconds in (*PATIENCE, None):
        try:
            old.replace(new)
            return
        except OSError as error:
            if seconds is None or getattr(error, "winerror", None) not in _IN_USE:
                raise
            time.sleep(seconds)


def remove_leftovers(folder: Path) -> None:
    """Files in the making whose process was killed. Of one on another machine, only the file's age tells."""
    for path in folder.glob(".*.partial"):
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

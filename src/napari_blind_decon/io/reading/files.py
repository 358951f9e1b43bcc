"""What the readers of all formats share: a file that parsers can't be misled by, and plain errors."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from ...errors import BlindDeconError, InputError, Unreachable
from .sharing import open_shared


class SourceFile(io.BufferedReader):
    """A file for parsers. No damaged header makes it fail, so whatever `OSError` it raises is the machine's.

    It never allocates more than the file holds, nor seeks far beyond that.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(_Disk(str(path), opener=open_shared))
        self.size = os.fstat(self.fileno()).st_size

    def seek(self, offset: int, whence: int = 0, /) -> int:
        target = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self.tell(), io.SEEK_END: self.size}[whence]
        if not 0 <= target < self.size + 2**40:
            raise ValueError("a header points outside the file")
        return super().seek(target)

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(None if size is None else min(size, self.size))

    def read_at(self, start: int, size: int) -> bytes:
        """Return the bytes from `start` on. They are fewer, or none, where the file ends."""
        self.seek(min(max(start, 0), self.size))
        return self.read(max(size, 0))

    @contextmanager
    def vouched(self) -> Iterator[None]:
        """Raise a failed read at the end, since parsers take one for damage, or for the file's end, and go on."""
        try:
            yield
        finally:
            if failure := getattr(self.raw, "failure", None):
                raise failure


class _Disk(io.FileIO):
    failure: OSError | None = None

    def readinto(self, buffer: Any, /) -> int:
        try:
            return self.fetch(buffer)
        except OSError as error:
            self.failure = error
            raise

    fetch = io.FileIO.readinto


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever reading the file raises into an error that names it, and the cause."""
    try:
        if path.stat().st_size == 0:
            raise InputError(f"{path} is empty (0 bytes). Copy it again from where it was recorded.")
        yield
    except (BlindDeconError, MemoryError):
        raise
    except FileNotFoundError:
        kind = InputError if os.path.isdir(path.parent) else Unreachable  # noqa: PTH112 (this one never raises)
        raise kind(f"{path} does not exist. Check the name, and that its drive is connected.") from None
    except PermissionError:
        raise Unreachable(f"{path} may not be read. Check its permissions, and that no program locks it.") from None
    except Exception as error:  # a damaged file can make a parser or a codec raise anything
        if isinstance(error, OSError) and not is_damage(error):
            remedy = "The file itself may be sound: check its drive or the network, and try again."
            raise Unreachable(f"{path} can't be read ({error.strerror}). {remedy}") from error
        cause = f"{type(error).__name__}: {str(error)[:120]}"
        raise InputError(f"{path} is damaged ({cause}). Copy it again, or use only the frames before.") from error


def is_damage(error: Exception) -> bool:
    """Return whether the file's content raised the error, and not the machine."""
    if isinstance(error, OSError):
        return error.errno is None  # any number counts, since Windows calls a dropped share an invalid argument
    return not isinstance(error, MemoryError | Unreachable)


def open_text(path: Path) -> IO[str]:
    """Open a text file in whichever form of Unicode it has. Spreadsheets and Windows's programs may write UTF-16."""
    with path.open("rb") as file:
        return path.open(encoding=json.detect_encoding(file.read(4)), errors="replace")


def library(module: str, kind: str) -> Any:
    """Return a module of the extra "formats". If it is absent, the error says what this `kind` of file needs."""
    try:
        return import_module(module)
    except ImportError:
        name = module.split(".")[0]
        raise InputError(f"{kind} files need {name}. Install it: pip install {name}") from None

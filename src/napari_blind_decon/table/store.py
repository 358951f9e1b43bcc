"""A table of any length: in memory while it is short, and else in a temporary file."""

from __future__ import annotations

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any

import numpy as np

from ..errors import OutputError
from ..progress import carry_on

CHUNK_ROWS = 2**16
MEMORY_ROWS = 2**17


class _Spool:
    """A temporary file of rows, which lasts as long as any table needs it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        with _room_needed():
            self.file: IO[bytes] = tempfile.TemporaryFile(prefix="blind-decon-")  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def write(self, start: int, parts: list[np.ndarray]) -> None:
        with _room_needed(), self.lock:
            self.file.seek(start * parts[0].dtype.itemsize)
            self.file.writelines(part.tobytes() for part in parts)
            self.file.flush()


@contextmanager
def _room_needed() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"The table can't be kept in {tempfile.gettempdir()} ({error.strerror}). "
            "Make room there, or set TMPDIR to another disk."
        ) from error


class Table:
    """Rows of one dtype, in order of frame. It never changes, and is safe to read from several threads."""

    def __init__(self, parts: Iterable[np.ndarray], dtype: np.dtype) -> None:
        self.dtype = dtype
        self._length = 0
        self._spool: _Spool | None = None
        self._rows = np.empty(0, dtype)
        self._add(parts)

    @classmethod
    def of(cls, rows: np.ndarray) -> Table:
        return cls([rows], rows.dtype)

    def extended(self, rows: np.ndarray) -> Table:
        """Return the table with more rows, at the cost of those alone. The two share a file, so do that only once."""
        longer = Table([], self.dtype)
        vars(longer).update(_length=self._length, _spool=self._spool, _rows=self._rows)
        Table._add(longer, [rows])
        return longer

    def _add(self, parts: Iterable[np.ndarray]) -> None:
        held = [self._rows]
        for part in parts:
            held.append(part)
            self._length += len(part)
            if self._length > MEMORY_ROWS:
                self._spool = self._spool or _Spool()
                self._spool.write(self._length - sum(map(len, held)), held)
                held = [np.empty(0, self.dtype)]
        self._rows = np.concatenate(held)

    def __len__(self) -> int:
        return self._length

    def __reduce__(self) -> tuple[Any, ...]:
        return Table.of, (self.rows(0, len(self)),)

    @cached_property
    def array(self) -> np.ndarray:
        """Return all rows. Those of a long table are mapped from its file, which writing to them leaves as it is."""
        if self._spool is None:
            return self._rows
        with self._spool.lock:
            return np.memmap(self._spool.file, self.dtype, "c", shape=len(self))

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Return a copy of some rows. It is read and not mapped, since mapped pages would count as our memory."""
        if self._spool is None:
            return self._rows[start:stop].copy()
        size = max(min(stop, len(self)) - start, 0) * self.dtype.itemsize
        with self._spool.lock:
            self._spool.file.seek(start * self.dtype.itemsize)
            return np.frombuffer(bytearray(self._spool.file.read(size)), self.dtype)

    def chunks(self, check: Callable[[], None] = carry_on) -> Iterator[np.ndarray]:
        for start in range(0, len(self), CHUNK_ROWS):
            check()
            yield self.rows(start, start + CHUNK_ROWS)

    def mapped(self, change: Callable[[np.ndarray], np.ndarray], check: Callable[[], None] = carry_on) -> Table:
        """Return the table of what `change` makes of each chunk. It may alter the rows that it is given."""
        return Table(map(change, self.chunks(check)), self.dtype)

    def sample(self, most: int = CHUNK_ROWS) -> np.ndarray:
        """Return up to about so many rows, evenly from all over."""
        step = -(-len(self) // most)
        return np.concatenate([self.rows(0, 0), *(chunk[::step].copy() for chunk in self.chunks())])

    def runs(self, count: int, length: int) -> list[np.ndarray]:
        """Return up to `count` runs of consecutive rows, from all over."""
        count = min(count, -(-len(self) // length))
        return [
            self.rows(at, at + length) for at in np.linspace(0, len(self), count, endpoint=False).astype(int).tolist()
        ]

"""molecules.csv while it gains rows. It is whole at any time, and an update costs only its new rows.

Two copies take turns. The hidden one gets the rows that it lacks, and then changes places with the one that shows.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...table.store import Table
from .table import write_table


class _Copy(NamedTuple):
    """What a copy held when it was written. One that has changed since, as by a spreadsheet, is written anew."""

    rows: int
    size: int
    modified: int
    pixel_size_nm: float

    @classmethod
    def of(cls, path: Path, rows: int, pixel_size_nm: float) -> _Copy:
        status = path.stat()
        return cls(rows, status.st_size, status.st_mtime_ns, pixel_size_nm)


class GrowingTableFile:
    def __init__(self, hidden: Path) -> None:
        self.hidden = hidden  # where the caller must put the copy that it replaces
        self._copies: list[_Copy] = []  # the last two

    def write(self, path: Path, table: Table, pixel_size_nm: float) -> None:
        """Make a file of the whole table, from the hidden copy if that is as it was left."""
        start = 0
        if self.hidden.exists():
            self.hidden.replace(path)
            start = next((copy.rows for copy in self._copies if copy == _Copy.of(path, copy.rows, pixel_size_nm)), 0)
        write_table(path, table, pixel_size_nm, start=start)
        self._copies = [*self._copies[-1:], _Copy.of(path, len(table), pixel_size_nm)]

    def close(self) -> None:
        with suppress(OSError):
            self.hidden.unlink()

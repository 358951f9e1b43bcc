"""Renames that belong together. Their list goes to the disk first, so that a killed process's can be finished."""

from __future__ import annotations

import json
import os
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_IN_USE, PATIENCE = (5, 32), (0.05, 0.2, 0.5, 1.0)  # Windows' codes for a file that is open, and seconds to wait
LIST_SUFFIX, SPARE_SUFFIX = ".renames", ".earlier"
MOST_LIST_BYTES = 2**20


@dataclass(frozen=True)
class Renames:
    """The steps, as pairs of an old and a new path in one folder.

    The last step's new name is absent from the first step until the end, and so tells whether the folder is whole.
    A file that is replaced waits under a hidden, spare name, and is deleted at the end.
    """

    steps: list[tuple[Path, Path]]

    @classmethod
    def listed_in(cls, listing: Path) -> Renames:
        """Read a list. One that is cut off, or names anything outside its folder, has no steps."""
        with listing.open("rb") as file, suppress(ValueError, TypeError, RecursionError):
            pairs = json.loads(file.read(MOST_LIST_BYTES))
            if not any(".." in pair for pair in pairs):
                return cls([(listing.with_name(old), listing.with_name(new)) for old, new in pairs])
        return cls([])

    def carry_out(self, listing: Path) -> None:
        """Take every step, or else put everything back as it was."""
        done: list[tuple[Path, Path]] = []
        try:
            if len(self.steps) > 1:
                self._write(listing)
            for old, new in self.steps:
                _rename(old, new)
                done.append((old, new))
        except BaseException:
            for old, new in reversed(done):
                with suppress(OSError):
                    _rename(new, old)
            raise
        else:
            self._delete_spares()
        finally:
            with suppress(OSError):
                listing.unlink()

    def finish(self) -> None:
        """Take the steps that a killed process had yet to take. None of them replaces a file."""
        if not self.steps:
            return
        last_name = self.steps[-1][1]
        if not last_name.exists():
            for old, new in self.steps:
                if old.exists() and not new.exists():
                    _rename(old, new)
        if last_name.exists():
            self._delete_spares()

    def _write(self, listing: Path) -> None:
        with listing.open("w", encoding="ascii") as file:
            json.dump([(old.name, new.name) for old, new in self.steps], file)
            file.flush()
            os.fsync(file.fileno())

    def _delete_spares(self) -> None:
        for _, new in self.steps:
            if new.name.startswith(".") and new.suffix == SPARE_SUFFIX:
                with suppress(OSError):
                    new.unlink()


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

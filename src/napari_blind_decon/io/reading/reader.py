"""What the reader of any file format provides."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from ...stack import LazyStack

CHOICES = ("position", "plane", "channel")
LETTERS = {"time": "T", "position": "P", "plane": "Z", "channel": "C"}
# The notice for a file with no time axis, by the axis that stands in for it.
TAKEN_AS_TIME = {name: f"The file calls its stack axis {name!r}; it is taken as time." for name in CHOICES}


class Reader(Protocol):
    """A file or folder whose metadata has been read, but none of its frames."""

    @property
    def format(self) -> str:
        """Return the format's name, for users."""

    @property
    def sizes(self) -> Mapping[str, int]:
        """Return the lengths that "time" and each of CHOICES should have."""

    @property
    def letters(self) -> Mapping[str, str]:
        """Return what the file calls each axis longer than 1, in its order: T, C, Z, P, or Q where it doesn't say."""

    @property
    def pixel_size_nm(self) -> float | None: ...

    @property
    def files(self) -> tuple[Path, ...]:
        """Return every file that is read."""

    def present(self) -> list[dict[str, int]]:
        """Return each combination of CHOICES that has frames. An interrupted recording may lack some."""

    def frames(self, choice: Mapping[str, int]) -> LazyStack:
        """Return the frames of a combination that is present, with their pixel size, files and notices."""


def missing_frames(found: int, expected: int) -> list[str]:
    """Return a notice if fewer frames were found than expected."""
    if found >= expected:
        return []
    causes = "a file is cut off or absent, or the acquisition was stopped"
    return [f"{expected - found} of {expected} frames are missing: {causes}."]

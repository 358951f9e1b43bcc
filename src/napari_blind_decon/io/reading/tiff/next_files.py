"""Finding the next file of a recording that is being written."""

from __future__ import annotations

import re
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from natsort import natsort_keygen, ns

from .folder import tiffs_in
from .names import family, marks_of, stem

LISTING_SECONDS = 1.0  # at least, between two listings of a folder
LISTING_SHARE = 0.1  # of the time, that listing a large one may take
_NUMBERS = re.compile(r"(\d+)")
_natural = natsort_keygen(stem, ns.IGNORECASE)


class FolderOrder:
    """The files that a folder gains, in the order of their names, as far as they belong to one movie.

    A counter in the names tells the next one at a cost that doesn't grow. Only where that fails is the folder listed.
    """

    def __init__(self, own: Sequence[Path], *, has_others: bool) -> None:
        """`own` are the movie's files so far. `has_others` says that the folder has other channels or positions."""
        self._first, self._has_others = own[0], has_others
        numbers = [_NUMBERS.findall(stem(path)) for path in own]
        self._fixed = {i: same[0] for i, same in enumerate(zip(*numbers, strict=False)) if len(set(same)) == 1}
        self._listed: deque[Path] = deque()
        self._due = 0.0

    def after(self, current: Path) -> Path | None:
        if (counted := self._counted_on(current)) is not None and counted.is_file():
            self._due = max(self._due, time.monotonic() + LISTING_SECONDS)
            return counted
        while self._listed and _natural(self._listed[0]) <= _natural(current):
            self._listed.popleft()
        if not self._listed and (began := time.monotonic()) >= self._due:
            last = _natural(current)
            later = (path for path in tiffs_in(current.parent) if _natural(path) > last)
            self._listed = deque(sorted(filter(self._belongs, later), key=_natural))
            self._due = began + max(LISTING_SECONDS, (time.monotonic() - began) / LISTING_SHARE)
        return self._listed[0] if self._listed else None

    def _counted_on(self, current: Path) -> Path | None:
        """Return the name in which the last number that varies is one higher."""
        parts = _NUMBERS.split(current.stem)
        varying = [2 * i + 1 for i in range(len(parts) // 2) if i not in self._fixed]
        if not varying:
            return None
        parts[varying[-1]] = str(int(parts[varying[-1]]) + 1).zfill(len(parts[varying[-1]]))
        return current.with_stem("".join(parts))

    def _belongs(self, path: Path) -> bool:
        """A date or an hour in the names may move on, unless such a number tells the folder's channels apart."""
        if family(path) != family(self._first):
            return False
        numbers = dict(enumerate(_NUMBERS.findall(stem(path))))
        if self._has_others and not self._fixed.items() <= numbers.items():
            return False
        own, first = marks_of(stem(path)), marks_of(stem(self._first))
        return all(own.get(choice) == label for choice, label in first.items() if self._is_fixed(label))

    def _is_fixed(self, label: str) -> bool:
        """Return whether a mark stays the same. One such as `p12` may also be what counts the frames."""
        return not label.isdecimal() or label in self._fixed.values()

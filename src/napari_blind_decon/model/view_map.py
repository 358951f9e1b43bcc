"""Where a place in the first view lies in the second."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .psf import monomials

POWERS = np.array(sorted((p for p in np.ndindex(4, 4) if sum(p) <= 3), key=lambda p: (sum(p), -p[0])))  # 1, y, x, …


@dataclass(frozen=True, eq=False)
class ViewMap:
    """A polynomial of (place − `centre`) / `reach`, with `terms` for the first POWERS. Places are (y, x)."""

    terms: np.ndarray
    centre: np.ndarray
    reach: float

    def __call__(self, places: np.ndarray) -> np.ndarray:
        return monomials((places - self.centre) / self.reach, POWERS[: len(self.terms)]) @ self.terms

    @property
    def matrix(self) -> np.ndarray:
        """How a small step at the centre is mapped."""
        return self.terms[1:3].T / self.reach

    @property
    def is_mirrored(self) -> bool:
        return bool(np.linalg.det(self.matrix) < 0)

    @property
    def degree(self) -> int:
        return len(self.terms) // 3  # 3, 6 or 10 terms

    def back(self, places: np.ndarray) -> np.ndarray:
        found, inverse = np.broadcast_to(self.centre, places.shape), np.linalg.inv(self.matrix)
        for _ in range(6):
            found = found + (places - self(found)) @ inverse.T
        return found

    def moved(self, first: np.ndarray, second: np.ndarray) -> ViewMap:
        """Return the map for coordinates to which so much is added in each view."""
        terms = self.terms.copy()
        terms[0] += second
        return replace(self, terms=terms, centre=self.centre + first)

"""Zernike polynomials by Noll's index, each of unit RMS over the pupil."""

from __future__ import annotations

import numpy as np
from scipy import special

FIRST, LAST = 5, 22  # those before are a molecule's own position and depth
INDICES = range(FIRST, LAST + 1)
SPHERICAL = INDICES.index(11)  # that term's place among them
_FAMILIES = {0: "spherical", 1: "coma", 2: "astigmatism", 3: "trefoil", 4: "quadrafoil", 5: "pentafoil"}


def orders(noll: int) -> tuple[int, int]:
    """Return a term's radial and azimuthal order."""
    listed = [(n, m) for n in range(8) for m in range(n % 2, n + 1, 2) for _ in range(1 + (m > 0))]
    return listed[noll - 1]


def zernike(noll: int, pupil: np.ndarray) -> np.ndarray:
    """Return a term's values at points x + iy of the unit disc. An even index goes with the cosine."""
    n, m = orders(noll)
    radial = special.eval_jacobi((n - m) // 2, 0, m, 2 * np.abs(pupil) ** 2 - 1) * np.sqrt((n + 1) * (1 + (m > 0)))
    return radial * ((pupil**m).imag if m and noll % 2 else (pupil**m).real)


def is_even(noll: int) -> bool:
    """Return whether a term is the same at opposite points of the pupil. Such terms change sign with z."""
    return orders(noll)[1] % 2 == 0


def name_of(noll: int) -> str:
    n, m = orders(noll)
    family = "secondary " * (n > max(m, {0: 4, 1: 3}.get(m, 0))) + _FAMILIES[m]
    return family + ("" if not m else (" x", " y")[noll % 2] if m % 2 else (" upright", " oblique")[noll % 2])

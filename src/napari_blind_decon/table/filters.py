"""Keeping the molecules that lie within the settings' limits."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..settings import Settings, specs

FILTERS = {spec.name: spec.name.removeprefix("filter_") for spec in specs("filter")}  # each setting's field


def values_of(rows: np.ndarray, name: str, pixel_size_nm: float) -> np.ndarray:
    """Return a field in the unit of its filter."""
    if name not in (rows.dtype.names or ()):
        raise InputError("The table has no z to filter by. Fit z first, or drop that filter.")
    return rows[name] * pixel_size_nm if name in ("uncertainty", "sigma") else rows[name]


def is_filtered(settings: Settings) -> bool:
    return any(getattr(settings, setting) for setting in FILTERS)


def within_limits(rows: np.ndarray, settings: Settings) -> np.ndarray:
    assert settings.pixel_size is not None
    kept = np.ones(len(rows), bool)
    for setting, name in FILTERS.items():
        if limits := getattr(settings, setting):
            values = values_of(rows, name, settings.pixel_size)
            low, high = limits
            kept &= (values >= (-np.inf if low is None else low)) & (values < (np.inf if high is None else high))
    return rows[kept]

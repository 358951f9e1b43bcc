"""What a file says of the optics and the camera, by the names of the settings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..settings import specs

EMCCD = 2.0  # its excess noise
_SPECS = specs("na", "wavelength", "immersion_index", "excess_noise", "pixel_size", "z_step")


def plausible(facts: Mapping[str, Any]) -> dict[str, float]:
    """Without those that are absent, or placeholders such as 0 and −1."""
    found = {}
    for spec in _SPECS:
        try:
            value = float(facts.get(spec.name, "nan"))
        except (TypeError, ValueError):
            continue
        if (spec.low or 0) <= value <= (spec.high or 0):
            found[spec.name] = round(value, 6)
    return found

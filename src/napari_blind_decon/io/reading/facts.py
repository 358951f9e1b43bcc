"""What a file says of the optics and the camera, by the names of the settings."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ...settings import specs

EMCCD = 2.0  # its excess noise
_SPECS = specs("na", "wavelength", "immersion_index", "excess_noise", "pixel_size", "z_step")
_CONVENTIONAL = re.compile(r"conventional|normal|low noise", re.IGNORECASE)  # an EMCCD's other amplifier
# The refractive index of each immersion, by the words for it in objectives' names.
_IMMERSIONS = {r"water\w*|wi?": 1.333, r"sil(icone?)?": 1.406, r"glyc\w*": 1.47, r"oil": 1.518, r"air|dry": 1.0}


def is_multiplying(em_gain: Any, amplifier: str = "") -> bool:
    """Return whether a camera's EM gain was on. Only a camera that has one states it, as a number or as "Off"."""
    number = re.match(r"\s*(\d+(?:\.\d+)?)", str(em_gain))
    return number is not None and float(number[1]) > 1 and not _CONVENTIONAL.search(amplifier)


def plausible(facts: Mapping[str, Any]) -> dict[str, float]:
    """Return the facts without those that are absent, or placeholders such as 0 and −1.

    `immersion` may name the objective or its medium, and stands in for an index that is absent or left at 1.
    """
    found = {}
    for spec in _SPECS:
        try:
            value = float(facts.get(spec.name, "nan"))
        except (TypeError, ValueError):
            continue
        if (spec.low or 0) <= value <= (spec.high or 0):
            found[spec.name] = round(value, 6)
    stated, named = found.pop("immersion_index", None), _index_named(str(facts.get("immersion")))
    best_first = (named, stated) if stated == 1 else (stated, named)
    for index in best_first:
        if index is not None and index > found.get("na", 0):  # no aperture reaches its medium's index
            return found | {"immersion_index": index}
    return found


def _index_named(name: str) -> float | None:
    words = re.findall(r"[a-z]+", name.lower())
    indices = {index for pattern, index in _IMMERSIONS.items() if any(re.fullmatch(pattern, word) for word in words)}
    return indices.pop() if len(indices) == 1 else None

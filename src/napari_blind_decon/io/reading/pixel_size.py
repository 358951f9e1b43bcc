"""Pixel sizes in metadata, and the placeholders that only look like one.

pint isn't used for the units. It would add half a second to opening a file, and doesn't know "Microns" or "UM".
"""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import tifffile

_NANOMETRES = {
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1.0),
    **dict.fromkeys(("um", "μm", "μ", "micron", "micrometer", "micrometre", "mum"), 1e3),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e6),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e7),
    **dict.fromkeys(("m", "meter", "metre"), 1e9),
    **dict.fromkeys(("in", "inch", "inche"), 2.54e7),
    **dict.fromkeys(("å", "angstrom"), 0.1),
    "pm": 1e-3,
}
_TAG_UNITS = {2: "inch", 3: "cm"}
SAME_SIZE = 0.01  # two measurements of one pixel differ by less than this share


@dataclass(frozen=True)
class StatedPixel:
    """What a file says of its pixels."""

    width_nm: float | None = None
    height_nm: float | None = None
    notices: tuple[str, ...] = ()

    @property
    def aspect(self) -> float:
        return aspect_of(self.width_nm, self.height_nm)


def length_in_nanometres(size: Any, unit: Any) -> float | None:
    """Return the length in nm, or None where it is absent or its unit is unknown."""
    try:
        number = float(size)
    except (TypeError, ValueError):
        return None
    name = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(unit))  # as ImageJ writes µ
    name = unicodedata.normalize("NFKC", name.replace("Âµ", "µ")).strip().lower().removesuffix("s")
    nanometres = number * _NANOMETRES.get(name, math.nan)
    return float(f"{nanometres:.7g}") if 0 < nanometres < math.inf else None


def in_nanometres(size: Any, unit: Any) -> float | None:
    """Return a pixel's width in nm, or None where it is absent, a placeholder, or beyond any light microscope."""
    nanometres = length_in_nanometres(size, unit)
    if nanometres is None or not 1 < nanometres <= 100_000:
        return None
    is_placeholder = float(size) == 1 or abs(nanometres - 1000) < 1e-3  # one of any unit, or 1 µm
    return None if is_placeholder else nanometres


def aspect_of(width: float | None, height: float | None) -> float:
    """Return a pixel's height over its width. It is exactly 1 where they agree, or where either is unknown."""
    if width and height and not math.isclose(width, height, rel_tol=SAME_SIZE):
        return height / width
    return 1.0


def too_small(size: Any, unit: Any) -> tuple[str, ...]:
    """Return a notice where the number is right for µm, but the unit isn't."""
    nanometres = length_in_nanometres(size, unit)
    if nanometres is None or not 0.01 < nanometres < 1:
        return ()
    return (f"The file's pixel size of {nanometres:g} nm isn't used. If it means {nanometres:g} µm, give that.",)


def from_tags(tiff: tifffile.TiffFile) -> StatedPixel:
    """Return the pixel that Micro-Manager or MetaMorph states, or else the one in the resolution tags."""
    tags = tiff.pages.first.tags
    image = tags.valueof("MicroManagerMetadata")
    if isinstance(image, dict) and (key := next((k for k in ("PixelSizeUm", "PixelSize_um") if k in image), None)):
        return StatedPixel(in_nanometres(image[key], "um"))
    if (calibrated := _from_metamorph(tiff)).width_nm:
        return calibrated
    widths = [_width_from(tags.valueof(name)) for name in ("XResolution", "YResolution")]
    imagej = tiff.imagej_metadata or {}
    stated, tag_unit = imagej.get("unit"), _TAG_UNITS.get(tags.valueof("ResolutionUnit"))
    # Print resolutions and camera chips fill these tags too, and both are coarser than any specimen's pixel.
    for units, coarsest in (
        ((stated, imagej.get("yunit", stated)), 1000 if "inch" in str(stated) else math.inf),
        ((tag_unit, tag_unit), 1000),
    ):
        x, y = map(in_nanometres, widths, units)
        if x and x < coarsest:
            return StatedPixel(x, y)
    return StatedPixel(notices=too_small(widths[0], stated))


def _width_from(resolution: Any) -> float | None:
    """Return a pixel's width from a resolution tag, which holds so many pixels for so many units."""
    if not isinstance(resolution, tuple) or len(resolution) != 2:
        return None
    pixels, units = resolution
    return units / pixels if pixels else None


def _from_metamorph(tiff: tifffile.TiffFile) -> StatedPixel:
    keys = "SpatialCalibration", "XCalibration", "YCalibration", "CalibrationUnits"
    try:
        info = tiff.stk_metadata or {}
        if tiff.is_metaseries:
            info = (tiff.metaseries_metadata or {}).get("PlaneInfo", {})
            keys = (
                "spatial-calibration-state",
                "spatial-calibration-x",
                "spatial-calibration-y",
                "spatial-calibration-units",
            )
    except (ValueError, TypeError, KeyError, IndexError, SyntaxError):  # the frames may still be whole
        return StatedPixel()
    is_on, x, y, unit = map(info.get, keys)
    return StatedPixel(in_nanometres(x, unit), in_nanometres(y, unit)) if is_on else StatedPixel()

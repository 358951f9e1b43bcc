"""What the headings of a text table mean, as each program writes them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from ....fitting.columns import COLUMNS

PLACES = ("x", "y", "z")
LENGTHS = tuple(name for name, column in COLUMNS.items() if (column.heading or "").endswith("[nm]"))
NANOMETRES = {"nm": 1.0, "um": 1e3, "µm": 1e3, "μm": 1e3}
PIXELS = ("px", "pix", "pixel", "pixels")
PHOTONS = ("photon", "photons")
_HEADING = re.compile(r"([^\[(]*)(?:[\[(](.*)[\])])?")

# Each field's headings, the best first. A unit in brackets holds where the heading states none.
_OURS = {name: (column.heading.split(" [")[0],) for name, column in COLUMNS.items() if column.heading}
_COMMON = {
    "id": ("id", "index"), "frame": ("first frame", "frameindex"), "channel": ("channelindex",),
    "x": ("position x",), "y": ("position y",), "z": ("position z",), "detections": ("number frames",),
    "sigma": ("psf half width",), "sigma_x": ("sigma1", "psf sigma x"), "sigma_y": ("sigma2", "psf sigma y"),
    "photons": ("number photons [photon]", "photons [photon]"), "background": ("background [photon]",),
    "uncertainty": ("uncertainty", "precision"), "uncertainty_z": ("precision z", "z precision"),
    "uncertainty_x": ("x precision",), "uncertainty_y": ("y precision",),
}  # fmt: skip
_SMAP = {
    "frame": ("frame",), "channel": ("channel",), "x": ("xnm [nm]",), "y": ("ynm [nm]",), "z": ("znm [nm]",),
    "photons": ("phot [photon]",), "background": ("bg [photon]",),
    "sigma_x": ("psfxnm [nm]",), "sigma_y": ("psfynm [nm]",),
    "uncertainty": ("locprecnm [nm]",), "uncertainty_z": ("locprecznm [nm]",),
}  # fmt: skip
# A c marks a place that is corrected for drift, and a w one that is warped onto the other colours.
_N_STORM = {
    **{axis: (f"{axis}wc [nm]", f"{axis}c [nm]", f"{axis} [nm]") for axis in PLACES},
    "frame": ("frame",), "channel": ("channel name",), "detections": ("length",),
    "photons": ("photons [photon]",), "uncertainty": ("lateral localization accuracy [nm]",),
}  # fmt: skip
_PICASSO = {
    "frame": ("frame",), "x": ("x [px]",), "y": ("y [px]",), "z": ("z [nm]",), "detections": ("n",),
    "photons": ("photons [photon]",), "background": ("bg [photon]",), "sigma_x": ("sx [px]",), "sigma_y": ("sy [px]",),
    "uncertainty_x": ("lpx [px]",), "uncertainty_y": ("lpy [px]",), "uncertainty_z": ("lpz [nm]",),
}  # fmt: skip


@dataclass(frozen=True)
class Column:
    index: int
    unit: str


@dataclass(frozen=True)
class Headings:
    """The column of each field that a table has, and its program's conventions."""

    columns: dict[str, Column]
    x_in_pixels: int | None = None  # a further column, which shows the pixel size beside x in nm
    first_frame: int = 1
    first_centre: float = 0.5  # of the first pixel, in px
    has_channel_names: bool = False

    @property
    def is_table(self) -> bool:
        return self.columns.keys() >= {"frame", "x", "y"}


def understood(headings: list[str]) -> Headings:
    """Return the meaning of a line of headings, which are in lower case."""
    listed = [_name_and_unit(heading) for heading in headings]
    names = {name for name, _ in listed}
    if {"xnm", "ynm"} <= names:
        return Headings(_columns(listed, _SMAP))
    if {"xc", "yc", "channel name"} <= names:
        return Headings(_columns(listed, _N_STORM), has_channel_names=True)
    if {"lpx", "lpy"} <= names:
        return Headings(_columns(listed, _PICASSO), first_frame=0, first_centre=0)
    known = {name: (*_OURS.get(name, ()), *_COMMON.get(name, ())) for name in (*_OURS, *_COMMON)}
    columns = _columns(listed, known)
    in_pixels = next((index for index, (name, unit) in enumerate(listed) if name == "x" and unit in PIXELS), None)
    is_oni = "x" in columns and headings[columns["x"].index] in ("x (nm)", "x (pix)")
    has_both = "x" in columns and columns["x"].unit in NANOMETRES
    return Headings(columns, in_pixels if has_both else None, first_frame=0 if is_oni else 1)


def _name_and_unit(heading: str) -> tuple[str, str]:
    parts = _HEADING.fullmatch(heading.replace("_", " "))
    return (parts[1].strip(), (parts[2] or "").strip()) if parts else (heading, "")


def _columns(listed: list[tuple[str, str]], known: Mapping[str, tuple[str, ...]]) -> dict[str, Column]:
    """Return the best column for each field. A length in nm is better than the same in pixels."""
    found = {}
    for field, aliases in known.items():
        candidates = [
            Column(index, unit or usual)
            for alias, usual in map(_name_and_unit, aliases)
            for index, (name, unit) in enumerate(listed)
            if name == alias
        ]
        if candidates:
            found[field] = min(candidates, key=lambda column: column.unit not in NANOMETRES)
    return found

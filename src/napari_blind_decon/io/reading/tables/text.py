"""Reading a table of localisations from a text file."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ....fitting.columns import conversion
from ..files import open_text
from .delimited import TextTable
from .headings import LENGTHS, NANOMETRES, PHOTONS, PIXELS, PLACES, Headings, understood
from .rows import Chunk, LightUnit, Read, as_table, check_rows

USUAL_PIXEL_NM = 100.0
_BACKGROUNDS = ("background", "background_std")
_NO_Z = "Z Rejected"  # N-STORM's channel for localisations whose z couldn't be fitted


def read_text(path: Path, pixel_size_nm: float | None, check: Callable[[], None]) -> Read:
    """Return the table in a text file. One that is no such table raises ValueError, with the cause."""
    with open_text(path) as file:
        text = TextTable(file, lambda cells: understood(cells).is_table)
        headings = understood(text.headings)
        chunks = _chunks(text, headings)
        first = list(islice(chunks, 1))
        stated_pixel = _stated_pixel_size(first[0][1], headings) if first else None
        camera_pixel = stated_pixel or pixel_size_nm
        size = pixel_size_nm or camera_pixel or USUAL_PIXEL_NM
        factors, notices = _factors(text, headings, camera_pixel, size)

        def converted() -> Iterator[Chunk]:
            for lines, values in chain(first, chunks):
                check()
                with np.errstate(over="ignore"):  # what overflows is no number, like the rest that are too large
                    chunk = {name: values[name] * factor for name, factor in factors.items()}
                chunk["frame"] -= headings.first_frame
                chunk["x"] -= headings.first_centre
                chunk["y"] -= headings.first_centre
                if "z" in chunk and _NO_Z in text.names:
                    chunk["z"][chunk["channel"] == text.names[_NO_Z]] = np.nan
                check_rows(chunk, lambda row: f"line {lines[row]}")  # noqa: B023 (it is called at once)
                yield chunk

        read = as_table(converted(), set(factors), size, check)
    if text.skipped and not len(read.table):
        raise ValueError(f"{text.skipped[0]} is not a row of numbers")
    if text.skipped:
        notices.append(
            f"The last {len(text.skipped)} line(s) are no localisations, and were left out, from {text.skipped[0]}."
        )
    read = replace(read, notices=[*read.notices, *notices], light_unit=_light_unit(headings))
    return _with_channels_in_order(read, text.names, check) if text.names else read


def _chunks(text: TextTable, headings: Headings) -> Iterator[tuple[np.ndarray, Chunk]]:
    """Yield line numbers, and the values of each field as the file has them."""
    columns = {name: column.index for name, column in headings.columns.items()}
    if headings.x_in_pixels is not None:
        columns["x in pixels"] = headings.x_in_pixels
    optional = [index for name, index in columns.items() if name not in ("id", "frame", *PLACES)]
    named = columns["channel"] if headings.has_channel_names else None
    for lines, values in text.chunks(list(columns.values()), optional, named):
        yield lines, dict(zip(columns, values.T, strict=True))


def _stated_pixel_size(values: Chunk, headings: Headings) -> float | None:
    """Return the camera's pixel in nm, where x is listed both as a length and in pixels."""
    if headings.x_in_pixels is None:
        return None
    with np.errstate(all="ignore"):
        sizes = values["x"] * NANOMETRES[headings.columns["x"].unit] / values["x in pixels"]
    sizes = sizes[(sizes > 1) & (sizes < 100_000)]
    return float(f"{np.median(sizes):.4g}") if len(sizes) else None


def _factors(
    text: TextTable, headings: Headings, camera_pixel_nm: float | None, pixel_size_nm: float
) -> tuple[dict[str, float], list[str]]:
    """Return the factor that brings each usable column to our unit, and notices on those that aren't."""
    nanometres = NANOMETRES | (dict.fromkeys(PIXELS, camera_pixel_nm) if camera_pixel_nm else {})
    factors, notices, is_in_photons = {}, [], _light_unit(headings) == "photon"
    for name, column in headings.columns.items():
        heading = repr(text.headings[column.index])
        if name in LENGTHS and column.unit in nanometres:
            factors[name] = nanometres[column.unit] / conversion(name, pixel_size_nm)[1]
        elif name in LENGTHS:
            lack = f"{heading} needs {'the pixel size' if column.unit in PIXELS else 'a unit, such as [nm]'}"
            if name in PLACES:
                raise ValueError(lack)
            notices.append(f"The column {lack}, and was left out.")
        elif name in _BACKGROUNDS and (column.unit in PHOTONS) != is_in_photons:
            notices.append(f"The column {heading} isn't in the localisations' unit of light, and was left out.")
        elif name != "id":
            factors[name] = 1.0
    return factors, notices


def _light_unit(headings: Headings) -> LightUnit:
    """Return the unit of light. It is photons only where the heading says so."""
    light = headings.columns.get("photons")
    return "photon" if light is None or light.unit in PHOTONS else "ADU"


def _with_channels_in_order(read: Read, names: dict[str, int], check: Callable[[], None]) -> Read:
    """Number the channels by their names, so that the order of the rows doesn't decide their colours."""
    used = {int(number) for rows in read.table.chunks(check) for number in np.unique(rows["channel"])}
    ordered = sorted(name for name, number in names.items() if number in used)
    ranks = np.zeros(len(names), int)
    ranks[[names[name] for name in ordered]] = np.arange(len(ordered))

    def renumbered(rows: np.ndarray) -> np.ndarray:
        rows["channel"] = ranks[rows["channel"]]
        return rows

    table = read.table.mapped(renumbered, check)
    listed = ", ".join(f"{rank} is {name[:40]!r}" for rank, name in enumerate(ordered[:8]))
    notices = [f"Channel {listed}."] if len(ordered) > 1 else []
    return replace(read, table=table, notices=read.notices + notices)

"""Reading a picture's `Legend` from each kind of file."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...errors import plain_text
from ..legend import Legend
from .tiff.file_sets import sibling
from .tiff.folder import SUFFIXES
from .tiff.pages import open_tiff
from .vendors.leica import LifFile
from .vendors.nikon import Nd2File
from .vendors.zeiss import CziFile

LONGEST_NAME = 100  # characters
_SECONDS = {
    **dict.fromkeys(("us", "µs", "μs", "usec"), 1e-6),
    **dict.fromkeys(("ms", "msec"), 1e-3),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
}
_LEICA_COLOURS = {
    "Red": 0xFF0000, "Green": 0x00FF00, "Blue": 0x0000FF, "Cyan": 0x00FFFF, "Magenta": 0xFF00FF, "Yellow": 0xFFFF00,
    "Gray": 0xFFFFFF,
}  # fmt: skip


def read_legend(path: Path, position: int, channels: int, check: Callable[[], None]) -> Legend:
    """Return what the file says of one position. Several kinds of metadata fill each other's gaps."""
    stated: list[Legend] = []
    if path.suffix.lower() in SUFFIXES:
        stated = _from_tiff(path, channels)
    elif vendor := _VENDORS.get(path.suffix.lower()):
        file = vendor(path, check)
        stated = [file.legend(position)] if position < len(file.series) else []
    return Legend(
        next((each.time_step_s for each in stated if each.time_step_s), None),
        next((each.names for each in stated if len(each.names) == channels), ()),
        next((each.colours for each in stated if len(each.colours) == channels), ()),
    )


def _legend(time_step_s: float | None, names: Iterable[Any], colours: Iterable[int | None]) -> Legend:
    """Return the legend of what a file states. The colours are given as 0xRRGGBB, and any higher bits are ignored."""
    names = [" ".join(plain_text(name or "").split())[:LONGEST_NAME] for name in names]
    colours = list(colours)
    known = [(colour >> 16 & 255, colour >> 8 & 255, colour & 255) for colour in colours if colour is not None]
    visible = tuple(colour for colour in known if any(colour))
    return Legend(time_step_s, tuple(names) if any(names) else (), visible if len(visible) == len(colours) else ())


def _in_seconds(duration: Any, unit: Any) -> float | None:
    """Return None where the duration is absent or a placeholder, or its unit is unknown."""
    try:
        seconds = float(duration) * _SECONDS.get(str(unit), math.nan)
    except (TypeError, ValueError):
        return None
    return float(f"{seconds:.7g}") if 0 < seconds < math.inf else None


def _typical_step(times: Sequence[float]) -> float | None:
    return _in_seconds(np.median(np.diff(times)), "s") if len(times) > 1 else None


def _integer(text: Any, base: int = 10) -> int | None:
    try:
        return int(str(text).removeprefix("#"), base)
    except ValueError:
        return None


def _from_tiff(path: Path, channels: int) -> list[Legend]:
    stated = []
    with open_tiff(path) as tiff:
        if tiff.ome_metadata:
            with suppress(ElementTree.ParseError):  # the planes were then found without it
                stated.append(_from_ome(ElementTree.fromstring(tiff.ome_metadata), path))
        if tiff.is_micromanager:
            stated.append(_from_micromanager(tiff))
        return [*stated, _from_imagej(tiff.imagej_metadata or {}, channels)]


def _from_ome(root: ElementTree.Element, path: Path) -> Legend:
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        home = sibling(path, pointer.get("MetadataFile", ""))
        if home.is_file():
            xml = tifffile.tiffcomment(home) if home.suffix.lower() in SUFFIXES else home.read_bytes()
            root = ElementTree.fromstring(xml or "")

    def voxels(pixels: ElementTree.Element) -> int:
        return math.prod(_integer(pixels.get(f"Size{axis}")) or 1 for axis in "TCZYX")

    # Smaller images are previews and snapshots.
    pixels = max(root.iterfind("{*}Image/{*}Pixels"), key=voxels, default=ElementTree.Element("none"))
    channels = pixels.findall("{*}Channel")
    first_planes = [plane for plane in pixels.iterfind("{*}Plane") if plane.get("TheZ") == plane.get("TheC") == "0"]
    times = [_in_seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s")) or 0.0 for plane in first_planes]
    step = _in_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    rgba = [_integer(channel.get("Color")) for channel in channels]
    colours = [None if colour is None else colour >> 8 for colour in rgba]
    return _legend(step or _typical_step(sorted(times)), [channel.get("Name") for channel in channels], colours)


def _from_micromanager(tiff: tifffile.TiffFile) -> Legend:
    summary = tifffile.read_micromanager_metadata(tiff.filehandle, {"Summary"}).get("Summary", {})
    step = _in_seconds(summary.get("Interval_ms"), "ms")
    if tiff.is_ndtiff:  # its channels needn't be in the summary's order
        return Legend(step)
    return _legend(step, summary.get("ChNames") or (), map(_integer, summary.get("ChColors") or ()))


def _from_imagej(metadata: dict[str, Any], channels: int) -> Legend:
    """Return ImageJ's legend. A slice's label is a channel's name if all of that channel's slices have it."""
    labels = metadata.get("Labels", [])
    labels = [labels] if isinstance(labels, str) else list(labels)
    names = labels[:channels] if labels == labels[:channels] * (len(labels) // channels) else []
    tables = metadata.get("LUTs", [])
    tables = tables if isinstance(tables, list) else [tables]
    colours = [int.from_bytes(bytes(table[:, -1].tolist())) for table in tables]
    return _legend(_in_seconds(metadata.get("finterval"), metadata.get("tunit", "s")), names, colours)


class _Nikon(Nd2File):
    def legend(self, position: int) -> Legend:
        with self._opened() as file:
            channels = [each.channel for each in getattr(file.metadata, "channels", None) or []]
            periods = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
            step = _in_seconds(periods[0], "ms") if periods else None
            if step is None and "T" in file.sizes:  # it was recorded with no delay, or in several phases
                times = {event["T Index"]: event["Time [s]"] for event in file.events() if "T Index" in event}
                step = _typical_step(list(times.values()))
        colours = [int.from_bytes(bytes(channel.color[:3])) for channel in channels]
        return _legend(step, [channel.name for channel in channels], colours)


class _Zeiss(CziFile):
    def legend(self, position: int) -> Legend:
        with self._opened() as file:
            root = self._metadata(file)
        axes = ".//Information/Image/Dimensions"
        channels, series = root.findall(f"{axes}/Channels/Channel"), self.series[position]
        if series and len(channels) > series.claimed[2]:  # those of the whole recording
            channels = channels[self._first[2] :][: series.claimed[2]]
        offsets = root.findtext(f"{axes}/T/Positions/List/Offsets", "").split()
        step = _in_seconds(root.findtext(f"{axes}/T/Positions/Interval/Increment"), "s")
        step = step or _typical_step([_in_seconds(offset, "s") or 0.0 for offset in offsets])
        shown = {each.get("Id"): each.findtext("Color") for each in root.iterfind(".//DisplaySetting/Channels/Channel")}
        colours = [_integer(shown.get(channel.get("Id")) or channel.findtext("Color"), 16) for channel in channels]
        return _legend(step, [channel.get("Name") for channel in channels], colours)


class _Leica(LifFile):
    def legend(self, position: int) -> Legend:
        with self._opened() as file:
            described = file.images[self._positions[position][0]].xml_element.find("./Data/Image/ImageDescription")
        step, time = None, described.find("./Dimensions/*[@DimID='4']")
        if time is not None and (count := int(time.get("NumberOfElements"))) > 1:
            step = _in_seconds(float(time.get("Length")) / (count - 1), time.get("Unit"))
        channels = described.findall("./Channels/ChannelDescription")
        return _legend(step, (), [_LEICA_COLOURS.get(channel.get("LUTName")) for channel in channels])


_VENDORS: dict[str, type[_Nikon | _Zeiss | _Leica]] = {".nd2": _Nikon, ".czi": _Zeiss, ".lif": _Leica}

"""OME-TIFF, whose XML says which page of which file holds each plane."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ....errors import InputError, Unreachable
from ....stack import check_limits
from ..facts import EMCCD, plausible
from ..pixel_size import StatedPixel, in_nanometres, length_in_nanometres, too_small
from .file_sets import FileSet, sibling
from .pages import open_tiff
from .planes import Facts, Layout

MOST_XML_BYTES = 2**29


def ome_layout(xml: str, path: Path, check: Callable[[], None]) -> Layout | None:
    """None where the XML lists no planes."""
    root, home = _parse(xml), path
    own_identity = root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        home = sibling(path, pointer.get("MetadataFile", ""))
        if not home.is_file():
            return None
        root = _parse(_metadata_in(home))
        if _differ(pointer.get("UUID"), root.get("UUID")):
            return None
    series = {
        pixels: image for image in root.iterfind("{*}Image") for pixels in image.iterfind("{*}Pixels[{*}TiffData]")
    }
    if not series:
        return None
    shape_of = {pixels: (int(pixels.get("SizeY", 0)), int(pixels.get("SizeX", 0))) for pixels in series}
    frame_shape = shape_of[max(series, key=lambda pixels: math.prod(_sizes(pixels).values()))]
    images = [pixels for pixels in series if shape_of[pixels] == frame_shape]  # the rest are previews and snapshots
    check_limits((sum(math.prod(_sizes(pixels).values()) for pixels in images), 1, 1))
    entries: dict[Path, list[np.ndarray]] = defaultdict(list)
    identities, listed = dict[Path, str | None](), 0
    for position, pixels in enumerate(images):
        sizes, order = _sizes(pixels), pixels.get("DimensionOrder", "XYCZT")[:1:-1]
        shape = [sizes[name] for name in order]
        for data in pixels.iterfind("{*}TiffData"):
            check()
            first = int(np.ravel_multi_index([int(data.get(f"First{name}", 0)) for name in order], shape))
            count = min(
                int(data.get("PlaneCount", 1 if "IFD" in data.attrib else math.prod(shape))), math.prod(shape) - first
            )
            check_limits((listed := listed + count, 1, 1))
            index = dict(zip(order, np.unravel_index(first + np.arange(count), shape), strict=True))
            pages = int(data.get("IFD", 0)) + np.arange(count)
            rows = np.column_stack([pages, np.full(count, position), *(index[name] for name in "TZC")])
            identity = data.findtext("{*}UUID")
            file = path if identity and identity == own_identity else _file_of(data, root, home)
            entries[file].append(rows)
            identities[file] = identity
    if path not in entries and len(entries) == 1 and home == path:
        entries = {path: entries.popitem()[1]}  # a lone file that was renamed
    if path not in entries and home != path:
        return None
    files = FileSet(path, check)
    for file, parts in entries.items():
        rows = np.concatenate(parts)
        if file != path and _differ(identities[file], _identity_of(file)):
            files.notices.append(f"The part {file.name} is missing: the file of that name is of another recording.")
        else:
            files.add(file, rows[:, 0], rows[:, 1:], "number", frame_shape)
    if others := [pixels for pixels in series if pixels not in images and _sizes(pixels)["T"] > 1]:
        files.notices.append(
            f"{len(others)} movie(s) of another size in this file aren't read. Export each on its own."
        )
    most = [max(_sizes(pixels)[name] for pixels in images) for name in "TZC"]
    facts = tuple(fact for n, pixels in enumerate(images) for fact in _facts(root, series[pixels], pixels, n))
    return files.layout("OME-TIFF", "RTZC", [len(images), *most], _pixel_size(images[0]), facts)


def _pixel_size(pixels: ElementTree.Element) -> StatedPixel:
    stated = [(pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "um")) for axis in "XY"]
    return StatedPixel(in_nanometres(*stated[0]), in_nanometres(*stated[1]), too_small(*stated[0]))


def _facts(root: ElementTree.Element, image: ElementTree.Element, pixels: ElementTree.Element, position: int) -> Facts:
    used = image.find("{*}ObjectiveSettings")
    objectives = [
        o for o in root.iterfind("{*}Instrument/{*}Objective") if used is None or o.get("ID") == used.get("ID")
    ]
    step = pixels.get("PhysicalSizeZ") if pixels.get("SizeZ") != "1" else None
    optics = {
        "na": objectives[0].get("LensNA") if len(objectives) == 1 else None,
        "immersion_index": None if used is None else used.get("RefractiveIndex"),
        "immersion": objectives[0].get("Immersion") if len(objectives) == 1 else None,
        "excess_noise": _excess_noise(root, None),
        "z_step": length_in_nanometres(step, pixels.get("PhysicalSizeZUnit", "um")),
    }
    colours = (
        (
            {"position": position, "channel": n},
            {
                "wavelength": length_in_nanometres(c.get("EmissionWavelength"), c.get("EmissionWavelengthUnit", "nm")),
                "excess_noise": _excess_noise(root, c.find("{*}DetectorSettings")),
            },
        )
        for n, c in enumerate(pixels.iterfind("{*}Channel"))
    )
    pixel = _pixel_size(pixels)
    own = {"pixel_size": pixel.width_nm, "pixel_aspect": pixel.aspect, **plausible(optics)}
    return ({"position": position}, own), *colours


def _excess_noise(root: ElementTree.Element, used: ElementTree.Element | None) -> float | None:
    """Of the detector that was `used`, or else of all that the microscope has."""
    detectors = [d for d in root.iterfind("{*}Instrument/{*}Detector") if used is None or d.get("ID") == used.get("ID")]
    multiply = {d.get("Type") == "EMCCD" and float(d.get("AmplificationGain", "inf")) > 1 for d in detectors}
    return EMCCD if multiply == {True} else None


def _differ(one: str | None, other: str | None) -> bool:
    return bool(one and other and one.strip() != other.strip())


def _identity_of(path: Path) -> str | None:
    """None where it can't be read. Only the root's tag is looked at, since each part may repeat the whole XML."""
    try:
        found = re.search(r"<(?:\w+:)?OME\b[^>]*\sUUID=[\"']([^\"']+)", _metadata_in(path)[: 2**13])
    except Unreachable:
        raise
    except InputError:
        return None
    return found[1] if found else None


def _parse(xml: str) -> ElementTree.Element:
    if "<!DOCTYPE" in xml or "<!ENTITY" in xml:
        raise ValueError("its OME metadata declares entities")
    return ElementTree.fromstring(xml)


def _metadata_in(path: Path) -> str:
    if path.suffix.lower() in (".ome", ".xml"):
        if path.stat().st_size > MOST_XML_BYTES:
            raise InputError(f"{path} is too large to be OME metadata. Export the movie again.")
        return path.read_text("utf-8-sig")
    with open_tiff(path) as tiff:
        return tiff.pages.first.description


def _sizes(pixels: ElementTree.Element) -> dict[str, int]:
    """Pages along each axis. Colour samples share a page, though SizeC counts them."""
    sizes = {name: max(1, int(pixels.get(f"Size{name}", 1))) for name in "TZC"}
    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else max(1, int(channel.get("SamplesPerPixel", 1)))
    return {**sizes, "C": max(1, sizes["C"] // samples)}


def _file_of(data: ElementTree.Element, root: ElementTree.Element, home: Path) -> Path:
    identity = data.find("{*}UUID")
    if identity is None or not identity.get("FileName") or (identity.text and identity.text == root.get("UUID")):
        return home
    return sibling(home, identity.get("FileName", ""))

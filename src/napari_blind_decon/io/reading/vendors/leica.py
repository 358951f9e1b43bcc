"""Leica's LIF, through liffile. Each series is a position, and so is each tile of one."""

from __future__ import annotations

import math
import weakref
from bisect import bisect_left
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from ....stack import check_limits
from ..files import SourceFile, is_damage, library
from ..pixel_size import in_nanometres, length_in_nanometres
from .reader import Place, Series, VendorFile

_COLOURS = ("C", "λ", "Λ", "S")  # the detector, the emission's and the excitation's wavelength, and RGB
_IDS = {"X": 1, "Y": 2, "Z": 3}  # of the axes, in the file's XML


class LifFile(VendorFile):
    format = "LIF"

    def _open(self) -> Any:
        source = SourceFile(self.files[0])
        weakref.finalize(self, source.close)
        with source.vouched():  # the library takes a failed read for the file's end
            return library("liffile", self.format).LifFile(source)

    def _list(self, check: Callable[[], None]) -> list[Series | None]:
        self._positions: list[tuple[int, dict[str, int]]] = []  # an image's number, and a place on its other axes
        listed: list[Series | None] = []
        with self._opened() as file:
            for number, image in enumerate(file.images):
                is_picture = not image.is_flim and [a for a in image.dims if a != "S"][-2:] == ["Y", "X"]
                others = {a: n for a, n in image.sizes.items() if a not in (*_COLOURS, *"TZYX")} if is_picture else {}
                check_limits((len(listed) + math.prod(others.values()), 1, 1))
                for index in product(*map(range, others.values())):
                    check()
                    self._positions.append((number, dict(zip(others, index, strict=True))))
                    listed.append(self._series(file, image, len(listed)) if is_picture else None)
        return listed

    def _series(self, file: Any, image: Any, position: int) -> Series:
        sizes = image.sizes
        claimed = sizes.get("T", 1), sizes.get("Z", 1), math.prod(sizes.get(axis, 1) for axis in _COLOURS)
        check_limits((math.prod(claimed), sizes["Y"], sizes["X"]))
        places = np.indices(claimed).reshape(3, -1).T
        try:
            if image.memory_block.offset + image.memory_block.size > self.files[0].stat().st_size:
                places = self._before_the_cut(file, position, claimed)
        except KeyError:  # the file ends before this series
            places = places[:0]
        widths = [in_nanometres(*_step(image, axis)) for axis in "XY"]
        stamps = image.timestamps
        recorded = str(stamps[0].astype("datetime64[s]")) if stamps is not None and len(stamps) else None
        return Series((sizes["Y"], sizes["X"]), widths, claimed, places, recorded)

    def _before_the_cut(self, file: Any, position: int, claimed: Place) -> np.ndarray:
        def is_cut(time: int, plane: int, channel: int) -> bool:
            try:
                self._image(file, position, (time, plane, channel))
            except (OSError, ValueError) as error:  # its releases differ in which they raise for too few bytes
                if not is_damage(error):
                    raise
                return True
            return False

        places = []
        for plane, channel in product(*map(range, claimed[1:])):
            count = bisect_left(range(claimed[0]), True, key=lambda time: is_cut(time, plane, channel))
            places += [(time, plane, channel) for time in range(count)]
        return np.array(places, int).reshape(-1, 3)

    def _image(self, file: Any, position: int, place: Place) -> np.ndarray:
        number, others = self._positions[position]
        image = file.images[number]
        colour = np.unravel_index(place[2], [image.sizes.get(axis, 1) for axis in _COLOURS])
        index = others | dict(zip(("T", "Z", *_COLOURS), np.r_[place[:2], colour].tolist(), strict=True))
        sample = index.pop("S")
        frame = image.frame(**{axis: at for axis, at in index.items() if axis in image.sizes})
        return frame[..., sample] if "S" in image.sizes else frame

    def _facts(self, file: Any, position: int, channel: int) -> dict[str, Any]:
        image = file.images[self._positions[position][0]]
        objective = image.xml_element.find("./Data/Image//*[@NumericalAperture]")
        optics = {} if objective is None else objective.attrib
        return {
            "z_step": length_in_nanometres(*_step(image, "Z")),
            "na": optics.get("NumericalAperture"),
            "immersion_index": optics.get("RefractionIndex"),
            "immersion": optics.get("Immersion"),
        }


def _step(image: Any, axis: str) -> tuple[float | None, str]:
    """Return the step along an axis, and its unit. An axis' length is from its first pixel's centre to its last's."""
    described = image.xml_element.find(f"./Data/Image/ImageDescription/Dimensions/*[@DimID='{_IDS[axis]}']")
    if described is None or (count := int(described.get("NumberOfElements"))) < 2:
        return None, ""
    return abs(float(described.get("Length"))) / (count - 1), described.get("Unit")

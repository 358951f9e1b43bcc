"""Nikon's ND2 and Zeiss's CZI, through the libraries of the extra "formats"."""

from __future__ import annotations

import re
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError
from ..stack import LazyStack, check_limits
from .facts import EMCCD, plausible
from .files import FileFrames, reading, stamps_of
from .pixel_size import in_nanometres, square_pixel
from .reader import CHOICES, LETTERS, missing_frames


class VendorReader(ABC):
    """It keeps its file open, since opening takes long. A copy on a cluster's worker opens its own."""

    format: str
    library: str

    def __init__(self, path: Path) -> None:
        self.files, self.stamps = (path,), stamps_of([path])
        self._file: Any = None
        self._lock = threading.Lock()
        with reading(path):
            self.sizes, self.frame_shape, widths = self._layout(self._opened())
            check_limits((max(self.sizes.values()), *self.frame_shape))
            self.pixel_size_nm, self.notices = square_pixel(*widths)
            self._time = "plane" if self.sizes["time"] == 1 < self.sizes["plane"] else "time"
            if self._time != "time":
                self.notices.append("The file calls its stack axis 'plane'; it is taken as time.")
                self.sizes |= {"time": self.sizes["plane"], "plane": 1}
        self.letters = {
            role: LETTERS[self._time if role == "time" else role] for role in LETTERS if self.sizes[role] > 1
        }
        self.dtype = self.image(dict.fromkeys(CHOICES, 0), 0).dtype

    @abstractmethod
    def _open(self, library: Any) -> Any: ...

    @abstractmethod
    def _layout(self, file: Any) -> tuple[dict[str, int], tuple[int, int], list[float | None]]:
        """The lengths of time and the CHOICES, a frame's shape, and a pixel's width and height in nm."""

    @abstractmethod
    def _image(self, file: Any, place: Mapping[str, int]) -> np.ndarray: ...

    @abstractmethod
    def _facts(self, file: Any, channel: int) -> dict[str, Any]: ...

    def _recorded(self, choice: Mapping[str, int]) -> int:
        """How many frames the choice has."""
        return self.sizes["time"]

    def _opened(self) -> Any:
        if self._file is None:
            try:
                library = import_module(self.library)
            except ImportError:
                raise InputError(
                    f"{self.format} files need {self.library.split('.')[0]}. "
                    f"Install it: pip install {self.library.split('.')[0]}"
                ) from None
            self._file = self._open(library)
            weakref.finalize(self, self._file.close)
        return self._file

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_file": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def image(self, choice: Mapping[str, int], frame: int) -> np.ndarray:
        with self._lock, reading(self.files[0]):
            return np.array(self._image(self._opened(), {**choice, "time": 0, self._time: frame})).reshape(
                self.frame_shape
            )

    def present(self) -> list[dict[str, int]]:
        choices = (
            dict(zip(CHOICES, index, strict=True)) for index in product(*(range(self.sizes[name]) for name in CHOICES))
        )
        return list(filter(self._recorded, choices))

    def frames(self, choice: Mapping[str, int]) -> LazyStack:
        frames = VendorFrames(self, choice, self._recorded(choice))
        with self._lock, reading(self.files[0]):
            frames.facts = plausible(self._facts(self._opened(), choice["channel"]))
        return frames


class VendorFrames(FileFrames):
    def __init__(self, reader: VendorReader, choice: Mapping[str, int], count: int) -> None:
        super().__init__(reader.files[0], reader.files, reader.stamps)
        self._reader, self._choice, self.pixel_size_nm = reader, dict(choice), reader.pixel_size_nm
        self.shape, self.dtype = (count, *reader.frame_shape), reader.dtype
        self.notices = (*reader.notices, *missing_frames(count, reader.sizes["time"]))

    def read_unchecked(self, frames: Sequence[int]) -> np.ndarray:
        out = np.empty((len(frames), *self.shape[1:]), self.dtype)
        for place, frame in enumerate(frames):
            out[place] = self._reader.image(self._choice, int(frame))
        return out


class Nd2Reader(VendorReader):
    format, library = "ND2", "nd2"
    _AXES = (("T", "time"), ("P", "position"), ("Z", "plane"))

    def _open(self, library: Any) -> Any:
        self.stamps[0].check(self.files[0])
        return library.ND2File(self.files[0])

    def _layout(self, file: Any) -> tuple[dict[str, int], tuple[int, int], list[float | None]]:
        sizes, roles = dict(file.sizes), dict(self._AXES)
        if unknown := set(sizes) - set("TPZCSYX"):
            raise InputError(
                f"{self.files[0]} has an axis of unknown meaning ({min(unknown)}). Export one movie as a TIFF."
            )
        self._loops = [(roles[axis], size) for axis, size in sizes.items() if axis in roles]
        self._count = file.attributes.sequenceCount
        lengths = {role: sizes.get(axis, 1) for axis, role in self._AXES} | {
            "channel": sizes.get("C", 1) * sizes.get("S", 1)
        }
        voxel = file.voxel_size()
        return lengths, (sizes["Y"], sizes["X"]), [in_nanometres(width, "um") for width in (voxel.x, voxel.y)]

    def _index(self, place: Mapping[str, Any]) -> Any:
        index = 0
        for role, size in self._loops:
            index = index * size + place[role]
        return index

    def _recorded(self, choice: Mapping[str, int]) -> int:
        times = np.arange(self.sizes["time"])
        return int(np.sum(self._index({**choice, "time": 0, self._time: times}) + 0 * times < self._count))

    def _image(self, file: Any, place: Mapping[str, int]) -> np.ndarray:
        self.stamps[0].check(self.files[0])  # the library maps the file, and would crash on one that has shrunk
        samples = file.sizes.get("S", 1)
        channel, sample = divmod(place["channel"], samples)
        return file.read_frame(self._index(place)).reshape(-1, *self.frame_shape, samples)[channel, ..., sample]

    def _facts(self, file: Any, channel: int) -> dict[str, Any]:
        channels = getattr(file.metadata, "channels", None) or []
        step = {"z_step": 1000 * file.voxel_size().z if "Z" in file.sizes else None}
        if channel >= len(channels):
            return step
        optics, camera = channels[channel].microscope, file.text_info.get("capturing", "")
        return step | {
            "na": optics.objectiveNumericalAperture,
            "immersion_index": optics.immersionRefractiveIndex,
            "wavelength": channels[channel].channel.emissionLambdaNm,
            "excess_noise": EMCCD if re.search(r"Readout Mode:\s*EM Gain", camera) else None,
        }


class CziReader(VendorReader):
    format, library = "CZI", "pylibCZIrw.czi"
    _AXES = (("T", "time"), ("Z", "plane"), ("C", "channel"))

    def _open(self, library: Any) -> Any:
        return library.CziReader(str(self.files[0]))

    def _layout(self, file: Any) -> tuple[dict[str, int], tuple[int, int], list[float | None]]:
        self._ranges, scenes = dict(file.total_bounding_box), sorted(file.scenes_bounding_rectangle.items())
        if unknown := [axis for axis, (low, high) in self._ranges.items() if axis not in "TZCYX" and high - low > 1]:
            raise InputError(f"{self.files[0]} has a further axis ({unknown[0]}). Export one movie as a TIFF.")
        self._scenes = [(number, tuple(box)) for number, box in scenes] or [
            (None, tuple(file.total_bounding_rectangle))
        ]
        if len({box[2:] for _, box in self._scenes}) > 1 or any(
            "Gray" not in kind for kind in file.pixel_types.values()
        ):
            raise InputError(f"{self.files[0]} is in colour, or its scenes differ in size. Export one as a grey TIFF.")
        lengths = {role: int(np.ptp(self._ranges.get(axis, (0, 1)))) for axis, role in self._AXES}
        root, (_, _, width, height) = ElementTree.fromstring(file.raw_metadata), self._scenes[0][1]
        widths = [in_nanometres(root.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value"), "m") for axis in "XY"]
        return lengths | {"position": len(self._scenes)}, (height, width), widths

    def _image(self, file: Any, place: Mapping[str, int]) -> np.ndarray:
        scene, box = self._scenes[place["position"]]
        plane = {axis: self._ranges.get(axis, (0,))[0] + place[role] for axis, role in self._AXES}
        return file.read(roi=box, plane=plane, scene=scene)

    def _facts(self, file: Any, channel: int) -> dict[str, Any]:
        root = ElementTree.fromstring(file.raw_metadata)
        objectives = root.findall(".//Information/Instrument/Objectives/Objective")
        channels = root.findall(".//Information/Image/Dimensions/Channels/Channel")
        only = objectives[0] if len(objectives) == 1 else ElementTree.Element("none")
        step = in_nanometres(root.findtext(".//Scaling/Items/Distance[@Id='Z']/Value"), "m")
        return {
            "z_step": step if np.ptp(self._ranges.get("Z", (0, 1))) > 1 else None,
            "na": only.findtext("LensNA"),
            "immersion_index": only.findtext("ImmersionRefractiveIndex"),
            "wavelength": channels[channel].findtext("EmissionWavelength") if channel < len(channels) else None,
        }

"""Nikon's ND2, through nd2."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ....errors import InputError
from ....stack import check_limits
from ..facts import EMCCD
from ..files import SourceFile, library
from ..pixel_size import in_nanometres
from .nikon_chunks import ChunkFile, Chunks, ending_for, frame_chunks, is_chunked, listed_chunks, walked_chunks
from .nikon_optics import emission_wavelength, multiplies
from .nikon_rescue import attributes_of
from .reader import Place, Series, VendorFile

_JULIAN_2000 = 2451544.5  # the Julian day of 1 January 2000


class Nd2File(VendorFile):
    format = "ND2"
    _ending = b""  # what a cut-off file lacks
    _frames: Chunks | None = None  # by their number; None in the oldest files, which have no chunks

    def _open(self) -> Any:
        # Never by its name: the library would map the file, and crash when that shrinks or its share drops.
        self._source = ChunkFile(SourceFile(self.files[0]), self._ending)
        weakref.finalize(self, self._source.close)
        return library("nd2", self.format).ND2File(self._source)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_source": None}

    def _list(self, check: Callable[[], None]) -> list[Series | None]:
        with SourceFile(self.files[0]) as source:
            if is_chunked(source):
                if (chunks := listed_chunks(source)) is None:
                    chunks = walked_chunks(source, check)
                    self._mend(source, chunks)
                self._frames = frame_chunks(chunks, source.size)
        with self._opened() as file:
            sizes, voxel, count = dict(file.sizes), file.voxel_size(), file.attributes.sequenceCount
            recorded = None if self._frames is None else _date(_picture_metadata(file))
        if unknown := set(sizes) - set("TPZCSYX"):
            raise InputError(
                f"{self.files[0]} has an axis of unknown meaning ({min(unknown)}). Export one movie as a TIFF."
            )
        self._loops = {axis: size for axis, size in sizes.items() if axis in "TPZ"}
        self._loops = self._loops or {"T": count}
        self._samples = sizes.get("S", 1)
        channels = sizes.get("C", 1) * self._samples
        planned = math.prod(self._loops.values())
        check_limits((planned * channels, 1, 1))
        stored = range(count) if self._frames is None else self._frames
        numbers = np.array([number for number in stored if number < planned], int)
        index = dict(zip(self._loops, np.unravel_index(numbers, list(self._loops.values())), strict=True))
        position, time, plane = (np.repeat(index.get(axis, 0 * numbers), channels) for axis in "PTZ")
        places = np.column_stack([time, plane, np.tile(np.arange(channels), len(numbers))])
        widths = [in_nanometres(width, "um") for width in (voxel.x, voxel.y)]
        claimed = self._loops.get("T", 1), self._loops.get("Z", 1), channels
        return [
            Series((sizes["Y"], sizes["X"]), widths, claimed, places[position == n], recorded)
            for n in range(sizes.get("P", 1))
        ]

    def _mend(self, source: SourceFile, chunks: Chunks) -> None:
        """Make up the ending that a cut-off file has lost, which gives the frames' size and lists the chunks."""
        self._ending, frames = ending_for(source, chunks), frame_chunks(chunks, source.size)
        if not frames:
            raise InputError(f"{self.files[0]} is cut off before its first whole frame. Copy it again.")
        if not any(name.startswith(b"ImageAttributes") for name in chunks):
            attributes, notice = attributes_of(source, frames, _picture_metadata(self._open()))
            self._ending = ending_for(source, chunks, attributes)
            self.notices.append(notice)

    def _image(self, file: Any, position: int, place: Place) -> np.ndarray:
        index = {"P": position, "T": place[0], "Z": place[1]}
        number = int(np.ravel_multi_index([index[axis] for axis in self._loops], list(self._loops.values())))
        if self._frames is not None:  # the library would give zeros, or whatever lies there
            self._source.expect_frame(number, self._frames[number][0])
        channel, sample = divmod(place[2], self._samples)
        shape = file.attributes.heightPx, file.attributes.widthPx
        return file.read_frame(number).reshape(-1, *shape, self._samples)[channel, ..., sample]

    def _facts(self, file: Any, position: int, channel: int) -> dict[str, Any]:
        channels, channel = getattr(file.metadata, "channels", None) or [], channel // self._samples
        step = {"z_step": 1000 * file.voxel_size().z if "Z" in file.sizes else None}
        if channel >= len(channels):
            return step
        optics = channels[channel].microscope
        wavelength = channels[channel].channel.emissionLambdaNm
        if self._frames is not None:
            wavelength = emission_wavelength(_picture_metadata(file), channel)
        return step | {
            "na": optics.objectiveNumericalAperture,
            "immersion_index": optics.immersionRefractiveIndex,
            "immersion": optics.objectiveName,
            "wavelength": wavelength,
            "excess_noise": EMCCD if multiplies(file.text_info.get("capturing", ""), channel, len(channels)) else None,
        }


def _picture_metadata(file: Any) -> dict[str, Any]:
    name = "ImageMetadataSeqLV|0" if file.version >= (3, 0) else "ImageMetadataSeq|0"
    whole: dict[str, Any] = file.unstructured_metadata(include={name}, strip_prefix=False)[name]
    return whole.get("SLxPictureMetadata", whole)


def _date(metadata: dict[str, Any]) -> str | None:
    days = metadata.get("dTimeAbsolute", 0) - _JULIAN_2000
    return (datetime(2000, 1, 1) + timedelta(days)).isoformat(timespec="seconds") if 0 < days < 36_500 else None

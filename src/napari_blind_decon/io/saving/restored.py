"""A restored picture's files. Its rows go to their places on the disk as they come, so it needn't fit in memory."""

from __future__ import annotations

import errno
import math
import re
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from ...model.calibration import Calibration
from ...report import Report
from ..legend import Legend
from ..names import CALIBRATION
from .calibration import write_calibration
from .tiffs import CLASSIC_LIMIT, DIRECTORY_BYTES

RESTORED = "restored.tif"


class RestoredRows(NamedTuple):
    """Some whole rows of every plane of one volume."""

    place: Mapping[str, int]  # along T and C
    row: int
    values: np.ndarray


@dataclass(frozen=True)
class PictureLayout:
    axes: str
    shape: tuple[int, ...]
    pixel_size_nm: float | None
    z_step_nm: float | None
    legend: Legend = field(default_factory=Legend)

    def index_of(self, band: RestoredRows, plane: int) -> tuple[int, ...]:
        """Return the index of the first value that some rows have in a plane."""
        return tuple({**band.place, "Z": plane, "Y": band.row}.get(letter, 0) for letter in self.axes)


def write_rows(path: Path, layout: PictureLayout, bands: Iterable[RestoredRows]) -> None:
    """Write a picture for ImageJ, or as OME-TIFF where the axes aren't in ImageJ's order."""
    axes, shape = zip(*((a, n) for a, n in zip(layout.axes, layout.shape, strict=True) if n > 1), strict=True)
    size = 4 * math.prod(shape) + DIRECTORY_BYTES * math.prod(shape[:-2])
    if size > (free := shutil.disk_usage(path.parent).free):
        raise OSError(errno.ENOSPC, f"the picture needs {size / 1e6:,.0f} MB, and {free / 1e6:,.0f} MB are free")
    pixel, step = layout.pixel_size_nm, layout.z_step_nm if "Z" in axes else None
    metadata: dict[str, Any] = {"axes": "".join(axes)}
    options: dict[str, Any] = {"resolution": (1000 / pixel,) * 2} if pixel else {}
    if re.fullmatch("T?Z?C?YX", metadata["axes"]):
        metadata |= {"unit": "um"} if pixel else {"zunit": "um"} if step else {}
        metadata |= {"spacing": step / 1000} if step else {}
        metadata |= _legend_for_imagej(layout.legend, math.prod(shape[:-2]))
        options |= {"imagej": True, "truncate": size > CLASSIC_LIMIT}
    else:
        sizes = zip("XYZ", (pixel, pixel, step), strict=True)
        metadata |= {f"PhysicalSize{axis}": length / 1000 for axis, length in sizes if length}
        metadata |= _legend_for_ome(layout.legend)
        options = {"ome": True, "bigtiff": size > CLASSIC_LIMIT}
    start, _ = tifffile.imwrite(  # type: ignore[misc]
        path,
        shape=shape,
        dtype="<f4",
        byteorder="<",
        photometric="minisblack",
        metadata=metadata,
        returnoffset=True,
        **options,
    )
    with path.open("r+b") as file:
        for band in bands:
            for plane, rows in enumerate(band.values):
                file.seek(start + 4 * int(np.ravel_multi_index(layout.index_of(band, plane), layout.shape)))
                file.write(rows.astype("<f4").tobytes())


def _legend_for_imagej(legend: Legend, planes: int) -> dict[str, Any]:
    """ImageJ has no names for channels, so each slice is labelled with its channel's."""
    metadata: dict[str, Any] = {}
    if legend.time_step_s:
        metadata["finterval"] = legend.time_step_s
    if legend.names:
        metadata["Labels"] = list(legend.names) * (planes // len(legend.names))
    if legend.colours:
        metadata["LUTs"] = [np.linspace(0, colour, 256, axis=1).round().astype(np.uint8) for colour in legend.colours]
    if len(legend.colours) > 1:
        metadata["mode"] = "composite"
    return metadata


def _legend_for_ome(legend: Legend) -> dict[str, Any]:
    channels: dict[str, list[Any]] = {}
    if legend.names:
        channels["Name"] = list(legend.names)
    if legend.colours:
        channels["Color"] = [int.from_bytes(bytes((*colour, 255)), signed=True) for colour in legend.colours]
    timing = {"TimeIncrement": legend.time_step_s, "TimeIncrementUnit": "s"} if legend.time_step_s else {}
    return {"Channel": channels, **timing}


def write_volume(path: Path, volume: np.ndarray, pixel_size_nm: float | None, z_step_nm: float | None) -> None:
    write_rows(path, PictureLayout("ZYX", volume.shape, pixel_size_nm, z_step_nm), [RestoredRows({}, 0, volume)])


def psf_names(channels: Collection[int]) -> list[str]:
    return [f"restored_psf_c{channel}.tif" for channel in channels] if len(channels) > 1 else ["restored_psf.tif"]


def calibration_names(channels: Collection[int]) -> list[str]:
    return [f"calibration_c{channel}.h5" for channel in channels] if len(channels) > 1 else [CALIBRATION]


def restored_writers(
    layout: PictureLayout,
    bands: Iterable[RestoredRows],
    psfs: Mapping[int, np.ndarray],
    calibrations: Mapping[int, Calibration],
    report: Report,
) -> dict[str, Callable[[Path], object]]:
    """Return what writes each of a restored picture's files, by its name. Only a learnt PSF has a calibration."""
    names = dict(zip(psfs, calibration_names(psfs), strict=True))
    voxel: dict[str, Any] = {"pixel_size_nm": layout.pixel_size_nm, "z_step_nm": layout.z_step_nm}
    of_psfs = zip(psf_names(psfs), psfs.values(), strict=True)
    return {
        RESTORED: partial(write_rows, layout=layout, bands=bands),
        **{name: partial(write_volume, volume=psf, **voxel) for name, psf in of_psfs},
        **{names[n]: partial(write_calibration, calibration=each, report=report) for n, each in calibrations.items()},
    }

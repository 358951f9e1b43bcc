"""Calibrated TIFFs."""

from __future__ import annotations

import errno
import math
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...model.images.planes import PsfStack
from ...model.variation import PsfMap

CLASSIC_LIMIT = 2**32 - 2**25  # bytes that 32-bit offsets can reach, with room to spare
DIRECTORY_BYTES = 256
COLOURS = (1, 0, 1), (0, 1, 0), (0, 1, 1)  # of the channels: magenta, green and cyan


def write_image(path: Path, image: np.ndarray, pixel_size_nm: float | None, *, ome: bool = False) -> None:
    """One image, as an ImageJ TIFF or an OME-TIFF."""
    options = _imagej("CYX"[-np.ndim(image) :], pixel_size_nm)
    if np.ndim(image) == 3:  # colours, which Fiji lays over each other
        ramps = [np.outer(colour, np.arange(256)).astype(np.uint8) for colour in COLOURS[: len(image)]]
        ranges = tuple(end for own in image for end in (0.0, float(np.quantile(own, 0.999) or 1)))
        options["metadata"] |= {"mode": "composite", "LUTs": ramps, "Ranges": ranges}
    if ome:
        sizes = {f"PhysicalSize{axis}": pixel_size_nm / 1000 for axis in "XY"} if pixel_size_nm else {}
        options = {"ome": True, "metadata": {"axes": "YX", **sizes}}
    tifffile.imwrite(path, np.asarray(image, np.float32), photometric="minisblack", **options)


def write_psf_map(path: Path, local: PsfMap, pixel_size_nm: float | None) -> None:
    """A slice for each cell, row by row, labelled with the pixel at its centre."""
    options = _imagej("ZYX", pixel_size_nm)
    options["metadata"]["Labels"] = [f"y={y:.1f} x={x:.1f}" for y in local.rows for x in local.columns]
    images = local.images.reshape(-1, *local.images.shape[2:]).astype(np.float32)
    tifffile.imwrite(path, images, photometric="minisblack", **options)


def write_psf_3d(path: Path, planes: PsfStack, pixel_size_nm: float | None) -> None:
    """Each slice is labelled with its z."""
    options = _imagej("ZYX", pixel_size_nm)
    labels = [f"z={z:.1f} nm" for z in planes.z_nm]
    options["metadata"] |= {"unit": "um", "spacing": planes.step_nm / 1000, "Labels": labels}
    tifffile.imwrite(path, planes.images, photometric="minisblack", **options)


def write_frames(
    path: Path, runs: Iterable[np.ndarray], shape: tuple[int, ...], pixel_size_nm: float | None, dtype: Any = np.float32
) -> None:
    """A stack, as its runs of frames arrive. Past 4 GB it takes ImageJ's layout of one directory for all frames."""
    dtype = np.dtype(dtype if dtype in (np.uint8, np.uint16) else np.float32)  # ImageJ's types
    size = dtype.itemsize * math.prod(shape) + DIRECTORY_BYTES * shape[0]
    if size > (free := shutil.disk_usage(path.parent).free):
        raise OSError(errno.ENOSPC, f"the frames need {_in_words(size)}, and the disk has {_in_words(free)} free")
    frames = (frame for run in runs for frame in run.astype(dtype, copy=False))
    options = _imagej("TYX", pixel_size_nm)
    tifffile.imwrite(path, frames, shape=shape, dtype=dtype, truncate=size > CLASSIC_LIMIT, **options)


def _in_words(size: int) -> str:
    power = min((len(str(size)) - 1) // 3, 4)
    return f"{size / 1000**power:.4g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def _imagej(axes: str, pixel_size_nm: float | None) -> dict[str, Any]:
    if pixel_size_nm is None:
        return {"imagej": True, "metadata": {"axes": axes}}
    return {"imagej": True, "metadata": {"axes": axes, "unit": "um"}, "resolution": (1000 / pixel_size_nm,) * 2}

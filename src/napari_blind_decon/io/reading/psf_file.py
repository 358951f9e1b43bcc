"""Opening a PSF: one image, a map of local ones, or a z-stack."""

from __future__ import annotations

import re
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...model.bead_stack import SuppliedStack
from ...model.images.supplied import SuppliedPsf
from ...model.variation import PsfMap
from .recording import Recording, StrPath
from .tiff.labels import slice_labels, slice_spacing

_PLACE = re.compile(r"y=(-?\d+\.?\d*) x=(-?\d+\.?\d*)")
_DEPTH = re.compile(r"z=(-?\d+\.?\d*) nm")
MOST_STACK_PIXELS = 2**27
MOST_ASPECT = 8


def on_square_pixels(images: Any, pixel_aspect: float) -> Any:
    """Return images of a PSF with rows that are as far apart as their columns, about the same centre."""
    if pixel_aspect == 1:
        return images
    if not 1 / MOST_ASPECT <= pixel_aspect <= MOST_ASPECT:
        raise InputError(f"The PSF's pixels are {pixel_aspect:.3g} times as high as wide. Correct their stated size.")
    images = np.nan_to_num(np.asarray(images, float))
    rows = images.shape[-2]
    half = int(rows // 2 * pixel_aspect)
    places = rows // 2 + np.arange(-half, half + 1) / pixel_aspect
    weights = [ndimage.map_coordinates(row, [places], order=5, mode="nearest") for row in np.eye(rows)]
    return np.transpose(weights) @ images / pixel_aspect


def read_stack(path: StrPath) -> SuppliedStack | None:
    """The 3D PSF in a file. None where that holds one image or a map."""
    recording = Recording(path)
    movie, is_tiff = recording.first_movie(), recording.path.suffix.lower() in (".tif", ".tiff")
    labels = slice_labels(recording.path) if is_tiff else []
    if len(movie) == 1 or any(map(_PLACE.match, labels)):
        return None
    if recording.choices or movie.size > MOST_STACK_PIXELS:
        raise InputError(f"{path} is too large for a 3D PSF, or has channels. Save one channel, cropped to some beads.")
    z_nm = np.array([float(found[1]) for label in labels if (found := _DEPTH.match(label))])
    step = movie.facts.get("z_step") or (slice_spacing(recording.path) if is_tiff else None)
    is_ours = len(z_nm) == len(movie) and np.all(np.diff(z_nm) > 0) and movie.shape[1] == movie.shape[2] | 1
    return SuppliedStack(
        on_square_pixels(np.asarray(movie), movie.pixel_aspect), movie.pixel_size_nm, step, z_nm if is_ours else None
    )


def read_psf(path: StrPath) -> tuple[SuppliedPsf, PsfMap | None]:
    """The PSF in a TIFF. For a psf_map.tif, that is the average of the map, which comes with it."""
    recording = Recording(path)
    movie = recording.first_movie()
    if len(movie) == 1 and not recording.choices:
        return SuppliedPsf.of(on_square_pixels(movie[0], movie.pixel_aspect), movie.pixel_size_nm), None
    labels = slice_labels(recording.path) if recording.path.is_file() else []
    places = [(float(found[1]), float(found[2])) for label in labels if (found := _PLACE.match(label))]
    if not places:
        raise InputError(f"{path} is a stack, but here a PSF is one image or a psf_map.tif. Save the plane in focus.")
    rows, columns = (np.unique(line) for line in zip(*places, strict=True))
    _, height, width = movie.shape
    if len(places) != len(movie) or places != list(product(rows, columns)) or height != width or height % 2 == 0:
        raise InputError(f"{path} is a PSF map that was cropped, or lost slices. Use it as it was saved, or psf.tif.")
    images = np.asarray(movie, float)
    typical = SuppliedPsf.of(images.mean(axis=0), movie.pixel_size_nm)
    images *= np.sign(images.sum())
    return typical, PsfMap(images.reshape(len(rows), len(columns), height, width), rows, columns)

"""Opening a PSF: one image, or a map of local ones."""

from __future__ import annotations

import re
from itertools import product

import numpy as np

from ..errors import InputError
from ..psf.supplied import SuppliedPsf
from ..psf.variation import PsfMap
from .recording import Recording, StrPath
from .tiff.labels import slice_labels

_PLACE = re.compile(r"y=(-?\d+\.?\d*) x=(-?\d+\.?\d*)")


def read_psf(path: StrPath) -> tuple[SuppliedPsf, PsfMap | None]:
    """The PSF in a TIFF. For a psf_map.tif, that is the average of the map, which comes with it."""
    recording = Recording(path)
    movie = recording.first_movie()
    if len(movie) == 1 and not recording.choices:
        return SuppliedPsf.of(movie[0], movie.pixel_size_nm), None
    labels = slice_labels(recording.path) if recording.path.is_file() else []
    places = [(float(found[1]), float(found[2])) for label in labels if (found := _PLACE.match(label))]
    if not places:
        raise InputError(
            f"{path} is a stack, but a PSF is one image or a psf_map.tif. From a bead stack, save the plane in focus."
        )
    rows, columns = (np.unique(line) for line in zip(*places, strict=True))
    _, height, width = movie.shape
    if len(places) != len(movie) or places != list(product(rows, columns)) or height != width or height % 2 == 0:
        raise InputError(f"{path} is a PSF map that was cropped, or lost slices. Use it as it was saved, or psf.tif.")
    images = np.asarray(movie, float)
    typical = SuppliedPsf.of(images.mean(axis=0), movie.pixel_size_nm)
    images *= np.sign(images.sum())
    return typical, PsfMap(images.reshape(len(rows), len(columns), height, width), rows, columns)

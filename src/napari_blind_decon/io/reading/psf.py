"""`load_psf`: the one place that decides what a user's PSF is."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...model.calibration import Calibration
from ...model.given import GivenPsf
from ...model.images.supplied import checked_image
from ...model.variation import PsfMap
from ...report import Report
from ..atomic import finish_renames
from ..names import CALIBRATION, PSF, PSF_3D, PSF_MAP, REPORT
from ..standing import inherited_doubts, saved_doubt
from .calibration import UNJUDGED, read_calibration
from .recording import Recording
from .report import load_report
from .tiff.labels import slice_labels, slice_spacing

FULLEST_FIRST = CALIBRATION, PSF_3D, PSF_MAP, PSF
_PLACE = re.compile(r"y=(-?\d+\.?\d*) x=(-?\d+\.?\d*)")
_DEPTH = re.compile(r"z=(-?\d+\.?\d*) nm")
MOST_STACK_PIXELS = 2**27
MOST_ASPECT = 8


@runtime_checkable
class HasPsf(Protocol):
    def as_given_psf(self) -> GivenPsf: ...


def load_psf(psf: Any, *, as_exported: bool = False) -> GivenPsf:
    """Return the PSF in whatever a user may give: a file, a folder of results, a result, or an array.

    A folder gives its fullest PSF. `as_exported`, it gives psf.tif, which alone has the chosen shift and sign.
    """
    if isinstance(psf, GivenPsf):
        return psf
    if isinstance(psf, HasPsf):
        return psf.as_given_psf()
    if not isinstance(psf, str | os.PathLike):
        return GivenPsf.of_array(psf)
    files = psf_files(Path(psf))
    path = files[-1 if as_exported else 0]
    given = of_calibration(read_calibration(path)) if _is_calibration(path) else read_tiff_psf(path)
    if report := _report_beside(path):
        given = with_origin(given, report)
    return replace(given, name=os.path.abspath(psf), files=tuple(files))  # noqa: PTH100 (keeps links)


def is_our_psf(path: str) -> bool:
    """Return whether a name that may be of something else, such as beads or a mask, is of saved results."""
    return _is_calibration(psf_files(Path(path))[0])


def of_calibration(calibration: Calibration) -> GivenPsf:
    first = calibration.first
    return GivenPsf(
        checked_image(first.average.image()),
        calibration=calibration,
        pixel_size_nm=calibration.pixel_size_nm,
        is_of_movie=calibration.is_of_movie,
        error=first.quality.error,
        z_error=first.depth.scale_error if first.depth else None,
        doubts=tuple(each for each in first.quality.findings if each.cause == UNJUDGED.cause),
    )


def with_origin(given: GivenPsf, report: Report) -> GivenPsf:
    """Return the PSF with what the report of its own run says of it. A calibration's own verdicts come first."""
    given = replace(
        given,
        is_of_movie=not report.restored,
        wavelength_nm=report.settings.wavelength,
        is_index_guessed="sample_index" in (report.automatic or ()),
    )
    if given.calibration is not None and UNJUDGED not in given.doubts:
        return given
    doubts = inherited_doubts(saved_doubt(report, "psf"), saved_doubt(report, "z") if report.depth else None)
    return replace(
        given, error=report.estimated_error, z_error=report.depth.scale_error if report.depth else None, doubts=doubts
    )


def _is_calibration(path: Path) -> bool:
    return path.suffix.lower() == ".h5"


def psf_files(path: Path) -> list[Path]:
    """Return a folder of results' files that hold its PSF, the fullest first. Any other path stands for itself."""
    finish_renames(path)
    if not (path / REPORT).is_file():
        return [path]
    if files := [path / name for name in FULLEST_FIRST if (path / name).is_file()]:
        return files
    raise InputError(f"{path} holds a report but no PSF, as a failed run leaves it. Choose other results.")


def _report_beside(path: Path) -> Report | None:
    """Return the report of the results that a PSF's file is part of. The dock's single files share a prefix."""
    prefixes = [path.name.removesuffix(name) for name in FULLEST_FIRST if path.name.endswith(name)]
    for prefix in dict.fromkeys([*prefixes, ""]):
        try:
            report = load_report(path.with_name(prefix + REPORT))
        except (InputError, ValueError):  # the latter where the path has no name
            continue
        if prefix or path.name in report.files:
            return report
    return None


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


def read_tiff_psf(path: Path) -> GivenPsf:
    """Return the PSF in a file of images: one image, a map of local ones, or a z-stack."""
    recording = Recording(path)
    movie, is_tiff = recording.first_movie(), recording.path.suffix.lower() in (".tif", ".tiff")
    if len(movie) == 1 and not recording.choices:
        image = checked_image(on_square_pixels(movie[0], movie.pixel_aspect))
        return GivenPsf(image, pixel_size_nm=movie.pixel_size_nm)
    if recording.choices or movie.size > MOST_STACK_PIXELS:
        raise InputError(f"{path} is too large for a 3D PSF, or has channels. Save one channel, cropped to some beads.")
    labels = slice_labels(recording.path) if is_tiff else []
    if places := [(float(found[1]), float(found[2])) for label in labels if (found := _PLACE.match(label))]:
        return _map(path, np.asarray(movie, float), places, movie.pixel_size_nm)
    z_nm = np.array([float(found[1]) for label in labels if (found := _DEPTH.match(label))])
    is_ours = len(z_nm) == len(movie) and np.all(np.diff(z_nm) > 0) and movie.shape[1] == movie.shape[2] | 1
    return GivenPsf(
        stack=on_square_pixels(np.asarray(movie), movie.pixel_aspect),
        pixel_size_nm=movie.pixel_size_nm,
        z_step_nm=movie.facts.get("z_step") or (slice_spacing(recording.path) if is_tiff else None),
        z_nm=z_nm if is_ours else None,
    )


def _map(path: Path, images: np.ndarray, places: list[tuple[float, float]], pixel_size_nm: float | None) -> GivenPsf:
    rows, columns = (np.unique(line) for line in zip(*places, strict=True))
    count, height, width = images.shape
    if len(places) != count or places != list(product(rows, columns)) or height != width or height % 2 == 0:
        raise InputError(f"{path} is a PSF map that was cropped, or lost slices. Use it as it was saved, or psf.tif.")
    upright = (images * np.sign(images.sum())).reshape(len(rows), len(columns), height, width)
    return GivenPsf(checked_image(images.mean(axis=0)), PsfMap(upright, rows, columns), pixel_size_nm=pixel_size_nm)

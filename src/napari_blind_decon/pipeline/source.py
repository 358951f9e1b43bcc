"""Checking a movie and its settings against each other, before any work is done."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.reading.calibration import read_calibration
from ..io.reading.parts import check_one_movie
from ..io.reading.psf_file import read_psf, read_stack
from ..io.reading.recording import Recording, StrPath
from ..model.bead_stack import SuppliedStack
from ..model.images.supplied import SuppliedPsf
from ..model.psf import Psf
from ..preprocess.lasers import turns_of
from ..progress import Progress
from ..settings import Settings, Span
from ..stack import CroppedStack, LazyStack, as_stack, check_limits, check_square
from .calibration import is_calibration, psf_file

SMALLEST_SIDE = 12


def chosen_movie(path: StrPath, settings: Settings, progress: Progress) -> LazyStack:
    """The channel, position and plane of a file that the settings ask for."""
    recording = Recording(path, progress).at(settings.position)
    chosen = settings.model_dump(include={"channel", "position", "plane"})
    if settings.views == "channels" and settings.second is None:  # the first of the two
        role = "channel" if "channel" in recording.choices else "plane"
        chosen[role] = chosen[role] or 0
    if settings.channel and "channel" not in recording.choices:  # then it may be one of the lasers that take turns
        movie = recording.movie(**chosen | {"channel": None})
        if turns_of(movie, progress):
            return movie
    return recording.movie(**chosen)


def chosen_frames(stack: Any, settings: Settings, progress: Progress) -> tuple[LazyStack, Settings]:
    """The part of a movie, or of a file, that the settings ask for, and the settings with its pixel size."""
    if isinstance(stack, str | os.PathLike):
        stack = chosen_movie(stack, settings, progress)
        check_one_movie(stack, progress.check)
    movie = as_stack(stack)
    check_square(movie.pixel_aspect, movie.pixel_size_nm)
    if movie.dtype.kind not in "buif":
        raise InputError(f"The movie holds {movie.dtype} values, but light is real numbers. Open the camera's frames.")
    spans = zip(
        ("frames", "rows", "columns"), (settings.frames, settings.rows, settings.columns), movie.shape, strict=True
    )
    part = CroppedStack(movie, *(checked_range(*span) for span in spans))
    check_limits(part.shape)
    if len(part) < 2:
        raise InputError(
            f"There is only {len(part)} frame, but the PSF comes from how molecules blink between frames. "
            "Give a stack of many frames, or the folder that holds them. To deconvolve one picture, use restore."
        )
    if min(part.shape[1:]) < SMALLEST_SIDE:
        raise InputError(
            f"Frames of {part.shape[1]} × {part.shape[2]} px are too small to hold a PSF. "
            f"Use at least {SMALLEST_SIDE} × {SMALLEST_SIDE}."
        )
    return part, settings.changed(pixel_size=settings.pixel_size or movie.pixel_size_nm)


def checked_range(name: str, span: Span | None, length: int) -> range:
    start, stop = span or (0, None)
    if span is not None and (start >= length or (stop or 0) > length):
        raise InputError(
            f"The {name} {start}:{stop or ''} reach beyond the movie, which has {length}. Stay within 0:{length}."
        )
    return range(start, length if stop is None else stop)


def origin(settings: Settings) -> tuple[int, int, int]:
    """The frame, row and column of the whole movie at which the chosen part begins."""
    frame, row, column = (span[0] if span else 0 for span in (settings.frames, settings.rows, settings.columns))
    return frame, row, column


def supplied_psf(psf: Any) -> SuppliedPsf:
    """From a file's name or an array."""
    if is_calibration(psf := psf_file(psf, whole=False)):
        saved = read_calibration(Path(psf))
        return SuppliedPsf.of(saved.channels[0].average.image(), saved.pixel_size_nm)
    if isinstance(psf, str | os.PathLike):
        return read_psf(psf)[0]
    return psf if isinstance(psf, SuppliedPsf) else SuppliedPsf.of(psf)


def supplied_stack(psf: Any) -> SuppliedStack | None:
    """The 3D PSF that a file's name or an array stands for, if it is one."""
    if isinstance(psf := psf_file(psf, whole=True), str | os.PathLike):
        return None if is_calibration(psf) else read_stack(psf)
    if isinstance(psf, SuppliedStack):
        return psf
    is_3d = not isinstance(psf, SuppliedPsf) and sum(n > 1 for n in np.shape(psf)) == 3
    return SuppliedStack(np.squeeze(psf)) if is_3d else None


def psf_to_apply(psf: Any, settings: Settings) -> tuple[Psf, list[str]]:
    """A supplied PSF or map for the chosen part of a movie, and notes on it."""
    typical, local = read_psf(psf) if isinstance(psf, str | os.PathLike) else (supplied_psf(psf), None)
    if local is None:
        image, notes = typical.prepared(settings.pixel_size)
        return Psf.rigid(image), notes
    if typical.pixel_size_nm and settings.pixel_size and abs(typical.pixel_size_nm / settings.pixel_size - 1) > 0.005:
        raise InputError(
            f"The PSF map is for {typical.pixel_size_nm:.4g} nm pixels, not {settings.pixel_size:.4g} nm. "
            "A map holds only for the same part of the same camera. Use psf.tif, which can be resampled."
        )
    _, top, left = origin(settings)
    (first_row, first_column), (last_row, last_column) = local.bounds.round().astype(int)
    notes = [
        f"It is a map of rows {first_row} to {last_row} and columns {first_column} to {last_column}, "
        "and holds only if this movie was recorded on the same part of the camera."
    ]
    return local.moved(-top, -left).psf().centred(), notes


def file_name(psf: Any) -> str | None:
    """What a saved report can find the PSF by, from any folder."""
    return os.path.abspath(psf) if isinstance(psf, str | os.PathLike) else None  # noqa: PTH100 (keeps links)

"""Opening the other files that a calibration may be given: a phase mask, and a picture of beads in two views."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..calibrate.masks.given import turned_masks
from ..errors import InputError
from ..io.reading.psf import is_our_psf, load_psf
from ..io.reading.recording import Recording
from ..preprocess.halves import AXES
from ..preprocess.view import View
from ..progress import Progress
from ..settings import Settings

SMALLEST_MASK = 8  # px
BEAD_FRAMES = 32  # that are averaged, of a movie of beads


def masks_of(name: str | None) -> list[np.ndarray]:
    """Return the starts for a fit of z: the mask of earlier results, or a picture of one in every position."""
    if name is None:
        return []
    if not is_our_psf(name):
        return turned_masks(_phase_in(name))
    saved = load_psf(name).calibration
    optics = saved.first.depth.optics if saved and saved.first.depth else None
    if optics is None or optics.pupil.mask is None:
        raise InputError(f"{name} holds no phase mask. Choose results whose z was fitted with one.")
    return [optics.pupil.mask]


def _phase_in(path: str) -> np.ndarray:
    """Return the one image of a file, whose size and type are checked before it is read."""
    try:
        recording = Recording(path)
        images = recording.first_movie()
        count = recording.claimed_frames * len(recording.present())
        _, height, width = images.shape
        if count == 1 and SMALLEST_MASK <= height == width and images.dtype.kind == "f":
            return images[0]
    except InputError as error:
        raise type(error)(f"The mask can't be read: {error}") from None
    raise InputError(
        f"A mask is one square image of the pupil from rim to rim, in radians as floating-point numbers, but {path} "
        f"has {count} of {height} × {width} px, of {images.dtype}. Crop it, and convert grey levels to radians."
    )


def bead_pictures(path: str, views: Sequence[View], settings: Settings, progress: Progress) -> list[np.ndarray]:
    """Return each view's part of a file of beads, which holds both as the movie does, or else as two slices."""
    recording, pictures = Recording(path, progress), []
    unlike = InputError(f"{path} doesn't hold both views as the movie does. Record the beads the same way.")
    for number, view in enumerate(views):
        if settings.views in AXES:
            frames = recording.first_movie()[:BEAD_FRAMES]
        elif "channel" in recording.choices:
            frames = recording.movie(channel=(settings.channel or 0) + number)[:BEAD_FRAMES]
        elif len(recording.first_movie()) == 2:
            frames = recording.first_movie()[number : number + 1]
        else:
            raise unlike
        rows, columns = (slice(*ends) for ends in view.window)
        pictures.append(frames.mean(axis=0, dtype=np.float32)[rows, columns])
        if pictures[-1].shape != view.frames.shape[1:]:
            raise unlike
    return pictures

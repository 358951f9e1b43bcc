"""Telling a folder of separate movies from the parts of one recording, by how the frames go on from file to file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...errors import InputError, Unreachable
from ...progress import carry_on
from ...stack import LazyStack
from .tiff.names import are_counted, listed
from .tiff.reader import TiffFrames

STEPS = 8  # images that are compared on each side of a seam between two files
LAGS = 5  # of images with their first neighbours, so that a slow change of the specimen counts alike everywhere
MOST_SEAMS = 12
MOST_AVERAGED = 64  # frames in an image that shows the specimen
MOST_PIXELS = 2**27  # that are read, which limits the averaging of large frames
SIDE = 256  # px at the frame's centre that are compared
# How far the likeness must fall at a seam, in standard deviations of that within the files. Less is needed where
# little of it is left, and more where a pattern that all frames share, such as the camera's, keeps it up.
CLEAR, SURE = 2.5, 8.0
LITTLE = 0.5
SPOTS, OUTLINES = (1.0, 3.0), (1.5, 6.0)  # px; the widths of the Gaussians whose difference shows them


@dataclass(frozen=True)
class Fall:
    """The likeness of images within two files, and across the seam between them."""

    within: float
    across: float
    deviation: float  # of single pairs within the files

    @classmethod
    def of(cls, likeness: np.ndarray, lags: int) -> Fall:
        """Compare pairs that are equally far apart, up to `lags`, in a matrix whose middle is the seam."""
        within, across, residuals = [], [], []
        for lag in range(1, lags + 1):
            before, crossing, after = np.split(np.diagonal(likeness, lag), [STEPS - lag, STEPS])
            within += [(before.mean(), after.mean())] * lag
            across += crossing.tolist()
            residuals += [*(before - before.mean()), *(after - after.mean())]
        # Noise weakens each file's likeness by its own share, and that across the seam by the root of both.
        expected = np.sqrt(np.maximum(np.mean(within, axis=0), 0).prod())
        return cls(float(expected), float(np.mean(across)), float(np.std(residuals, ddof=2 * lags)))

    @property
    def is_sure(self) -> bool:
        return self.within - self.across > SURE * self.deviation + 1e-6

    @property
    def is_deep(self) -> bool:
        is_clear = self.within - self.across > CLEAR * self.deviation
        return is_clear and self.within > 0 and self.across < LITTLE * self.within


def part_starts(movie: LazyStack) -> Sequence[int]:
    """Return the frames at which another stack begins, where only their folder joins them."""
    return movie.part_starts if isinstance(movie, TiffFrames) and not are_counted(movie.files) else ()


def look_separate(movie: LazyStack, check: Callable[[], None] = carry_on) -> bool:
    """Return whether the specimen changes from one file to the next, or the lit molecules don't carry on.

    Files that are named as a recording's parts may have pauses between them, so there only the specimen counts.
    """
    if not isinstance(movie, TiffFrames):
        return False
    blinks, spots, outlines = [], [], []
    for start, averaged in _seams(movie):
        try:
            frames = _averages(movie, start, 1, check)
            averages = _averages(movie, start, averaged, check)
        except Unreachable:
            raise
        except InputError:  # a damaged frame is reported where it is needed
            continue
        blinks.append(_likeness(frames, SPOTS))
        spots.append(_likeness(averages, SPOTS))
        outlines.append(_likeness(averages, OUTLINES))
    if not blinks:
        return False
    specimen = *spots, *outlines, np.mean(spots, axis=0), np.mean(outlines, axis=0)
    falls = [Fall.of(likeness, LAGS) for likeness in specimen]
    if are_counted(movie.files):
        return any(fall.is_deep for fall in falls)
    # Where molecules are few, all of them may go dark at a seam by chance.
    return any(fall.is_deep or fall.is_sure for fall in falls) or Fall.of(np.mean(blinks, axis=0), 1).is_sure


def check_one_movie(movie: LazyStack, check: Callable[[], None] = carry_on) -> None:
    """Refuse a folder whose files look like separate movies."""
    if look_separate(movie, check):
        raise InputError(
            f"The files in {movie.path} look like separate movies ({listed(list(movie.files))}). Give them one by "
            "one, or run the command on the folder as a batch. If they are one recording, use "
            "open_movie(folder, join=True)."
        )


def joining_notice(movie: LazyStack) -> list[str]:
    if not (count := len(part_starts(movie))):
        return []
    return [f"The {count + 1} files are taken as parts of one recording. If they aren't, give them one by one."]


def _seams(movie: TiffFrames) -> list[tuple[int, int]]:
    """Return the first frames of some files, each with how many frames an image on either side may average."""
    lengths = np.diff([0, *movie.part_starts, len(movie)])
    images = 2 * STEPS * min(len(lengths), MOST_SEAMS)
    affordable = np.clip(MOST_PIXELS // (images * movie.shape[1] * movie.shape[2]), 1, MOST_AVERAGED)
    averaged = np.minimum(np.minimum(lengths[:-1], lengths[1:]) // STEPS, affordable)
    return [(start, int(n)) for start, n in zip(movie.part_starts, averaged, strict=True) if n][:MOST_SEAMS]


def _averages(movie: LazyStack, start: int, averaged: int, check: Callable[[], None]) -> np.ndarray:
    """Return the frame's centre in STEPS images on each side of `start`, each the mean of `averaged` frames."""
    top, left = (max(n - SIDE, 0) // 2 for n in movie.shape[1:])
    images = []
    for first in range(start - STEPS * averaged, start + STEPS * averaged, averaged):
        check()
        centres = movie.read(range(first, first + averaged))[:, top : top + SIDE, left : left + SIDE]
        images.append(np.nan_to_num(centres.astype(float), posinf=0, neginf=0).mean(axis=0))
    return np.array(images)


def _likeness(images: np.ndarray, widths: tuple[float, float]) -> np.ndarray:
    """Return the correlation of each image's detail with each other's. A root keeps the brightest from deciding it."""
    fine, coarse = (ndimage.gaussian_filter(images, width, axes=(1, 2)) for width in widths)
    detail = (np.sign(fine - coarse) * np.sqrt(np.abs(fine - coarse))).reshape(len(images), -1)
    detail /= np.maximum(np.linalg.norm(detail, axis=1, keepdims=True), np.finfo(float).tiny)
    return detail @ detail.T

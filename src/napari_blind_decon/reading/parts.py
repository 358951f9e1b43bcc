"""Telling a folder of separate movies from the parts of one recording."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..stack import LazyStack
from .tiff.reader import TiffFrames

RUN, SEAMS, SIDE = 8, 4, 256  # frames on each side of a seam, how many seams are looked at, and px


def part_starts(movie: LazyStack) -> Sequence[int]:
    """The frames at which another stack begins, where only their folder joins them."""
    return movie.part_starts if isinstance(movie, TiffFrames) else ()


def look_separate(movie: LazyStack) -> bool:
    """Molecules stay lit, and the specimen stays, from one frame to the next. Between separate movies, neither does."""
    starts, likeness = [start for start in part_starts(movie) if RUN <= start <= len(movie) - RUN][:SEAMS], []
    for start in starts:
        top, left = (max(n - SIDE, 0) // 2 for n in movie.shape[1:])
        frames = np.nan_to_num(
            movie[start - RUN : start + RUN, top : top + SIDE, left : left + SIDE].astype(np.float32)
        )
        frames = (
            ndimage.gaussian_filter(frames, 1, axes=(1, 2)) - ndimage.gaussian_filter(frames, 3, axes=(1, 2))
        ).reshape(2 * RUN, -1)
        frames /= np.linalg.norm(frames, axis=1, keepdims=True) + 1e-30
        likeness.append(np.sum(frames[1:] * frames[:-1], axis=1))
    if not starts:
        return False
    usual = np.mean(likeness, axis=0)
    within = np.delete(usual, RUN - 1)
    return bool(np.median(within) > 0.2 and usual[RUN - 1] < min(np.median(within) / 3, within.min()))


def joining_notice(movie: LazyStack) -> list[str]:
    if not (count := len(part_starts(movie))):
        return []
    with suppress(InputError):  # a damaged frame is reported where it is needed
        if look_separate(movie):
            return [
                f"These {count + 1} files look like separate movies, but were joined. Give them one by one instead."
            ]
    return [f"The {count + 1} files are taken as parts of one recording. If they aren't, give them one by one."]

"""A movie's fingerprint, by which saved results know it under any name and in any place."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable

import numpy as np

from ..progress import Progress
from ..stack import LazyStack
from .frames import spread
from .lasers import OneLaser

SAMPLED_FRAMES = 5
SAMPLED_SIDE = 512  # px; of a larger frame, evenly spaced rows and columns are taken


def fingerprint_of(views: Iterable[LazyStack], progress: Progress) -> str:
    """Return a digest of each view's shape and of the counts in a few of its frames.

    The noise makes it differ between any two recordings. It doesn't depend on the file's format, name or date.
    """
    digest = hashlib.sha256()
    for view in views:
        movie = view.whole if isinstance(view, OneLaser) else view  # whose blank frames are alike in any recording
        digest.update(np.array(movie.shape, "<i8").tobytes())
        step = math.ceil(max(movie.shape[1:]) / SAMPLED_SIDE)
        for frame in spread(SAMPLED_FRAMES, len(movie)).tolist():
            progress.check()
            counts = np.nan_to_num(movie.read([frame])[0, ::step, ::step])
            digest.update(counts.astype("<f8").tobytes())
    return digest.hexdigest()[:32]

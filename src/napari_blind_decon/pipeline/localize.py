"""The main job, and then a table of localisations and a super-resolved image."""

from __future__ import annotations

from typing import Any

from ..parallel import Mapper, thread_map
from ..progress import Progress
from ..settings import Settings
from .deconvolve import solve
from .find_molecules import needed_pixel_size
from .job import OnProgress, ShouldStop, job
from .result import Result
from .views import chosen_views


def localize(
    stack: Any,
    settings: Settings | None = None,
    *,
    psf: Any = None,
    on_progress: OnProgress = None,
    should_stop: ShouldStop = None,
    **changes: Any,
) -> Result:
    """Find each frame's molecules with the PSF that the movie itself gives, or with a supplied one.

    The pixel size must be known.

    Args:
        stack: An (N, Y, X) array-like in camera counts, possibly lazy, or the path of a TIFF or a folder.
        settings: The settings to start from. By default, the default ones.
        psf: A PSF to apply without a solve, as an array, a TIFF file, a folder of results, its calibration.h5 or
            an earlier result.
        on_progress: Called with each `Update`.
        should_stop: Polled from any thread. A true answer raises `Cancelled`.
        **changes: Any field of `Settings`, by name.

    Returns:
        The localisations, their reconstruction, the PSF and the report. Where the PSF failed, the table is empty.
    """
    with job(on_progress, should_stop) as progress:
        return localize_movie(stack, (settings or Settings()).changed(**changes), psf, progress)


def localize_movie(stack: Any, settings: Settings, psf: Any, progress: Progress, mapper: Mapper = thread_map) -> Result:
    views, settings = chosen_views(stack, settings, progress)
    needed_pixel_size(settings)
    result = solve(views, settings, psf, progress)
    return result.localized(result.settings, progress, mapper)

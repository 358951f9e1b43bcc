"""Compiling the inner loops before they are needed."""

from __future__ import annotations

from ..compiled import cancellable_compilation
from ..deconvolution.sharp.planning import sharpening_of
from ..progress import Progress
from ..settings import Settings
from ..simulate import Acquisition, simulate
from .deconvolve import solve
from .views import chosen_views


def warm_up(progress: Progress) -> None:
    """Take a tiny movie through the steps, which compiles them, or loads them from the disk."""
    movie = simulate(Acquisition(frames=80, shape=(32, 32), density=0.6)).movie
    with cancellable_compilation(progress):
        # The filter comes before the fitter, so that a Run's first picture needn't wait for that.
        early = Progress(lambda update: update.frames and update.frames.read([0]), progress.should_stop)
        result = solve(*chosen_views(movie, Settings(pixel_size=100), progress), None, early)
        sharpening_of(result.view, result.channel, Settings(sharpen=2, sharp_steps=1), progress).average(progress)
        result.localized(result.settings, progress)

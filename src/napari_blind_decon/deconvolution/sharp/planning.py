"""What is settled before a movie is sharpened: the steps that each frame gets, the width they leave, and its drift."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...model.calibration import Channel
from ...preprocess.sample import take_sample
from ...preprocess.view import View
from ...progress import Progress
from ...settings import Settings
from ...table.drift import measure_drift
from ...table.store import Table
from ..linear import FilteredStack, InverseFilter
from ..peaks import brightest_points
from .blur import FineBlur
from .point_width import point_width
from .sharpener import Sharpener
from .stacks import Sharpening
from .steps import choose_steps, trial_clips

SAMPLE_PIXELS = 2**18
LARGEST_SIDE = 16_384
DRIFT_PIXELS, FEWEST_DRIFT_FRAMES = 2**22, 250  # the least of a movie that is searched for drift
LONGEST_STRIDE = 8  # frames; the search then takes a small share of the time that sharpening does
LEAST_NOISE_TO_SIGNAL = 1e-3  # of the filter whose peaks show the drift


def check_window(length: int | None, frames: int) -> None:
    if (length or 0) > frames:
        raise InputError(f"A window of {length} frames is longer than the movie's {frames}. Shorten it.")


def check_sharpening(settings: Settings, shape: tuple[int, int, int]) -> None:
    if settings.sharpen is None:
        return
    check_window(settings.sharp_window, shape[0])
    if (side := settings.sharpen * max(shape[1:])) > LARGEST_SIDE:
        raise InputError(
            f"Sharp frames would be {side:,} px wide, and the limit is {LARGEST_SIDE:,}. "
            "Choose a smaller factor or a region."
        )


def sharpening_of(view: View, channel: Channel, settings: Settings, progress: Progress) -> Sharpening:
    assert settings.sharpen is not None and channel.likelihood is not None
    movie, camera, psf = view.frames, view.camera(progress), channel.average.compact()
    clips, sensor = trial_clips(take_sample(view.recorded, camera, SAMPLE_PIXELS, progress)), channel.likelihood.sensor
    steps = settings.sharp_steps or choose_steps(clips, psf, sensor, progress)
    width = point_width(clips, psf, sensor, settings.sharpen, steps, progress)
    sharpener = Sharpener(movie, camera, sensor, FineBlur.of(psf, settings.sharpen, movie.shape[1:]), steps)
    if settings.correct_drift is False:
        return Sharpening.of(sharpener, width, None)
    linear = FilteredStack(movie, camera, InverseFilter(psf, max(channel.noise_to_signal, LEAST_NOISE_TO_SIGNAL)))
    stride = 1 if settings.correct_drift else _stride(movie.shape)
    drift = measure_drift(Table.of(brightest_points(linear, progress, stride)), movie.shape[1:], progress)
    if drift is None:
        return Sharpening.of(sharpener, width, None)
    frames = stride * drift.frames + (stride - 1) / 2
    return Sharpening.of(sharpener, width, np.column_stack([frames, drift.path]))


def _stride(shape: tuple[int, int, int]) -> int:
    """Return the step between the frames that are searched for a drift that nobody asked about."""
    searched = max(DRIFT_PIXELS // (shape[1] * shape[2]), FEWEST_DRIFT_FRAMES)
    return min(max(shape[0] // searched, 1), LONGEST_STRIDE)

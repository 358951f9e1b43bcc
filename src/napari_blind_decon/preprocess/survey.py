"""Measuring a movie's `Camera` on a few of its frames."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..model.sensor import Sensor, noise_sigma
from ..parallel import thread_map
from ..progress import Progress
from ..stack import LazyStack
from .background import LOW_QUANTILE, LOW_SIGMAS, SmoothBackground, pixel_quantiles
from .camera import Camera
from .coverage import Window, filled_border, has_filled_borders, lit_part, window_without
from .defects import isolated_peaks, spike_sharpness
from .frames import read_spread
from .pixels import with_maps

SURVEY_FRAMES = 48
SURVEY_PIXELS = 2**26


def survey(movie: LazyStack, progress: Progress, known: Sensor | None = None) -> Camera:
    """Measure the camera on a few frames spread over the movie. What is `known` of the sensor is kept."""
    count = min(SURVEY_FRAMES, max(8, SURVEY_PIXELS // (movie.shape[1] * movie.shape[2])))
    progress.stage("Measuring the background", min(count, len(movie)))
    frames = read_spread(movie, count, progress)
    has_borders = has_filled_borders(frames)
    whole = slice(0, frames.shape[1]), slice(0, frames.shape[2])
    window = window_without(filled_border(frames).max(axis=0)) if has_borders else whole
    camera, inner = _measured(frames[:, *window], progress)
    lit = None
    if [span.stop - span.start for span in inner] != list(camera.blinks.shape):
        window, lit = _nested(window, inner, whole)
        camera = _measured(frames[:, *window], progress)[0]
    if window != whole:
        camera = replace(_embedded(camera, window, whole), lit=lit, has_borders=has_borders)
    return with_maps(camera, known, frames, movie, progress)


def _nested(outer: Window, inner: Window, whole: Window) -> tuple[Window, Window]:
    """Return a window of a window in the frame's pixels, and the frame cut only on the sides where `inner` cuts."""
    both, cut = [], []
    for around, span, line in zip(outer, inner, whole, strict=True):
        start, stop = around.start + span.start, around.start + span.stop
        both.append(slice(start, stop))
        cut.append(slice(start if span.start else 0, stop if stop < around.stop else line.stop))
    return (both[0], both[1]), (cut[0], cut[1])


def _embedded(camera: Camera, window: Window, whole: Window) -> Camera:
    """Return a camera that was measured in a window, for whole frames."""
    margins = [(span.start, line.stop - span.stop) for span, line in zip(window, whole, strict=True)]
    (top, _), (left, _), (rows, columns) = *margins, camera.background.probes
    image = np.pad(camera.background.image, margins, "edge")
    background = replace(camera.background, image=image, probes=(rows + top, columns + left))
    hot = camera.hot + np.array([top, left])
    blinks = np.pad(camera.blinks, margins)
    return replace(camera, background=background, hot=hot, blinks=blinks, window=window)


def _measured(frames: np.ndarray, progress: Progress) -> tuple[Camera, Window]:
    """Return the camera that these frames show, and the part of them that gets light."""

    def strips(work: Callable[[int], None], tops: range) -> Iterator[None]:
        for _ in thread_map(work, tops):
            progress.check()
            yield

    floor, middle, ceiling, top = pixel_quantiles(frames, (LOW_QUANTILE, 0.5, 1 - LOW_QUANTILE, 1.0), strips)
    if all(np.array_equal(frame, frames[0], equal_nan=True) for frame in frames[1:]):
        raise InputError("Every frame is a copy of the same image, so nothing blinks. Open the recorded movie.")
    missing = ~np.isfinite(ceiling - floor)
    if missing.mean() > 0.5:
        raise InputError(
            "Most pixels of this movie are NaN or infinite. Open the raw camera frames, or crop to the rest."
        )
    for image in (floor, middle, ceiling):
        image[missing] = np.median(image[~missing]) if missing.any() else 0
    spread = ceiling - floor
    window = _busiest_window(np.where(np.isfinite(top), top - middle, 0))
    busiest = frames[:, *window].astype(np.float32)
    with np.errstate(invalid="ignore"):
        sigma = noise_sigma(busiest[:16]) or noise_sigma(busiest) or float(spread.max()) or 1.0
        sharpness = spike_sharpness(busiest - middle[window], sigma)
    if not 1e-9 < sigma < 1e9:
        raise InputError(f"The pixel values vary by about {sigma:.1g}, which float32 can't square. Rescale the movie.")
    background = SmoothBackground.under(floor + LOW_SIGMAS * sigma, ceiling)
    progress.check()
    hot = np.zeros(floor.shape, bool)
    if len(frames) >= 16:  # in fewer, one molecule can look permanent; spikes are still caught frame by frame
        still = middle - background.image
        nearby = np.maximum(ndimage.uniform_filter(spread, 3) / (2 * LOW_SIGMAS), sigma)
        for image in (still, -still, spread - np.median(spread[::3, ::3])):
            hot |= isolated_peaks(image / nearby, 0.7, sharpness)
            progress.check()
    blinks = top - middle > 5 * sigma
    sensor = Sensor(float(np.median(middle[::3, ::3])), sigma**2)
    places = np.ascontiguousarray(np.argwhere(hot))
    camera = Camera(background, sigma, sensor, places, sharpness, _saturation(top, hot), blinks)
    return camera, lit_part(middle, spread, np.fmax(np.nan_to_num(top, posinf=0), middle))


def _busiest_window(activity: np.ndarray, size: int = 128) -> tuple[slice, slice]:
    coarse = ndimage.uniform_filter(np.sqrt(activity[::4, ::4]), size // 4, mode="constant")
    centre = np.unravel_index(coarse.argmax(), coarse.shape)
    top, left = (max(0, min(4 * int(c) - size // 2, n - size)) for c, n in zip(centre, activity.shape, strict=True))
    return slice(top, top + size), slice(left, left + size)


def _saturation(top: np.ndarray, hot: np.ndarray) -> float:
    """Return the counts at which the camera saturates, or infinity.

    Saturation shows as neighbouring pixels that share the movie's very highest value.
    """
    top = np.where(hot | ~np.isfinite(top), -np.inf, top)
    highest = top == top.max()
    touching = np.count_nonzero(highest[1:] & highest[:-1]) + np.count_nonzero(highest[:, 1:] & highest[:, :-1])
    return float(top.max()) if touching >= 1 and highest.sum() >= 4 else np.inf

"""What a survey of the movie shows about the camera, and how to take it out of any frame."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..parallel import thread_map
from ..progress import Progress
from ..stack import LazyStack
from .background import LOW_QUANTILE, LOW_SIGMAS, SmoothBackground, pixel_quantiles
from .defects import isolated_peaks, spike_sharpness, subtract_and_repair
from .frames import blank, read_spread
from .noise import noise_sigma

SURVEY_FRAMES, SURVEY_PIXELS = 48, 2**26


@dataclass(frozen=True)
class Camera:
    """The background, noise and defects of one movie."""

    background: SmoothBackground
    sigma: float  # noise of a background pixel, in counts
    hot: np.ndarray  # (row, column) of pixels that are never to be believed
    sharpness: float
    saturation: float  # the value of a saturated pixel; infinite where none was seen
    blinks: np.ndarray  # mask of the pixels where a molecule was seen to blink

    def levels(self, raw: np.ndarray) -> np.ndarray:
        """The background's level in each frame, or NaN for a blank frame."""
        levels = self.background.levels(raw)
        levels[blank(raw)] = np.nan
        return levels

    def clean_into(self, frames: np.ndarray, raw: np.ndarray, levels: np.ndarray) -> None:
        """Put `raw`, as repaired counts above background, in the top left of float32 `frames`. Blank ones become 0."""
        frames[:, : raw.shape[1], : raw.shape[2]] = raw
        subtract_and_repair(frames, self.background.image, levels, self.hot, self.sigma, self.sharpness)

    def known(self, raw: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Mask of the pixels that tell how much light there was."""
        return (raw < self.saturation) & ~np.isnan(levels[:, :1, None])

    def cropped(self, window: tuple[slice, slice]) -> Camera:
        """For cleaning a part of the frames, with levels that were measured on the whole."""
        corner, end = np.array([(span.start, span.stop) for span in window]).T
        hot = self.hot[np.all((self.hot >= corner) & (self.hot < end), axis=1)] - corner
        image = np.ascontiguousarray(self.background.image[window])
        return replace(self, background=replace(self.background, image=image), hot=hot, blinks=self.blinks[window])

    def clean(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Repaired counts above background, and the background's levels."""
        frames, levels = np.empty(raw.shape, np.float32), self.levels(raw)
        self.clean_into(frames, raw, levels)
        return frames, levels


def survey(movie: LazyStack, progress: Progress) -> Camera:
    """Measure the camera on a few frames spread over the movie."""
    count = min(SURVEY_FRAMES, max(8, SURVEY_PIXELS // (movie.shape[1] * movie.shape[2])))
    progress.stage("Measuring the background", min(count, len(movie)))
    frames = read_spread(movie, count, progress)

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
    return Camera(background, sigma, np.ascontiguousarray(np.argwhere(hot)), sharpness, _saturation(top, hot), blinks)


def _busiest_window(activity: np.ndarray, size: int = 128) -> tuple[slice, slice]:
    coarse = ndimage.uniform_filter(np.sqrt(activity[::4, ::4]), size // 4, mode="constant")
    centre = np.unravel_index(coarse.argmax(), coarse.shape)
    top, left = (max(0, min(4 * int(c) - size // 2, n - size)) for c, n in zip(centre, activity.shape, strict=True))
    return slice(top, top + size), slice(left, left + size)


def _saturation(top: np.ndarray, hot: np.ndarray) -> float:
    """Saturation shows as neighbouring pixels that share the movie's very highest value."""
    top = np.where(hot | ~np.isfinite(top), -np.inf, top)
    highest = top == top.max()
    touching = np.count_nonzero(highest[1:] & highest[:-1]) + np.count_nonzero(highest[:, 1:] & highest[:, :-1])
    return float(top.max()) if touching >= 1 and highest.sum() >= 4 else np.inf

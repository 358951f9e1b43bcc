"""How a sensor's pixels differ from each other, as an sCMOS chip's do: from the movie, and from a dark one."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..model.sensor import MAD_TO_SIGMA, Sensor, Window, around, high_pass
from ..parallel import blocks, thread_map
from ..progress import Progress
from ..stack import STREAM_PIXELS, LazyStack
from .camera import Camera
from .frames import read_spread, spread_over

MOST_FRAMES = 512
MOST_PIXELS = 2**27
FEWEST_FRAMES = 16
PROBED = 96  # px across the part of the field that shows whether the pixels differ at all
NOISY = 3.7  # standard errors by which a pixel's variance must stand out; one in 10,000 does by chance
LEAST_NOISY = 0.003  # share of such pixels, from which on the sensor is uneven


class _Departures(NamedTuple):
    """These sums tell how each pixel departs from its neighbours' mean, in frames where no molecule lights them."""

    sums: np.ndarray  # of their powers from 0 to 3

    @classmethod
    def of(cls, camera: Camera, raw: np.ndarray, window: Window) -> _Departures:
        levels = camera.levels(raw)
        frames = raw[:, *window].astype(np.float32)
        camera.sensor.within(window).even_out(frames)
        frames -= camera.background.counts(levels, window)
        known = camera.known(raw, levels)[:, *window] & np.isfinite(frames)
        frames[~known] = 1e3 * camera.sigma  # which also rules out their neighbours
        nearby = around(frames)
        quiet = known & (np.abs(nearby) < 2 * camera.sigma)
        own = np.clip(frames - nearby, -12 * camera.sigma, 12 * camera.sigma) * quiet
        squares = own * own
        return cls(np.array([part.sum(axis=0, dtype=float) for part in (quiet, own, squares, squares * own)]))

    def roughness(self) -> float:
        """Return the typical size of the finest detail in the pixels' means, in counts."""
        return float(np.median(np.abs(high_pass(self.sums[1] / np.maximum(self.sums[0], 1)))))

    def maps(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return each pixel's mean and its excess variance, as far as they are more than noise, and whether any are."""
        number = np.maximum(self.sums[0], 2)
        seen = self.sums[0] >= FEWEST_FRAMES
        if not (inner := ndimage.binary_erosion(seen, np.ones((3, 3)))[1:-1, 1:-1]).any():
            return np.zeros(seen.shape, np.float32), np.zeros(seen.shape, np.float32), False
        mean, square, cube = self.sums[1:] / number
        variance = np.where(seen, square - mean**2, np.median((square - mean**2)[seen])) + 1e-30
        usual = around(variance)
        skew = (cube - 3 * mean * square + 2 * mean**3) / np.abs(variance) ** 1.5
        # By Wilson and Hilferty's cube root. Read noise goes both ways, and a faint molecule only up.
        noisy = seen & ((np.cbrt(variance / np.maximum(usual, 1e-30)) - 1) * np.sqrt(4 * number) > NOISY) & (skew < 1)
        # Only the finest detail is surely no part of the specimen.
        error = variance / number
        pattern = (MAD_TO_SIGMA * np.median(np.abs(high_pass(mean)[inner]))) ** 2 - np.median(error[seen])
        is_uneven = noisy.sum() > LEAST_NOISY * seen.sum() + 3 or pattern > np.median(error[seen])
        kept = seen * max(pattern, 0) / (max(pattern, 0) + error)
        return (kept * mean).astype(np.float32), (noisy * (variance - usual)).astype(np.float32), bool(is_uneven)


def with_maps(camera: Camera, known: Sensor | None, some: np.ndarray, movie: LazyStack, progress: Progress) -> Camera:
    """Return the camera with maps of how its pixels differ, if they do.

    `some` are frames of the movie. More are read only if these show that pixels differ in a way not yet `known`.
    """
    whole = slice(0, movie.shape[1]), slice(0, movie.shape[2])
    middles = [(span, (span.start + span.stop - PROBED) // 2) for span in camera.window or whole]
    rows, columns = (slice(max(span.start, first), min(span.stop, first + PROBED)) for span, first in middles)
    seen = _Departures.of(camera, some, (rows, columns))
    if known is not None:
        evened = replace(camera, sensor=known)
        left = _Departures.of(evened, some, (rows, columns))
        fits = left.roughness() <= 1.1 * seen.roughness()  # another camera's offsets would add to the pattern
        if known.has_dark and not (fits and known.offset < np.median(camera.background.image) + camera.sigma):
            raise InputError(
                "The dark movie is brighter than the movie, or has other pixels. "
                "Record it with the shutter closed, on the same part of the camera and with the same settings."
            )
        if fits and not known.has_dark:
            return evened
        camera, seen = (evened, left) if fits else (camera, seen)
    if not seen.maps()[2]:
        return camera
    times = spread_over(movie, int(np.clip(MOST_PIXELS // some[0].size, len(some), MOST_FRAMES)))
    runs = blocks(len(times), some[0].size, STREAM_PIXELS)
    sums = np.zeros((4, *movie.shape[1:]))
    progress.stage("Measuring each pixel", len(runs))
    for part in thread_map(lambda run: _Departures.of(camera, movie.read(times[run].tolist()), whole), runs):
        sums += part.sums
        progress.advance()
    pattern, variance, _ = _Departures(sums).maps()
    if not camera.sensor.has_dark:
        return replace(camera, sensor=replace(camera.sensor, offset_map=pattern, variance_map=variance))
    # With the offsets known, the pattern that is left comes from the gains.
    light = np.maximum(camera.background.image - camera.sensor.offset, 5 * camera.sigma)
    return replace(camera, sensor=replace(camera.sensor, gain_map=np.clip(1 + pattern / light, 0.5, 2)))


def dark_sensor(dark: LazyStack, progress: Progress) -> Sensor:
    """Return each pixel's offset and read noise, from a movie with the shutter closed."""
    if len(dark) < FEWEST_FRAMES:
        raise InputError(f"The dark movie has {len(dark)} frames. Record at least {FEWEST_FRAMES}, and better 500.")
    count = int(np.clip(MOST_PIXELS // (dark.shape[1] * dark.shape[2]), FEWEST_FRAMES, 4 * MOST_FRAMES))
    progress.stage("Reading the dark movie", min(count, len(dark)))
    frames = read_spread(dark, count, progress)
    mean = frames.mean(axis=0, dtype=float)
    variance = sum(((frame - mean) ** 2 for frame in frames), 0 * mean) / (len(frames) - 1)
    if not np.isfinite(variance).all():
        raise InputError("The dark movie has NaN or infinite pixels. Give the camera's raw frames.")
    changes = frames[:FEWEST_FRAMES] - mean
    if np.var(around(changes)) > 0.6 * np.var(changes):  # independent pixels give an eighth
        raise InputError("Something blinks in the dark movie. Record it with the shutter closed.")
    offset, read = float(np.median(mean)), float(np.median(variance))
    offsets = _shrunk(mean - offset, read / len(frames))
    variances = np.maximum(_shrunk(variance - read, 2 * read**2 / len(frames)), 0)
    return Sensor(offset, read, least=read, has_dark=True, offset_map=offsets, variance_map=variances)


def _shrunk(departures: np.ndarray, error: float) -> np.ndarray:
    """Return the departures times the share of their variance that isn't the measurement's `error`."""
    return (departures * max(1 - error / (np.mean(departures**2) + 1e-30), 0)).astype(np.float32)

"""Bright molecules that stand alone, found with no PSF and with all their lobes."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import ndimage

from ...model.psf import falls_apart
from ...model.sensor import Sensor
from ...parallel import thread_map
from ...preprocess.sample import Clip, scattered
from ..fitted_sample import FEWEST_MOLECULES, NoSpot
from .fit import Images

SIZE = 33  # px across a spot's image
BLUR = 4.0  # px; after that blur, a molecule's lobes are one
AROUND = 7  # steps of two pixels
SEARCHED_PIXELS = 2**22
MOST_SPOTS = 140
LEAST_SNR = 8.0


def lone_spots(clips: list[Clip], sensor: Sensor) -> Images:
    """Return the bright spots that stand alone, the cleanest first. Raises NoSpot where there are too few."""
    clips = scattered(clips, max(2, SEARCHED_PIXELS // clips[0].frames.size))
    values, weights = map(np.concatenate, zip(*thread_map(partial(_cut_out, sensor=sensor), clips), strict=True))
    if len(values) < FEWEST_MOLECULES:
        raise NoSpot
    distance = np.hypot(*np.indices((SIZE, SIZE)) - SIZE // 2)
    power = ndimage.gaussian_filter(values, 1, axes=(1, 2)) ** 2
    clutter = power[:, distance > 0.38 * SIZE].sum(axis=1) / power.sum(axis=(1, 2))
    weights *= np.clip((0.6 * SIZE - distance) / (0.2 * SIZE), 0, 1).astype(np.float32)
    # No spot counts for more than a typical one, since the brightest are often two.
    spots = Images(values, weights, SIZE)[np.argsort(clutter)[:MOST_SPOTS]]
    signal = spots.products(spots.values, spots.values)
    spots.weights[:] /= np.maximum(signal / np.median(signal), 1)[:, None, None]
    return spots


def lobed_share(spots: Images) -> float:
    """Return the share of the spots that have several lobes.

    Only the brightest third count, since noise breaks up the faint ones.
    """
    smooth = ndimage.gaussian_filter(spots.values, 0.9, axes=(1, 2))
    return float(np.mean(list(map(falls_apart, smooth[np.argsort(-smooth.max(axis=(1, 2)))[: len(smooth) // 3]]))))


def _cut_out(clip: Clip, sensor: Sensor) -> tuple[np.ndarray, np.ndarray]:
    sensor = sensor.within(clip.window)
    half = SIZE // 2
    frames = clip.frames - clip.background.above_smooth(clip.frames, sensor)
    coarse = ndimage.gaussian_filter(frames, BLUR, axes=(1, 2), truncate=2.5)[:, ::2, ::2]
    noise = np.sqrt(np.median(sensor.variance_at(clip.background.smooth[0])) / (4 * np.pi)) / BLUR
    peaks = np.argwhere((coarse == ndimage.maximum_filter(coarse, 7, axes=(1, 2))) & (coarse > LEAST_SNR * noise))
    # A peak may be on one lobe, so the middle is that of the light around it.
    steps = np.arange(-AROUND, AROUND + 1)
    around = np.pad(np.maximum(coarse, 0) ** 3, ((0, 0), (AROUND, AROUND), (AROUND, AROUND)))
    around = np.lib.stride_tricks.sliding_window_view(around, (len(steps),) * 2, (1, 2))[*peaks.T]
    moves = np.column_stack([around.sum(axis=2) @ steps, around.sum(axis=1) @ steps]) / around.sum(axis=(1, 2))[:, None]
    t = peaks[:, 0]
    y, x = np.rint(2 * (peaks[:, 1:] + moves) - half).astype(int).T
    kept = (np.minimum(y, x) >= -4) & (y <= frames.shape[1] - SIZE + 4) & (x <= frames.shape[2] - SIZE + 4)
    variance = sensor.variance_at(clip.background.smooth + ndimage.uniform_filter(clip.frames, 3, axes=(1, 2)))
    both = np.pad(
        np.array([frames, ~clip.ignored / variance], np.float32), ((0, 0), (0, 0), (half, half), (half, half))
    )
    windows = np.lib.stride_tricks.sliding_window_view(both, (SIZE, SIZE), (2, 3))
    values, weights = windows[:, t[kept], y[kept] + half, x[kept] + half]
    return values, weights

"""Taking molecules out of a still image. One that is lit through most of a block passes for background there.

It shows as a spot that is missing from the frames at some time, within the block or around it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..model.deviance import IGNORED
from ..preprocess.sample import Clip
from .fit import Fitter, Molecules, render
from .lone_spots import lone_sources

GLIMPSE = 4  # frames that are averaged
WITHIN = 16  # frames from one glimpse to the next, in the block
# Frames from either end of the block to a glimpse outside it. Each lies under 1.8 times as far as the last, so that
# what fades evenly does so by less than ABRUPT between any two.
AROUND = 0, 32, 64, 112, 176, 272, 416
LEAST_SNR = 2.5  # of such a molecule in one frame
FINE = 5.0  # σ; what is wider in a still image is no molecule
ABRUPT = 0.6  # of its light must come or go between two glimpses. A structure bleaches, or drifts away, slowly
WHOLLY = 0.85  # of the most that is ever missing; in a glimpse that lacks less, something else is lit there
GLOW = 0.45  # of a spot's own level, from which the mean one around it is no point's
DARK = 0.15  # of a source's light, under which it is off
LONE_REACH = 3.0  # σ
LONE_SHARE = 0.7  # of the light that is missing within that reach


def frames_around(block: slice, frames: int) -> np.ndarray:
    """Return the numbers of the frames outside a block that are glimpsed, in a movie of so many."""
    beyond = np.add.outer(AROUND, np.arange(GLIMPSE)).ravel()
    numbers = np.unique(np.clip(np.r_[block.start - 1 - beyond, block.stop + beyond], 0, frames - 1))
    return numbers[(numbers < block.start) | (numbers >= block.stop)]


def without_lasting_molecules(clip: Clip, lone: np.ndarray, around: Callable[[], Clip | None], fitter: Fitter) -> Clip:
    """Return the clip without the molecules that its still image holds.

    Args:
        clip: With its still image.
        lone: The (y, x) of the bright sources that were taken out of that already, as if they were beads.
        around: Gives the frames outside the clip.
        fitter: The one for the whole field.
    """
    background, local = clip.background, fitter.within(clip.window)
    sensor, still = local.likelihood.sensor, background.still
    if not background.variance.any():
        return clip
    noise = sensor.variance_at(background.smooth[len(clip.times) // 2] + still)
    detail = still - ndimage.gaussian_filter(still, FINE * local.spot.extent)
    if not len(lone) and not len(replace(local, threshold=LEAST_SNR).fit(detail[None], noise[None]).molecules):
        return clip
    glimpses = _glimpses(clip, around())
    means = np.array([glimpse.frames.mean(axis=0) for glimpse in glimpses])
    variance = np.array([noise / len(glimpse.times) + background.variance for glimpse in glimpses])
    missing = background.above_smooth(means, sensor) - means
    beneath = _beneath(lone, missing, local.spot.extent)
    # Molecules that blink during a glimpse are cut off, since only what is missing counts.
    missing = np.maximum(missing + beneath, -2 * np.sqrt(variance))
    variance[np.array([glimpse.ignored.any(axis=0) for glimpse in glimpses])] = IGNORED
    # No more can be missing than the still image has above its surroundings.
    floor = ndimage.minimum_filter(ndimage.gaussian_filter(still, 1), 2 * round(LONE_REACH * local.spot.extent) + 1)
    light = np.minimum(_light_of_molecules(missing, variance, local), np.maximum(still + beneath - floor, 0))
    structure = np.maximum(background.structure - light, 0)
    return replace(clip, background=replace(background, still=still + beneath - light, structure=structure))


def _light_of_molecules(missing: np.ndarray, variance: np.ndarray, fitter: Fitter) -> np.ndarray:
    """Return an image of the lone spots that go missing abruptly, each as it looks in the glimpses that lack it."""
    spots = replace(fitter, threshold=LEAST_SNR * GLIMPSE**0.5).fit(missing, variance).molecules
    if len(spots):
        each = (spots[spots.frame == glimpse] for glimpse in np.unique(spots.frame))
        is_lone = np.concatenate([lone_sources(own, LONE_REACH * fitter.spot.sigma, LONE_SHARE)[0] for own in each])
        spots = spots[is_lone & _are_abrupt_points(spots, missing, fitter.spot.extent)]
    light = render(spots, fitter.plain, missing.shape)
    nearby = ndimage.maximum_filter(light, 2 * round(fitter.spot.extent) + 1, axes=(1, 2))
    lacks = nearby >= WHOLLY * nearby.max(axis=0)
    return np.sum(light * lacks, axis=0) / np.maximum(lacks.sum(axis=0, dtype=np.float32), 1)


def _beneath(lone: np.ndarray, missing: np.ndarray, sigma: float) -> np.ndarray:
    """Return what the still image lacks under those of the lone sources that are dark in some glimpses.

    Their light was only guessed from that image, and may have taken a part of a structure with it.
    """
    beneath, (rows, columns) = np.zeros_like(missing[0]), np.indices(missing.shape[1:])
    for y, x in lone:
        distances = np.hypot(rows - y, columns - x) / sigma
        light = -missing[:, distances <= max(distances.min(), 1)].mean(axis=1)
        if np.any(is_dark := light < DARK * light.max()):
            near = distances < LONE_REACH + 1
            beneath[near] = -np.median(missing[is_dark][:, near], axis=0)
    return beneath


def _glimpses(clip: Clip, around: Clip | None) -> list[Clip]:
    """Return short runs of the frames, in order of time."""
    starts = np.linspace(0, len(clip.times) - GLIMPSE, len(clip.times) // WITHIN + 1).astype(int)
    glimpses = [clip.part(slice(start, start + GLIMPSE)) for start in starts]
    if around is not None:
        apart = np.flatnonzero(np.diff(around.times) > GLIMPSE) + 1
        glimpses += map(around.part, np.split(np.arange(len(around.times)), apart))
    return sorted(glimpses, key=lambda glimpse: glimpse.times[0])


def _are_abrupt_points(spots: Molecules, missing: np.ndarray, sigma: float) -> np.ndarray:
    """Return a mask of the spots that are no part of a glow, and come or go from one glimpse to the next."""
    glimpse, rows, columns = spots.pixels(missing.shape)
    around = ndimage.uniform_filter(missing, 2 * round(LONE_REACH * sigma) + 1, axes=(1, 2))[glimpse, rows, columns]
    traces = ndimage.uniform_filter(missing, 3, axes=(1, 2))[:, rows, columns]
    own = traces[spots.frame, np.arange(len(spots))]
    return (around < GLOW * own) & (np.abs(np.diff(np.clip(traces, 0, own), axis=0)).max(axis=0) > ABRUPT * own)

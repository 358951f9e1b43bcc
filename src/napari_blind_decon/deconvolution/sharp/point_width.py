"""How wide a point comes out in a movie's sharp average.

Two halves of a movie share the blur that a solve leaves, so their agreement can't show it. Points are therefore added
to some of the movie's own frames, which are solved with and without them. The difference is the points' image.
Those points have just the PSF that the solve assumes. Real molecules that are wider show in the sharp frames'
autocorrelation, which in turn is blind to light that was put in the wrong place.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.images.measures import FWHM_PER_SIGMA, half_maximum
from ...model.psf import Psf
from ...model.sensor import Sensor
from ...parallel import thread_map
from ...preprocess.sample import Clip
from ...progress import Progress
from .blur import FineBlur
from .sharpener import draw
from .solver import Deconvolution
from .steps import psf_of

AREA_PER_POINT = 3.0  # of the windows in which points are measured; so few leave the crowding much as it is
WIDTHS = 256  # that are tried, from one fine pixel to a whole window


@dataclass(frozen=True)
class Profiles:
    """Cuts through a spot, along the rows and the columns, as one list of values."""

    distances: np.ndarray  # from the spot's true centre, in px
    values: np.ndarray
    weight: float = 1.0  # of each value


def point_width(
    clips: list[Clip], psf: Psf, sensor: Sensor, factor: int, steps: int, progress: Progress
) -> float | None:
    """Return a point's FWHM in px after so many steps, or None if nothing blinks.

    It is that of the added points or of the movie's own molecules, whichever is larger.
    """
    progress.stage("Measuring how wide a point comes out")
    reach = math.ceil(max(half_maximum(psf.image())[:2]))
    trials = [
        _PointTrial(clip, psf_of(clip, psf), sensor.within(clip.window), factor, steps, progress) for clip in clips
    ]
    found = [both for both in thread_map(lambda trial: trial.profiles(reach), trials) if both is not None]
    if not found:
        return None
    widths = np.geomspace(1 / factor, 2 * reach, WIDTHS)
    added, autocorrelation = (_gaussian_width(profiles, widths) for profiles in zip(*found, strict=True))
    return max(added, autocorrelation / math.sqrt(2))


def _gaussian_width(profiles: Sequence[Profiles], widths: np.ndarray) -> float:
    """Return which of these FWHMs gives the Gaussian that fits best, by least squares."""
    distances = np.concatenate([each.distances for each in profiles])
    values = np.concatenate([each.values for each in profiles])
    weights = np.concatenate([np.full(len(each.values), each.weight) for each in profiles])
    gaussians = (np.exp(-0.5 * (distances * FWHM_PER_SIGMA / width) ** 2) for width in widths)
    matches = [(weights * each) @ values / np.sqrt((weights * each) @ each) for each in gaussians]
    return float(widths[np.argmax(matches)])


@dataclass(frozen=True)
class _PointTrial:
    clip: Clip
    psf: Psf
    sensor: Sensor
    factor: int
    steps: int
    progress: Progress

    def profiles(self, reach: int) -> tuple[Profiles, Profiles] | None:
        """Return the profiles of added points and of the frames' autocorrelation, to `reach` px each way.

        Returns None if nothing blinks in the clip.
        """
        rng = np.random.default_rng(0)
        blur = FineBlur.of(self.psf, self.factor, self.clip.frames.shape[1:])
        before, model = self._solved(blur, self.clip.frames)
        frames, places = _places(before, self.factor, reach, rng)
        counts = _molecule_counts(model, blur.norm)
        if not len(frames) or not counts:
            return None
        light = np.zeros_like(self.clip.frames)
        for frame, place in zip(frames, places, strict=True):
            light[frame] += counts * _spot(self.psf, place, light.shape[1:])
        light += np.sqrt(self.sensor.slope * light) * rng.standard_normal(light.shape, np.float32)
        after, _ = self._solved(blur, self.clip.frames + light)
        distances, values = _profiles_at((after - before) / counts, frames, places, self.factor, reach)
        added = Profiles(distances, values, float(model.sum()) / len(frames))  # a clip counts as much as its light
        return added, _autocorrelation(before, self.factor, reach)

    def _solved(self, blur: FineBlur, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sharp frames, and the same blurred again."""
        solve = Deconvolution(blur, self.sensor, frames, self.clip.background.smooth, ~self.clip.saturated)
        solve.advance(self.steps, self.progress.check)
        sharp = np.zeros((len(frames), *np.multiply(frames.shape[1:], self.factor)), np.float32)
        for image, sources in zip(sharp, solve.sources(None), strict=True):
            draw(image, sources, (0, 0))
        return sharp, solve.model()


def _molecule_counts(model: np.ndarray, norm: float) -> float:
    """Return the counts of a typical molecule, which need not be told apart from the others.

    Where molecules blink independently, a pixel's variance over its mean is their counts times the PSF's squared norm.
    """
    mean = float(model.mean(axis=0).sum())
    return float(model.var(axis=0, ddof=1).sum()) / (mean * norm**2) if mean > 0 and len(model) > 1 else 0.0


def _places(sharp: np.ndarray, factor: int, reach: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the frame and the (y, x) in px of points that lie well apart, where other frames have light."""
    margins = np.minimum(reach * factor, np.array(sharp.shape[1:]) // 4)
    inner = sharp[:, *map(slice, margins, sharp.shape[1:] - margins)]
    total = inner.sum(axis=0, dtype=float)
    count = math.ceil(sharp[0].size / (AREA_PER_POINT * (2 * reach * factor) ** 2))
    frames, places = [], []
    for frame, own in enumerate(inner):
        others = np.maximum(total - own, 0)
        if not others.any():
            continue
        pixels = np.unravel_index(rng.choice(others.size, count, p=others.ravel() / others.sum()), others.shape)
        kept: list[np.ndarray] = []
        for place in (np.column_stack(pixels) + margins + rng.random((count, 2))) / factor - 0.5:
            if all(np.abs(place - other).max() > 2 * reach for other in kept):
                kept.append(place)
        frames += [frame] * len(kept)
        places += kept
    return np.array(frames), np.array(places)


def _spot(psf: Psf, place: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a frame with one molecule of one count."""
    samples = np.maximum(psf.samples(), 0)
    known = np.arange(len(samples)) - len(samples) // 2
    down, across = (
        np.sinc(psf.oversampling * (np.arange(n) - at)[:, None] - known) for n, at in zip(shape, place, strict=True)
    )
    return np.maximum(down @ samples @ across.T, 0) * psf.oversampling**2 / samples.sum()


def _profiles_at(
    images: np.ndarray, frames: np.ndarray, places: np.ndarray, factor: int, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances in px and the values of both profiles of each point."""
    half = reach * factor
    padded = np.pad(images, ((0, 0), (half, half), (half, half)))
    fine = (places + 0.5) * factor - 0.5
    nearest = np.rint(fine).astype(int)
    windows = np.lib.stride_tricks.sliding_window_view(padded, (2 * half + 1,) * 2, (1, 2))[frames, *nearest.T]
    distances = ((nearest - fine)[..., None] + np.arange(-half, half + 1)) / factor
    return distances.ravel(), np.stack([windows.sum(axis=2), windows.sum(axis=1)], axis=1).ravel()


def _autocorrelation(sharp: np.ndarray, factor: int, reach: int) -> Profiles:
    """Return the autocorrelation of what blinks in the sharp frames.

    Molecules blink independently, so it is that of one molecule's image, whatever the specimen's shape.
    """
    mean = sharp.mean(axis=0)
    blinking = sharp - mean * (sharp.sum(axis=(1, 2)) / mean.sum())[:, None, None]  # flicker and bleaching drop out
    lags = np.arange(reach * factor + 1)
    values = [
        np.einsum("tyx,tyx->", frames[:, lag:], frames[:, : max(frames.shape[1] - lag, 0)], dtype=float)
        for frames in (blinking, blinking.swapaxes(1, 2))
        for lag in lags
    ]
    both_ways = np.r_[lags[:0:-1], lags]
    return Profiles(np.tile(both_ways / factor, 2), np.reshape(values, (2, -1))[:, both_ways].ravel())

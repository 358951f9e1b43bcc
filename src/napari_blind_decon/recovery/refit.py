"""Refitting the PSF to the molecules that it finds, and testing the result on frames that took no part."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..camera.blinking import common_trends, without_trends
from ..camera.frames import spread
from ..camera.sample import Clip, Sample
from ..molecules.calibration import calibrate, settle_still_image
from ..molecules.fit import MISMATCH, Fit, Fitter, Molecules
from ..molecules.spot import Spot
from ..molecules.still_image import SHORTEST_STRETCH, StillImage
from ..parallel import thread_map
from ..progress import Progress
from ..psf.measures import rim_level, upsampled
from ..psf.model import Psf
from .denoise import denoise
from .stacking import BINS, OVERSAMPLING, stack_residual

MOST_ROUNDS, SMALL_CHANGE = 5, 0.008
MOST_MOLECULES = 35_000  # more would cost time and leave the error as it is
FEWEST_MOLECULES = 20
CALIBRATION_PIXELS = 2**17
HELD_OUT = 0.2  # of each clip's frames
# Two close molecules that were fitted as one make a refitted PSF too wide; the first PSF has no such bias. So the
# refit is kept only if χ² on held-out frames falls by at least this share of what a true correction would give.
LEAST_GAIN = 1 / 3


@dataclass(frozen=True)
class Refit:
    """The refitted PSF, OVERSAMPLING samples to a pixel, and what the refit showed."""

    psf: np.ndarray
    better: bool  # than the PSF it began from, on the held-out frames
    molecules: int
    noise_error: float  # relative L2 error from noise alone
    last_change: float  # relative size of the last round's correction
    chi_square: float
    saturated: float  # share of the molecules that reach the camera's limit


@dataclass(frozen=True)
class _Track:
    """One clip through the rounds."""

    clip: Clip
    still: StillImage
    molecules: Molecules | None = None


def refit_psf(
    psf: np.ndarray, sample: Sample, sigma: float, progress: Progress, rounds: int = MOST_ROUNDS
) -> Refit | None:
    """Alternate between fitting molecules and correcting the PSF. None where there are too few molecules."""
    progress.stage("Refitting the PSF to molecules", rounds + 2)
    fine = start = upsampled(psf.astype(float) / psf.sum(), OVERSAMPLING)
    middle = sample.clips[len(sample.clips) // 2]
    first, per_frame = calibrate(middle, sigma, Spot.of(Psf(fine, OVERSAMPLING)), progress.check, CALIBRATION_PIXELS)
    frames = MOST_MOLECULES / (per_frame + 1e-3)
    clips = [sample.clips[i] for i in spread(2 * math.ceil(frames / 2 / len(middle.frames)), len(sample.clips))]
    clips = [clip.part(slice(max(SHORTEST_STRETCH, round(frames / len(clips))))) for clip in clips]
    stills = list(thread_map(lambda clip: settle_still_image(clip, first, len(clip.frames)), clips))
    splits = [len(clip.frames) - max(1, round(HELD_OUT * len(clip.frames))) for clip in clips]
    tracks = [_Track(c.part(slice(n)), b) for c, b, n in zip(clips, stills, splits, strict=True)]
    progress.advance()

    fitter = first
    for _ in range(rounds):
        tracks, sums, fits = _round(tracks, fitter, len(psf))
        count = sum(len(fit.molecules) for fit in fits)
        if count < FEWEST_MOLECULES:
            return None
        sums[:, 0] += sums[:, 1] * fine
        previous, (fine, noise_error) = fine, _estimate(sums)
        if not fine[::OVERSAMPLING, ::OVERSAMPLING].sum() > 0.2:
            return None
        fine /= fine[::OVERSAMPLING, ::OVERSAMPLING].sum()
        change = _shape_change(previous, fine)
        fitter = replace(fitter, spot=Spot.of(Psf(fine, OVERSAMPLING)))
        progress.advance(psf=fine[::OVERSAMPLING, ::OVERSAMPLING])
        if change < max(SMALL_CHANGE, noise_error):
            break

    saturated = sum(int(t.clip.saturated[fit.pixels()].sum()) for t, fit in zip(tracks, fits, strict=True)) / count
    held_out = [_Track(c.part(slice(n, None)), t.still) for c, t, n in zip(clips, tracks, splits, strict=True)]
    before = sum(thread_map(lambda track: first.cost(track.still.fit(track.clip, first)), held_out))
    _, more, fits = _round(held_out, fitter, len(psf))
    better = before - sum(map(fitter.cost, fits)) > LEAST_GAIN * _promised_gain(start, fine, more[:, 1].sum(axis=0))
    more[:, 0] += more[:, 1] * fine
    fine, noise_error = _estimate(sums + more)
    chi_square = float(np.mean([fit.chi_square() for fit in fits]))
    count += sum(len(fit.molecules) for fit in fits)
    return Refit(fine, better, count, noise_error, change, chi_square, saturated)


def _round(tracks: list[_Track], fitter: Fitter, size: int) -> tuple[list[_Track], np.ndarray, list[Fit]]:
    """Fit every clip. The stacked residual has the axes (half of the frames, total or weight, y, x)."""

    def advance(track: _Track) -> tuple[_Track, np.ndarray, Fit]:
        clip, still = track.clip, track.still
        fit = still.fit(clip, fitter, track.molecules)
        # The fit weighed each pixel by its measured value, so pixels that came out low would count too much in an
        # average. These weights come from the model's value instead.
        variance = fitter.noise.at(clip.background + clip.frames - fit.residual)
        variance += still.variance + (MISMATCH * fit.model()) ** 2
        weight = ~clip.saturated / variance
        corrected = still.corrected(fit)[0]
        if len(clip.frames) >= 8:
            residual = without_trends(fit.residual, common_trends(clip.frames))
        else:  # in so few frames, removing each pixel's mean would remove much of each molecule too
            residual = fit.residual - (corrected.image - still.image)
        middle = (len(fit.molecules) + 1) // 2
        halves = fit.molecules[:middle], fit.molecules[middle:]
        sums = np.array([stack_residual(residual, weight, half, size) for half in halves])
        return _Track(clip, corrected, fit.molecules), sums, fit

    advanced, sums, fits = zip(*thread_map(advance, tracks), strict=True)
    return list(advanced), np.sum(sums, axis=0), list(fits)


def _estimate(sums: np.ndarray) -> tuple[np.ndarray, float]:
    """The denoised PSF from two halves' weighted sums. Their difference shows the noise."""
    total, weight = sums.sum(axis=0)
    weight = weight + 1e-3 * np.median(weight) + 1e-30
    psf = total / weight
    first, second = sums[:, 0] - sums[:, 1] * psf
    # A negative rim means that part of the PSF's wings was subtracted as background, so that much is added back.
    psf -= min(rim_level(psf), 0)
    return denoise(psf, (first - second) / weight)


def _promised_gain(before: np.ndarray, after: np.ndarray, weight: np.ndarray) -> float:
    """The fall in χ² that the change of PSF would bring if it were all true."""
    scale = np.sum(weight * before * after) / np.sum(weight * before**2 + 1e-30)
    return float(np.sum(weight * (after - scale * before) ** 2)) * (BINS / OVERSAMPLING) ** 2


def _shape_change(before: np.ndarray, after: np.ndarray) -> float:
    return float(np.linalg.norm(after / np.linalg.norm(after) - before / np.linalg.norm(before)))

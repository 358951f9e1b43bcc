"""Learning the likelihood from what fitted molecules leave: the haze, the sensor's noise and the PSF's mismatch."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..fitting.fit import Fit, haze_of
from ..model.haze import HAZE_PIXELS
from ..model.likelihood import Likelihood
from ..model.photon_transfer import Scatter, excess_noise, photon_transfer, smoothing
from ..model.sensor import Sensor
from ..parallel import meanwhile, thread_map
from ..preprocess.sample import Clip, scattered
from ..progress import Progress
from .fitted_sample import FittedSample

NOISE_PIXELS = 2**19
MOST_CLIPS = 16
ROUGH_DETAIL = 0.3  # share of a spot's finest detail that a first PSF gets wrong
REFITTED_DETAIL = 0.1  # and that a refitted one does
LEAST_MISMATCH = 0.04  # share of a molecule's image
MOST_MISMATCH = 0.3


def rough_likelihood(clips: list[Clip], sensor: Sensor, sigma: float) -> Likelihood:
    """Return a likelihood before any molecule is fitted. The frames themselves stand for what is expected of them."""
    runs = [Scatter(c.frames + c.background.smooth, c.frames, c.ignored, sensor.within(c.window)) for c in clips]
    return Likelihood(sensor.through(*photon_transfer(runs, sigma, ROUGH_DETAIL)))


def with_haze(fitted: FittedSample) -> Likelihood:
    """Return the sample's likelihood with the haze that its residuals show."""
    return replace(fitted.likelihood, haze=haze_of([fit for _, fit in _some(fitted, HAZE_PIXELS)]))


def rough_sensor(fitted: FittedSample) -> Sensor:
    """Return a sensor that is good enough to learn a PSF with."""
    parts = _some(fitted, NOISE_PIXELS)
    return _sensor(fitted.likelihood.sensor, parts, [_scatter(*part) for part in parts], ROUGH_DETAIL)


def measured_sensor(fitted: FittedSample) -> Sensor:
    """Return the sensor with its gain and its kind of camera, allowing for the noise that the fits took up."""

    def with_trial(part: tuple[Clip, Fit]) -> Scatter:
        run = _scatter(*part)
        fit = part[1]
        noise = np.random.default_rng(0).standard_normal(run.counts.shape, np.float32)
        noise *= np.sqrt(run.sensor.variance_at(run.counts))
        left = fit.fitter.fit(fit.light + noise, fit.background_variance, fit.molecules).residual
        return replace(run, trial=(noise, left))

    parts = _some(fitted, NOISE_PIXELS)
    runs = list(thread_map(with_trial, parts, balanced=True))
    with meanwhile(lambda: smoothing(runs)) as smoothed:
        sensor = replace(_sensor(fitted.likelihood.sensor, parts, runs, REFITTED_DETAIL), smoothing=smoothed())
    if sensor.is_smoothed:
        return sensor
    excess = excess_noise(runs, sensor.slope)
    if excess is None:  # on a bright background the skew is slight, and takes every pixel that there is
        excess = excess_noise([_scatter(*part) for part in zip(fitted.clips, fitted.fits, strict=True)], sensor.slope)
    return replace(sensor, excess=excess)


def _scatter(clip: Clip, fit: Fit) -> Scatter:
    # Faint detail of the still image is mostly its own noise, which would dilute the slope.
    detail = clip.background.still - ndimage.gaussian_filter(clip.background.still, 2)
    counts = clip.background.smooth + clip.frames - fit.whitened - detail / (1 + detail**2 * fit.weight)
    return Scatter(counts, fit.residual, clip.ignored, fit.fitter.likelihood.sensor)


def _sensor(earlier: Sensor, parts: list[tuple[Clip, Fit]], runs: list[Scatter], wrong_detail: float) -> Sensor:
    sigma = float(np.sqrt(np.median(runs[0].sensor.variance_at(runs[0].counts[0]))))
    level, variance, slope = photon_transfer(runs, sigma, wrong_detail)
    # The finest detail misses a fixed pattern that few frames can't remove, and noise that neighbours share.
    sensor = earlier.through(level, variance, slope)
    chi_square = 0.0
    pixels = 1
    for (clip, fit), run in zip(parts, runs, strict=True):
        free = (np.abs(fit.light) < sigma / 2) & ~clip.ignored
        expected = sensor.within(clip.window).variance_at(run.counts) + clip.background.variance
        chi_square = chi_square + float(np.vdot(free, fit.whitened**2 / expected))
        pixels = pixels + int(free.sum())
    return sensor.through(level, variance * max(chi_square / pixels, 1), slope)


def kept_whole(fitted: FittedSample, progress: Progress) -> FittedSample:
    """Return the sample refitted with a mismatch that keeps its molecules whole.

    The mismatch is raised until no more of them are split than the likelihood's tests promise.
    """
    first = trial = fitted
    while fitted.splits_molecules() and trial.likelihood.mismatch < MOST_MISMATCH:
        mismatch = min(max(1.7 * trial.likelihood.mismatch, LEAST_MISMATCH), MOST_MISMATCH)
        trial = FittedSample.of(fitted.clips, fitted.psf, replace(fitted.likelihood, mismatch=mismatch), progress)
        # One step removes too few rows to show what they were, so all that the mismatch has removed are counted.
        # Half of them must have been split detections.
        mostly_joins = first.split_detections - trial.split_detections > max(first.count - trial.count, 0) / 2
        if mostly_joins and trial.split_detections < 0.85 * fitted.split_detections:
            fitted = trial
    return fitted


def _some(fitted: FittedSample, pixels: int) -> list[tuple[Clip, Fit]]:
    """Return clips and their fits that hold about so many pixels, from all over the sample."""
    parts = scattered(list(zip(fitted.clips, fitted.fits, strict=True)), MOST_CLIPS)
    step = max(1, min(sum(clip.frames.size for clip, _ in parts) // pixels, len(parts[0][0].frames) // 4))
    return [(clip.part(slice(None, None, step)), fit.every(step)) for clip, fit in parts]

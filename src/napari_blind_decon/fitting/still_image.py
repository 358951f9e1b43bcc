"""Measuring what stays lit through a clip: structure too fine for the smooth background, and beads."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..model.background import Background
from ..model.likelihood import THRESHOLD
from ..preprocess.background import LOW_QUANTILE, LOW_SIGMAS, pixel_quantiles
from ..preprocess.frames import spread
from ..preprocess.sample import Clip
from .fit import Fit, Fitter, render
from .lone_spots import lone_sources

SHORTEST_STRETCH = 32  # frames, over which a still image is measured where the movie has that many
FEWEST_FRAMES = 16  # in fewer, most molecules look permanent
LEAST_STRUCTURE = 0.02  # of the pixels; in a short clip, less steady light may be a few molecules that last
UNSTEADINESS = 0.05  # of a still structure's brightness, beyond the bleaching, flicker and drift that are followed
HALO = 0.01  # of a bead's peak; light below it is in the rings, which the PSF gives only roughly
BEAD_REACH = 7.0  # σ, within which a bead outshines whatever else is still
BEAD_SNR = 5.0  # of a bead's peak, over one frame's noise
BEAD_ERROR = 0.15  # of its light, since a quantile of a drifting bead is only roughly the PSF
SMEAR = 2.0  # σ, within which a drifting bead may be fitted as several spots
LONE_REACH = 5.0  # σ
LONE_SHARE = 0.8  # of the light within that reach, which must be the bead's own
QUANTILES = (LOW_QUANTILE, 0.5, 1 - LOW_QUANTILE)
PROBE_FRAMES = 16
MOST_PASSES = 6
SETTLED = 0.4  # of the noise; after a smaller correction, the next is negligible


def with_still_image(clip: Clip, fitter: Fitter, *, find_beads: bool = False) -> tuple[Clip, np.ndarray, Fit]:
    """Return the clip with its still image, the (y, x) of any beads, and a fit of a few frames.

    The beads are left out of the still image, to be fitted like molecules.
    """
    # Molecules under a raised threshold are still molecules, and no part of the still image.
    fitter = replace(fitter, threshold=min(fitter.threshold, THRESHOLD))
    start = None
    background, beads = _from_quantiles(clip, fitter.within(clip.window), find_beads)
    probe = replace(clip, background=background).part(spread(PROBE_FRAMES, len(clip.frames)))
    for _ in range(MOST_PASSES):
        fit = fitter.fit_clip(probe, start)
        better = corrected(probe, fit)
        start = fit.molecules
        change = better.background.still - probe.background.still
        probe = better
        if abs(np.mean(change * np.sqrt(fit.weight.max(axis=0)))) < SETTLED:
            break
    fit = replace(fit, frames=fit.frames - change, whitened=fit.whitened - change)
    return replace(clip, background=replace(background, still=probe.background.still)), beads, fit


def corrected(clip: Clip, fit: Fit) -> Clip:
    """Return the clip with a fit's mean residual added to its still image.

    Molecules bias the first estimate upwards. Under them the fit hides the excess, so free pixels count most.
    """
    weight = 1 / (fit.background_variance + fit.light**2)
    blur = 1.0 if clip.background.variance.any() else 5.0
    sums = np.einsum("tyx,tyx->yx", fit.residual, weight), weight.sum(axis=0)
    total, total_weight = (ndimage.gaussian_filter(part, blur) for part in sums)
    still = clip.background.still + total / np.maximum(total_weight, np.float32(1e-30))
    return replace(clip, background=replace(clip.background, still=still))


def cleared_along(clip: Clip, path: np.ndarray, sigma: float) -> Clip:
    """Return the clip without whatever a bead left in its still image along these (y, x)."""
    old = clip.background
    visited = np.ones(old.still.shape, bool)
    visited[*np.clip(path.round().astype(int), 0, np.array(visited.shape) - 1).T] = False
    distance = ndimage.distance_transform_edt(visited) / sigma
    near = distance < BEAD_REACH
    ring = (distance >= BEAD_REACH) & (distance < BEAD_REACH + 2)
    if not ring.any():
        return clip
    variance = np.where(near, np.minimum(old.variance, np.median(old.variance[ring])), old.variance)
    still = np.where(near, np.median(old.still[ring]), old.still)
    return replace(clip, background=Background(old.smooth, still, variance, old.structure * ~near))


def _from_quantiles(clip: Clip, fitter: Fitter, find_beads: bool) -> tuple[Background, np.ndarray]:
    """Return a first background, from each pixel's quantiles over time, and the (y, x) of any beads."""
    if len(clip.frames) < FEWEST_FRAMES:
        return clip.background, np.empty((0, 2))
    sensor = fitter.likelihood.sensor
    smooth = clip.background.smooth.mean(axis=0)
    quantiles = pixel_quantiles(clip.frames, QUANTILES)
    floor = quantiles[0]
    sigma = np.sqrt(sensor.variance_at(smooth + floor))
    image = floor + LOW_SIGMAS * sigma
    steady = _steady(quantiles)
    if np.any(lit := (floor > 3 * sigma) & ~steady):  # one that bleaches quickly is steady only for a while
        halves = (pixel_quantiles(half[:, lit][:, None], QUANTILES)[:, 0] for half in np.array_split(clip.frames, 2))
        steady[lit] = np.all([_steady(half, strictness=1.2) for half in halves], axis=0)
    steady &= floor > 3 * sigma
    if len(clip.frames) < SHORTEST_STRETCH and steady.mean() < LEAST_STRUCTURE:
        return clip.background, np.empty((0, 2))
    beads, bead_light = _find_beads(image, steady & find_beads, sensor.variance_at(smooth), fitter)
    image -= bead_light
    structure = np.maximum(image, 0) * ndimage.binary_dilation(steady & (image > 3 * sigma), iterations=3)
    variance = 2 * sigma**2 / len(clip.frames) + (UNSTEADINESS * (structure + bead_light)) ** 2
    if len(beads):
        rings, peak = (ndimage.maximum_filter(bead_light, size) for size in (3, len(fitter.plain.pattern)))
        variance += np.minimum(rings, HALO * peak) ** 2
    return Background(clip.background.smooth, image, variance, structure), beads


def _steady(quantiles: np.ndarray, strictness: float = 1.0) -> np.ndarray:
    """Return a mask of the pixels that stay lit, from their QUANTILES.

    Crowded molecules also raise the floor, but far less than they raise the rest.
    """
    floor, middle, ceiling = quantiles
    return (floor > 0.65 * strictness * middle) & (floor > 0.45 * strictness * ceiling)


def _find_beads(
    image: np.ndarray, steady: np.ndarray, variance: np.ndarray, fitter: Fitter
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the still, lone, point-like sources, and an image of their light."""
    spot = fitter.plain
    least_peak = BEAD_SNR * np.sqrt(variance)
    if not np.any(steady & (image > least_peak)):
        return np.empty((0, 2)), np.zeros_like(image)
    rough = variance + (BEAD_ERROR * image) ** 2
    fit = fitter.fit(image[None], rough[None])
    spots = fit.molecules
    pixels = fit.pixels()[1:]
    is_bead = steady[pixels] & (spots.counts * spot.pattern.max() > least_peak[pixels])
    is_part, is_centre = lone_sources(spots, LONE_REACH * spot.sigma, LONE_SHARE, SMEAR * spot.sigma)
    return spots.positions[is_bead & is_centre], render(spots[is_bead & is_part], spot, fit.frames.shape)[0]

"""What stays lit through a stretch of frames: structure too fine for the smooth background, and beads."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, spatial

from ..camera.background import LOW_QUANTILE, LOW_SIGMAS, pixel_quantiles
from ..camera.noise import NoiseModel
from ..camera.sample import Clip
from .fit import IGNORED, Fit, Fitter, Molecules, render
from .spot import Spot

SHORTEST_STRETCH = 32  # frames; over fewer, a molecule can look permanent
UNSTEADINESS = 0.05  # of a still structure's brightness, beyond the bleaching, flicker and drift that are followed
HALO = 0.01  # of a bead's peak; light below it is in the rings, which the PSF gives only roughly
BEAD_REACH = 7.0  # σ, within which a bead outshines whatever else is still
WATCHED_PIXELS = 1000
QUANTILES = (LOW_QUANTILE, 0.5, 1 - LOW_QUANTILE)


@dataclass(frozen=True)
class StillImage:
    """The still image above the smooth background, without its beads, which are fitted like molecules."""

    image: np.ndarray
    variance: np.ndarray  # that each pixel of the image adds to the noise
    structure: np.ndarray  # the image's bright and steady part, which may fade, flicker and drift
    beads: np.ndarray  # (y, x)
    blur: float  # px over which corrections to the image are averaged

    @classmethod
    def of(cls, clip: Clip, fitter: Fitter, stretch: int, find_beads: bool) -> StillImage:
        """From some or all frames of a `stretch` of the movie. Unless looked for, beads stay in the image."""
        background = clip.background.mean(axis=0)
        if stretch < SHORTEST_STRETCH:
            nothing = np.zeros_like(background)
            return cls(nothing, nothing, nothing, np.empty((0, 2)), 5.0)
        quantiles = pixel_quantiles(clip.frames, QUANTILES)
        floor = quantiles[0]
        sigma = np.sqrt(fitter.noise.at(background + floor))
        image = floor + LOW_SIGMAS * sigma
        steady = _steady(quantiles)
        if np.any(lit := (floor > 3 * sigma) & ~steady):  # one that bleaches quickly is steady only for a while
            halves = (
                pixel_quantiles(half[:, lit][:, None], QUANTILES)[:, 0] for half in np.array_split(clip.frames, 2)
            )
            steady[lit] = np.all([_steady(half, strictness=1.2) for half in halves], axis=0)
        steady &= floor > 3 * sigma
        beads, bead_light = _find_beads(image, steady & find_beads, fitter.noise.at(background), fitter)
        image -= bead_light
        structure = np.maximum(image, 0) * ndimage.binary_dilation(steady & (image > 3 * sigma), iterations=3)
        variance = 2 * sigma**2 / len(clip.frames) + (UNSTEADINESS * (structure + bead_light)) ** 2
        if len(beads):
            rings, peak = (ndimage.maximum_filter(bead_light, size) for size in (3, len(fitter.spot.pattern)))
            variance += np.minimum(rings, HALO * peak) ** 2
        return cls(image, variance, structure, beads, 1.0)

    def fit(self, clip: Clip, fitter: Fitter, start: Molecules | None = None) -> Fit:
        """Find the molecules that stand above this image."""
        under = self.image + self._changes(clip.frames, fitter.noise)
        variance = fitter.noise.at(clip.background + under)
        variance += self.variance
        variance[clip.ignored] = IGNORED
        return fitter.fit(clip.frames - under, variance, start)

    def corrected(self, fit: Fit) -> tuple[StillImage, float]:
        """With a fit's mean residual added, and the typical size of that correction in noise units.

        Molecules bias the first estimate upwards. Under them the fit hides the excess, so free pixels count most.
        """
        weight = fit.root_weight**2
        weight /= 1 + (fit.model() * fit.root_weight) ** 2
        sums = np.einsum("tyx,tyx->yx", fit.residual, weight), weight.sum(axis=0)
        total, total_weight = (ndimage.gaussian_filter(part, self.blur) for part in sums)
        change = total / np.maximum(total_weight, np.float32(1e-30))
        size = abs(float(np.mean(change * fit.root_weight.max(axis=0))))
        return replace(self, image=self.image + change), size

    def cleared_along(self, path: np.ndarray, spot: Spot) -> StillImage:
        """Without whatever a bead left in it along these (y, x)."""
        visited = np.ones(self.image.shape, bool)
        visited[*np.clip(path.round().astype(int), 0, np.array(visited.shape) - 1).T] = False
        distance = ndimage.distance_transform_edt(visited) / spot.sigma
        near, ring = distance < BEAD_REACH, (distance >= BEAD_REACH) & (distance < BEAD_REACH + 2)
        if not ring.any():
            return self
        variance = np.where(near, np.minimum(self.variance, np.median(self.variance[ring])), self.variance)
        image = np.where(near, np.median(self.image[ring]), self.image)
        return replace(self, image=image, variance=variance, structure=self.structure * ~near)

    def _changes(self, frames: np.ndarray, noise: NoiseModel) -> np.ndarray:
        """How the structure's brightness and place differ in each frame, by a regression that ignores molecules."""
        pixels = np.flatnonzero(self.structure)
        if len(pixels) < 100:
            return np.zeros((), np.float32)
        pixels = pixels[:: -(-len(pixels) // WATCHED_PIXELS)]
        smooth = ndimage.gaussian_filter(self.structure, 0.7)
        patterns = np.array([smooth, *np.gradient(smooth)]).reshape(3, -1)
        design = patterns[:, pixels].astype(float)
        excess = frames.reshape(len(frames), -1)[:, pixels] - self.image.ravel()[pixels]
        variance = noise.variance + noise.slope * design[0] + self.variance.ravel()[pixels]
        products = (design[:, None] * design).reshape(9, -1)
        error = np.zeros_like(excess)
        for _ in range(4):
            weight = 1 / (variance + np.maximum(error, 0) ** 2 / 2)
            inverse = np.linalg.pinv((weight @ products.T).reshape(-1, 3, 3), hermitian=True)
            amounts = np.einsum("tij,tj->ti", inverse, (weight * excess) @ design.T)
            error = excess - amounts @ design
        return (amounts.astype(np.float32) @ patterns).reshape(frames.shape)


def _steady(quantiles: np.ndarray, strictness: float = 1.0) -> np.ndarray:
    """From a pixel's QUANTILES. Crowded molecules also raise the floor, but far less than they raise the rest."""
    floor, middle, ceiling = quantiles
    return (floor > 0.65 * strictness * middle) & (floor > 0.45 * strictness * ceiling)


def _find_beads(
    image: np.ndarray, steady: np.ndarray, variance: np.ndarray, fitter: Fitter
) -> tuple[np.ndarray, np.ndarray]:
    """Positions of the still, lone, point-like sources, and an image of their light."""
    spot, none = fitter.spot, (np.empty((0, 2)), np.zeros_like(image))
    if not np.any(steady & (image > 5 * np.sqrt(variance))):
        return none
    rough = variance + (0.15 * image) ** 2  # a quantile of a drifting bead is only roughly the PSF
    fit = fitter.fit(image[None], rough[None])
    rows = fit.molecules
    if not len(rows):
        return none
    pixels = fit.pixels()[1:]
    bright = rows.counts * spot.pattern.max() > 5 * np.sqrt(variance[pixels])
    tree = spatial.KDTree(rows.positions)
    within = [tree.query_ball_point(rows.positions, reach * spot.sigma) for reach in (2, 5)]
    own, around = (np.array([rows.counts[near].sum() for near in ring]) for ring in within)
    lone = steady[pixels] & bright & (own > 0.8 * around)
    brightest = rows.counts == [rows.counts[near].max() for near in within[0]]  # a drifting bead may be fitted as two
    return rows.positions[lone & brightest], render(rows.parameters[lone], spot, image.shape)

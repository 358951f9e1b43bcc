"""Whether a 3D PSF tells the molecules' z."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...psf.volume import VolumePsf
from .spots import COUNTS, MARGIN, Spots, Z

DEPTH_BINS = 5
THINNEST_NM = 50.0  # the spread of z that a pupil needs
FAR_NM, CLEAR = 150.0, 9.0  # another z this far away must be worse by so much χ²


@dataclass(frozen=True)
class DepthEvidence:
    spots: int  # that it goes by
    misfit: float  # relative L2 distance between the PSF and the molecules' average at each depth, without noise
    noise: float  # the same distance, by noise alone
    spread_nm: float  # of the molecules' z, as a robust standard deviation
    uncertainty_nm: float  # the median one
    ambiguous: float  # share of the molecules that look much the same at a distant z
    at_ends: float  # and of those at an end of the PSF's depths
    flat: bool  # a pupil had only one depth to go by
    band: float = 1.0  # the movie's band limit, over that of the optics as they were given

    @classmethod
    def of(cls, spots: Spots, volume: VolumePsf, *, is_learnt: bool) -> DepthEvidence:
        linear, z_nm = spots.linearised(volume), spots.own[:, Z]
        spread = float(np.diff(np.quantile(z_nm, [0.1, 0.9]))[0]) / 2.56
        uncertainty = float(np.sqrt(np.median(linear.covariance[:, Z, Z])))
        return cls(
            len(spots),
            *_misfit(spots, linear.unexplained(linear.misfit[:, None]).reshape(spots.images.shape)),
            spread,
            uncertainty,
            _ambiguous(spots, volume),
            float(np.mean(np.abs(volume.shapes_of(z_nm)) > 0.98)),
            is_learnt and spread < max(THINNEST_NM, 1.5 * uncertainty),
        )


def _misfit(spots: Spots, misfit: np.ndarray) -> tuple[float, float]:
    """Two halves' residuals share what the PSF lacks, but not their noise."""
    counts, chi_square = spots.own[:, COUNTS, None, None], np.mean(misfit**2, axis=(1, 2))
    single = np.flatnonzero(chi_square <= np.quantile(chi_square, 0.85))
    shared = apart = total = 0.0
    for layer in np.array_split(single[np.argsort(spots.own[single, Z])], DEPTH_BINS):
        first, second, light = (
            np.sum((counts * spots.root_weights * part)[chosen], axis=0)
            / (np.sum((counts * spots.root_weights)[chosen] ** 2, axis=0) + 1e-30)
            for part, chosen in (
                (misfit, layer[::2]),
                (misfit, layer[1::2]),
                (spots.images * spots.root_weights, layer),
            )
        )
        shared, total = shared + np.vdot(first, second), total + np.vdot(light, light)
        apart += np.sum((first - second) ** 2) / 4
    return float(np.sqrt(max(shared, 0) / total)), float(np.sqrt(apart / total))


def _ambiguous(spots: Spots, volume: VolumePsf) -> float:
    """By the PSF alone, at each spot's depth and brightness. Any shift of the spot is allowed for."""
    z_nm = np.linspace(*volume.depths, 61)
    images = volume.at_centre(z_nm)[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
    some, ambiguous = spots[:: -(-len(spots) // 200)], 0
    for root_weight, own in zip(some.root_weights, some.own, strict=True):
        image = images[np.abs(z_nm - own[Z]).argmin()]
        idle = np.linalg.qr((np.array([np.ones_like(image), *np.gradient(image)]) * root_weight).reshape(3, -1).T)[0]
        both = (np.array([image, *images[np.abs(z_nm - own[Z]) > FAR_NM]]) * root_weight).reshape(-1, image.size)
        both -= both @ idle @ idle.T
        left = both[0] @ both[0] - (both[1:] @ both[0]) ** 2 / np.sum(both[1:] ** 2, axis=1)
        rivals = (left <= np.roll(left, 1)) & (left <= np.roll(left, -1))
        distant = np.abs(z_nm[np.abs(z_nm - own[Z]) > FAR_NM] - own[Z]) > 1.4 * FAR_NM  # not just its own flank
        ambiguous += bool(np.any(rivals & distant & (left * own[COUNTS] ** 2 < CLEAR)))
    return ambiguous / len(some)

"""Whether a 3D PSF tells the molecules' z."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...fitting.injection import INJECTED_ROWS, refound_depths
from ...model.images.measures import resized
from ...parallel import thread_map
from ..classes import Classes
from ..fitted_sample import FEWEST_MOLECULES, FittedSample

Precision = tuple[tuple[float, ...], ...]
THINNEST_NM = 50.0  # the spread of z that a pupil needs
FAR_NM = 200.0  # from which on another z counts as distant
CLEAR = 9.0  # χ² by which a distant z must fit worse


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
    scale: float = 1.0  # of z, over the one that the movie's own spots suggest
    scale_noise: float = 0.0  # the standard error of that
    scale_by_index: float = 1.0  # the same ratio, where another index of the specimen suits the spots better
    scale_by_mask: float = 0.0  # the standard error that is left where a mask was learnt too
    per_index: float = 0.0  # the scale's slope by the specimen's index
    shrinking: float = 0.0  # the share of its z that a molecule loses in being fitted, by an injection test
    haze: float = 0.0  # its share of the variance of a molecule's brightness
    saved_error: float = 0.0  # of the scale of a saved PSF, which no later movie can check
    mask_unused: bool = False  # one was given, but the molecules are explained better without

    @classmethod
    def of(cls, fitted: FittedSample, *, is_learnt: bool, joint: np.ndarray | None = None) -> DepthEvidence:
        """Return the evidence of a sample that was fitted with a 3D PSF.

        `joint` has the variances of y, x and z where another view shared in the fit.
        """
        variances = fitted.details["variance"] if joint is None else joint
        size = min(2 * round(5 * fitted.fitter.spot.extent) + 1, fitted.psf.size)
        classes = Classes.of(fitted, size)
        depth = fitted.psf.axes[-1]
        clear = fitted.brightness > 0.4
        shapes = fitted.coordinates[clear, -1]
        noise = classes.share_of(classes.noise)
        spread = float(np.diff(np.quantile(depth.value_of(shapes), [0.1, 0.9]))[0]) / 2.56
        uncertainty = float(np.median(np.sqrt(variances[clear, 2]))) * (depth.high - depth.low) / 2
        return cls(
            len(shapes),
            max(classes.share_of(classes.images - classes.expected) ** 2 - noise**2, 0) ** 0.5,
            noise,
            spread,
            uncertainty,
            _ambiguous(fitted, clear, size),
            float(np.mean(np.abs(shapes) > 0.98)),
            is_learnt and spread < max(THINNEST_NM, 1.5 * uncertainty),
            shrinking=_shrinking(fitted) if joint is None else 0.0,
            haze=fitted.likelihood.haze.share(fitted.fitter.plain.sigma),
        )


def precision_of(fitted: FittedSample, joint: np.ndarray | None = None) -> Precision:
    """Return the precision at eight depths, each of which holds an equal share of the molecules.

    A row has z in nm, and the median uncertainty there across (px) and along z (nm).
    """
    depth = fitted.psf.axes[-1]
    errors = np.sqrt(fitted.details["variance"] if joint is None else joint)
    rows = np.column_stack(
        [
            depth.value_of(fitted.coordinates[:, -1]),
            errors[:, :2].mean(axis=1),
            errors[:, 2] * (depth.high - depth.low) / 2,
        ]
    )
    return tuple(tuple(np.median(part, axis=0).tolist()) for part in np.array_split(rows[np.argsort(rows[:, 0])], 8))


def _shrinking(fitted: FittedSample) -> float:
    """Return the share of its z that a molecule loses in being fitted, by an injection test."""
    fits = (fit.every(math.ceil(fitted.count / INJECTED_ROWS)) for fit in fitted.fits)
    counts, drawn, found = np.vstack(list(thread_map(refound_depths, fits))).T
    if len(counts) <= FEWEST_MOLECULES:
        return 0.0
    # The faintest may be no molecules, and those on the wrong side of the focus are another fault.
    clear = (counts > 0.4 * np.quantile(counts, 0.35, weights=np.abs(counts), method="inverted_cdf")) & (
        abs(found - drawn) < 1
    )
    return float(1 - np.cov(drawn[clear], found[clear])[0, 1] / (np.var(drawn[clear], ddof=1) + 1e-9))


def _ambiguous(fitted: FittedSample, chosen: np.ndarray, size: int) -> float:
    """Return the share of the `chosen` molecules that would look much the same at a distant z.

    It goes by the PSF alone, at each molecule's depth and SNR. Any shift of the spot is allowed for.
    """
    depth = fitted.psf.axes[-1]
    z_nm = np.linspace(depth.low, depth.high, 61)
    images = np.array([resized(image, (size, size)) for image in fitted.psf.at_depths(z_nm)])
    gains = []
    for z, image in zip(z_nm, images, strict=True):
        root_weight = (np.maximum(image, 0) + image.max() / 5) ** -0.5  # as over a usual background
        idle = np.linalg.qr((np.array([np.ones_like(image), *np.gradient(image)]) * root_weight).reshape(3, -1).T)[0]
        own = (image * root_weight).ravel()
        others = (images * root_weight).reshape(len(images), -1)
        norm = own @ own
        own = own - own @ idle @ idle.T
        others = others - others @ idle @ idle.T
        left = (own @ own - (others @ own) ** 2 / np.sum(others**2, axis=1)) / norm
        rivals = (left == ndimage.minimum_filter1d(left, 3)) & (np.abs(z_nm - z) > FAR_NM)
        gains.append(left[rivals].min(initial=1))
    nearest = np.rint((fitted.coordinates[chosen, -1] + 1) / 2 * (len(z_nm) - 1)).astype(int)
    return float(np.mean(np.array(gains)[nearest] * fitted.details["snr"][chosen] ** 2 < CLEAR))

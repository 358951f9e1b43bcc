"""The features that set a false detection apart from a molecule. Each is scaled so that it can be weighed linearly."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, spatial

from .columns import positions
from .fit import Fit
from .still_image import SHORTEST_STRETCH

OF_FIT = (
    "snr",  # over the least that is listed
    "light",  # over a typical molecule's
    "uncertainty",  # over the spot's σ
    "widening",  # that the residual asks for, in its standard errors
    "at_limit",  # of the PSF's shapes
    "misfit",  # of the pixels around, over the noise
    "near_haze",  # unexplained light within 2σ, over the row's own peak
    "far_haze",  # and within 4σ
    "overlap",  # all molecules' light at its centre, likewise
    "neighbours",  # and within 2σ
)
OF_BLOCK = (
    "stays",  # the share of the other frames that have a row at the same place
    "lasts",  # whether that is nearly all of them, over a time that no blink lasts
    "stays_near",  # the same within 1.5σ, squared
    "busy",  # and within 3σ
)
LASTING = 0.8
FEATURES = np.dtype([(name, "f4") for name in OF_FIT + OF_BLOCK])


def features_of(fit: Fit, rows: np.ndarray, block: np.ndarray, frames: int) -> np.ndarray:
    """Return the FEATURES of all of a fit's molecules, whose `rows` these are.

    They are among the rows of a `block` of so many `frames`.
    """
    features = np.empty(len(rows), FEATURES)
    fitter = fit.fitter
    counts = fit.molecules.counts
    if not len(rows):
        return features
    details = fit.details
    pixels = fit.pixels()
    sigma = fitter.plain.sigma
    peak = counts / (2 * np.pi * details["sigma"].prod(axis=1))
    residual = np.where(fit.weight > 0, fit.residual, 0)

    def blurred(frames: np.ndarray, reach: float) -> np.ndarray:
        return ndimage.gaussian_filter(frames, reach * sigma, axes=(1, 2), truncate=2.5)

    lumps = blurred(fit.whitened * np.sqrt(fit.weight), 0.7) ** 2 * 4 * np.pi * (0.7 * sigma) ** 2
    features["snr"] = _log(details["snr"] / fitter.likelihood.least_snr(fitter.threshold, fitter.spot.extent), 0.5, 20)
    features["light"] = _log(counts / np.quantile(counts, 0.5, weights=np.abs(counts), method="inverted_cdf"), 0.02, 2)
    features["uncertainty"] = _log(np.sqrt(details["variance"][:, :2].sum(axis=1)) / sigma, 0.01, 1)
    features["widening"] = np.clip(details["widening_snr"], -5, 5)
    features["at_limit"] = np.abs(fit.molecules.shapes).max(axis=1, initial=0) > 0.95
    features["misfit"] = _log(np.sqrt(blurred(lumps, 2)[pixels]), 0.5, 10)
    features["near_haze"], features["far_haze"] = (np.arcsinh(20 * blurred(residual, r)[pixels] / peak) for r in (2, 4))
    features["overlap"] = _log(fit.light[pixels] / peak, 0.5, 20)
    features["neighbours"] = _log(5 * blurred(fit.light, 2)[pixels] / peak, 0.5, 50)
    tree = spatial.KDTree(positions(block))
    same, near, around = (
        np.maximum(tree.query_ball_point(positions(rows), reach * sigma, return_length=True) - 1, 0)
        / max(frames - 1, 1)
        for reach in (0.75, 1.5, 3)
    )
    features["stays"] = np.minimum(same, 1)
    features["stays_near"] = np.minimum(near, 1.5) ** 2
    features["busy"] = np.log(around + 0.05)
    features["lasts"] = (same > LASTING) & (frames >= SHORTEST_STRETCH)
    return features


def _log(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.log(np.clip(np.nan_to_num(values, nan=high), low, high))

"""The blinks that were found, frame by frame: where each frame alone puts its blink, and where all of them do."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..details import DETAILS
from ..fit import Molecules
from ..spot import COUNTS, FIRST_SHAPE
from .blink import HIGHEST, LEVEL, LONGEST_STEP, LOWEST, PRECISION, USUAL, Blinks, Prior
from .errors import dark_share, with_true_variances
from .fitter import Measured
from .layout import ViewLayout
from .sums import Sums


@dataclass(frozen=True, eq=False)
class Sightings:
    """Each array has a row for each of the blinks' sightings."""

    layout: ViewLayout
    blinks: Blinks
    own: Molecules  # with a blink's parameters, as its frame alone shows them
    variances: np.ndarray  # of those
    details: np.ndarray
    weights: np.ndarray  # for each parameter, this frame's share of all that is known of it
    stands_out: np.ndarray  # in its own frame, by the threshold
    is_found: np.ndarray  # its blink does, in one frame or in their sum

    @classmethod
    def of(
        cls, layout: ViewLayout, measured: Measured, prior: Prior, sums: Sums, least_snr: float, least_sum: float
    ) -> Sightings:
        blinks, owners, view = measured.blinks, measured.blinks.owners, layout.views[0]
        stands_out = measured.rises > least_snr**2
        parameters, variances = _own_fits(measured, prior, stands_out)
        information = measured.information + 1e-12
        weights = information / blinks.summed(information)[owners]
        # The fit gives no variance for a parameter that it held at the end of its range.
        least = 1 / (blinks.summed(information) + prior.columns[PRECISION])
        blinks = replace(blinks, variances=np.maximum(blinks.variances, least))
        blinks = with_true_variances(blinks, measured.widths, view.fitter.spot, view.residual.shape)
        # A frame's step from its blink's place is independent of that place's error.
        variances = blinks.variances[owners] + (1 - weights) * variances
        details = np.zeros(len(owners), DETAILS)
        details["variance"][:, :2] = variances[:, :2]
        details["variance"][:, 2] = variances[:, FIRST_SHAPE] if layout.shapes[0].stop > FIRST_SHAPE else 0
        details["snr"], details["sigma"] = np.sqrt(np.maximum(measured.rises, 0)), measured.widths[owners]
        details["widening"], details["widening_snr"] = _widening(measured, parameters[:, COUNTS])
        is_found = (blinks.summed(stands_out.astype(int)) > 0) | (_summed_power(measured, sums) > least_sum**2)
        own = Molecules(blinks.frames, parameters)
        return cls(layout, blinks, own, variances, details, weights, stands_out, is_found[owners])


def _own_fits(measured: Measured, prior: Prior, stands_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each sighting's parameters after one step from its blink's, and their variances were all else known.

    One that doesn't stand out has only counts of its own.
    """
    blinks, limits = measured.blinks, prior.columns
    columns = np.arange(limits.shape[1])
    parameters = blinks.parameters[blinks.owners]
    parameters[:, LEVEL] = blinks.counts
    scale = np.where(columns == COUNTS, 1, blinks.counts[:, None])
    gram = measured.gram[:, : len(columns), : len(columns)] * scale[:, None] * scale[:, :, None]
    gram[:, columns, columns] = gram[:, columns, columns] * (1 + 1e-5) + limits[PRECISION] + 1e-12
    slopes = measured.slopes[:, columns] * scale - limits[PRECISION] * (parameters - limits[USUAL])
    inverse = np.linalg.inv(gram)
    steps = np.einsum("nij,nj->ni", inverse, slopes)
    steps[:, LEVEL] = np.where(stands_out, steps[:, LEVEL], slopes[:, LEVEL] / gram[:, LEVEL, LEVEL])
    longest = np.where(columns == COUNTS, np.inf, 2 * limits[LONGEST_STEP] * stands_out[:, None])
    parameters = np.clip(parameters + np.clip(steps, -longest, longest), limits[LOWEST], limits[HIGHEST])
    parameters[:, LEVEL] = np.maximum(parameters[:, LEVEL], 0.01 * blinks.levels[blinks.owners])
    return parameters, inverse[:, columns, columns]


def _widening(measured: Measured, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance that the residual adds to each sighting's along y and x, and the SNR of both together."""
    first = measured.blinks.parameters.shape[1]
    slopes, gram = measured.beyond_counts(slice(first, first + 2))
    norms = np.maximum(gram[:, [0, 1], [0, 1]], 1e-30)
    return 2 * slopes / norms / counts[:, None], slopes.sum(axis=1) / np.sqrt(np.maximum(gram.sum(axis=(1, 2)), 1e-30))


def _summed_power(measured: Measured, sums: Sums) -> np.ndarray:
    """Return the square of each blink's SNR in the sum of its frames, against all that varies as slowly as it does."""
    blinks, norms = measured.blinks, measured.gram[:, COUNTS, COUNTS]
    steady = blinks.summed(measured.slopes[:, COUNTS] + blinks.counts * norms) ** 2 / (blinks.summed(norms) + 1e-30)
    dark = dark_share(blinks, sums.frames)
    # With few photons the deviance is the lower of the two, and the right one.
    return np.minimum(steady, blinks.summed(measured.rises)) * dark / sums.excess_at(blinks.lengths)

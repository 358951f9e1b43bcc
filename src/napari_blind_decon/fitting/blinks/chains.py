"""The first blinks: chains of molecules that plainly keep their place from frame to frame, and what those show."""

from __future__ import annotations

import numpy as np

from ..fit import Molecules
from ..links import chain_starts
from .blink import LEVEL, PRECISION, SHARE, Blinks, best_of
from .cost import TAILS
from .cuts import best_cuts
from .fitter import BlinkFitter
from .neighbours import BlinkIndex

PLAINLY = 12.0  # χ² beyond its degrees of freedom, within which two molecules are one. The search joins any others
CREEPING = 2.0  # times a blink's cost, from which a chain is cut at once
FLICKERS = np.geomspace(0.08, 0.6, 12)
UNKNOWN_FLICKER = 0.5
FEWEST_SIGHTINGS = 30  # that show the flicker
ONE_DYE = 0.2  # the range of one dye's fitted shares of light in the second view
SHARE_SPREAD = 0.03  # the standard deviation of its true share


def chained(fitter: BlinkFitter, molecules: Molecules) -> tuple[Blinks, np.ndarray, float]:
    """Return a blink for each chain of molecules, the molecule that each sighting was, and the blinks' flicker."""
    single = Blinks.unfitted(molecules.parameters, molecules.frame, molecules.frame + 1)
    measured = fitter.measured(single)
    information = measured.information + fitter.prior.columns[PRECISION] + 1e-9
    later = BlinkIndex(single, fitter.spot).near(single.positions, single.first + 1, single.end + 1, 1)[0][:, 0]
    earlier = np.flatnonzero(later >= 0)
    later = later[earlier]
    squares = (single.parameters[earlier] - single.parameters[later]) ** 2 / (
        1 / information[earlier] + 1 / information[later]
    )
    misfit = np.delete(squares - 1, LEVEL, axis=1).sum(axis=1)
    best = best_of(later, -misfit)
    best = best[misfit[best] < PLAINLY]
    before = np.arange(len(single))
    before[later[best]] = earlier[best]
    chain = chain_starts(before)
    order = np.argsort(chain, kind="stable")
    rows, information = single[order], information[order]
    information[:, LEVEL] = 1
    is_first = np.diff(chain[order], prepend=-1) > 0
    # A molecule that creeps agrees with itself from each frame to the next, and still has no one place.
    unsure = np.flatnonzero(~(is_first & np.roll(is_first, -1)))
    while len(unsure):
        blinks = _merged(rows[unsure], information[unsure], is_first[unsure])
        pulls = information[unsure] * (rows.parameters[unsure] - blinks.parameters[blinks.owners])
        cuts, _ = best_cuts(blinks, pulls, information[unsure], fitter.prior, CREEPING * fitter.prior.birth)
        is_first[unsure[cuts]] = True
        unsure = unsure[np.isin(blinks.owners, blinks.owners[cuts])]
    blinks = _merged(rows, information, is_first)
    return blinks, order, _flicker(blinks, measured.gram[order, LEVEL, LEVEL])


def _merged(rows: Blinks, information: np.ndarray, is_first: np.ndarray) -> Blinks:
    """Return a blink for each run of single frames, at their weighted mean."""
    starts = np.flatnonzero(is_first)
    weights = np.add.reduceat(information, starts)
    parameters = np.add.reduceat(information * rows.parameters, starts) / weights
    first = rows.first[starts]
    return Blinks(parameters, first, first + np.diff(starts, append=len(rows)), rows.counts, 1 / weights)


def _flicker(blinks: Blinks, information: np.ndarray) -> float:
    """Return how far the counts scatter between a blink's first and last frame, beyond their noise."""
    owners = blinks.owners
    inner = np.maximum(blinks.lengths - 2, 1)[owners]
    is_inner = (blinks.frames > blinks.first[owners]) & (blinks.frames < blinks.end[owners] - 1) & (inner > 1)
    if is_inner.sum() < FEWEST_SIGHTINGS:
        return UNKNOWN_FLICKER
    levels, inner = blinks.summed(is_inner * blinks.counts)[owners][is_inner] / inner[is_inner], inner[is_inner]
    squares = (blinks.counts[is_inner] / levels - 1) ** 2 * inner / (inner - 1)
    variances = FLICKERS[:, None] ** 2 + 1 / (information[is_inner] * levels**2 + 1e-9)
    costs = np.log(variances) + (TAILS + 1) * np.log1p(squares / (TAILS * variances))
    return float(FLICKERS[costs.sum(axis=1).argmin()])


def common_share(blinks: Blinks) -> tuple[float, float] | None:
    """Return the usual share of the light in the second view and its precision, if all bright blinks have the same.

    A faint blink's z is then told by how bright it looks in each view, too.
    """
    light = blinks.summed(blinks.counts)
    shares = blinks.parameters[light >= np.quantile(light, 0.6), SHARE] if len(light) else light
    if len(shares) < 10:
        return None
    low, middle, high = np.quantile(shares, [0.07, 0.5, 0.93])
    return (float(middle), SHARE_SPREAD**-2) if high - low < ONE_DYE else None

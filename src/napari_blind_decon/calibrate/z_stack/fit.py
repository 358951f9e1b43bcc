"""Newton's steps on a pupil's terms, towards the filter that makes a stack's tiles most skewed.

The blocks of the tiles are independent views of one microscope. How far they disagree sets both each term's error and
how much its prior counts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...model import zernike
from ...model.microscope import Microscope
from ...model.pupil import DEPTH, PARAMETERS, VARYING, Pupil
from ...solvers.skewness import Expansion
from ..pupil_fit import Check
from .filters import pupil_filter
from .mismatch import Mismatch
from .tiles import Tiles

# The terms are Zernike's in radians RMS, and then two of the spherical aberration that a mismatch of the indices makes:
# its amount in the tiles' middle, and its growth with each µm of the stage's travel.
AMOUNT, GROWTH = range(len(zernike.INDICES), len(zernike.INDICES) + 2)
LOW = np.arange(VARYING)
ZERNIKES = np.arange(AMOUNT)
# The last of Zernike's is spherical too, and is often larger than the other high terms.
PRIORS = np.array([*[0.35] * VARYING, *[0.08] * (AMOUNT - VARYING - 1), 0.15, 2.0, 0.25])
SAMPLES = 32  # across the pupil
ABOVE_COVERSLIP = 0.9  # µm; from there on, next to no light passes the critical angle
LONGEST_STEP = 0.35  # radians RMS
SETTLED = 0.015  # radians RMS
NODES_APART = 0.4  # radians RMS of growth, between two depths that get a filter of their own
MOST_NODES = 7


@dataclass(frozen=True, eq=False)
class TermFit:
    terms: np.ndarray
    covariance: np.ndarray  # from the blocks' scatter; it is the prior's for what they don't show
    expansion: Expansion  # from which the last step was taken

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))


def fit_terms(
    tiles: Tiles,
    microscope: Microscope,
    terms: np.ndarray,
    free: np.ndarray,
    steps: int,
    check: Check,
) -> TermFit:
    """Return the fit of the `free` terms after at most so many `steps`."""
    for _ in range(steps):
        check()
        expansion = expansion_at(tiles, microscope, terms, free)
        fit = _stepped(expansion, terms, free)
        moved, terms = np.linalg.norm(fit.terms - terms), fit.terms
        if moved < max(SETTLED, np.median(fit.errors[free]) / 4):
            break
    return fit


def expansion_at(tiles: Tiles, microscope: Microscope, terms: np.ndarray, free: np.ndarray) -> Expansion:
    """Return the tiles' skewness about these terms, with its slopes by the `free` ones."""
    values = np.zeros(PARAMETERS)
    values[ZERNIKES], values[DEPTH] = terms[ZERNIKES], ABOVE_COVERSLIP
    pupil = Pupil(microscope, values, samples=SAMPLES + 8 * (not microscope.is_matched))
    spherical = Mismatch.of(pupil).pattern
    patterns = np.array([*pupil.aperture.phases[ZERNIKES].real, spherical, spherical])[free]
    span = np.ptp(tiles.heights_nm[tiles.tapers[0] > 0.5]) / 1000 if terms[GROWTH] or GROWTH in free else 0
    count = min(max(1 + round(abs(terms[GROWTH]) * span / NODES_APART), 3), MOST_NODES) if span else 1
    nodes = np.linspace(-span / 2, span / 2, count)
    own_depth = 1000 * ABOVE_COVERSLIP * pupil.aperture.per_depth.real

    def filter_of(amount: float) -> tuple[np.ndarray, np.ndarray]:
        return pupil_filter(pupil.with_plate(np.exp(1j * (amount * spherical - own_depth))), patterns, tiles)

    amounts, which = np.unique(terms[AMOUNT] + terms[GROWTH] * nodes, return_inverse=True)
    filters, phases = (np.array(each)[which] for each in zip(*map(filter_of, amounts), strict=True))
    phases[:, free == GROWTH] *= nodes.astype(np.float32).reshape(-1, 1, 1, 1, 1)
    return tiles.objective.at(filters, phases, tiles.shares_of(1000 * nodes))


def _stepped(expansion: Expansion, terms: np.ndarray, free: np.ndarray) -> TermFit:
    """Return the fit after one step."""
    values, gradients = expansion.values, expansion.gradients
    # A block that holds much of the skewness pulls the answer its own way, and so seems to agree with it.
    shares = np.maximum(values, 0) / (np.maximum(values, 0).sum() + 1e-30)
    apart = (gradients - shares[:, None] * gradients.sum(axis=0)) / np.maximum(1 - shares, 0.05)[:, None]
    scatter = apart.T @ apart
    strengths, directions = np.linalg.eigh(expansion.curvature)
    curvature = directions * np.abs(strengths) @ directions.T
    # Divided by this, the skewness counts as the logarithm of a likelihood.
    temperature = np.trace(scatter) / (np.trace(curvature) + 1e-30) + 1e-30
    # Few blocks can't show the scatter in all directions, so it is drawn towards that of such a likelihood.
    unseen = len(free) / (len(free) + 1 / (shares @ shares + 1e-30))
    scatter += unseen * (temperature * curvature - scatter)
    prior = np.diag(PRIORS[free] ** -2)
    inverse = np.linalg.inv(curvature / temperature + prior)
    step = inverse @ (gradients.sum(axis=0) / temperature - prior @ terms[free])
    terms, covariance = terms.copy(), np.diag(PRIORS**2)
    terms[free] += step / max(np.linalg.norm(step) / LONGEST_STEP, 1)
    covariance[np.ix_(free, free)] = inverse @ (scatter / temperature**2 + prior) @ inverse
    return TermFit(terms, covariance, expansion)

"""From a stack's tiles to its pupil, with each term counted only as far as the tiles' blocks agree on it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...deconvolution.restore.trial import lead_of
from ...model.calibration import FittedPupil
from ...model.microscope import Microscope
from ...model.pupil import DEPTH, PARAMETERS, Pupil
from ...model.zernike import SPHERICAL
from ...parallel import thread_map
from ..anchor import standing_out
from ..pupil_fit import Check
from .fit import AMOUNT, GROWTH, LOW, PRIORS, SAMPLES, ZERNIKES, TermFit, expansion_at, fit_terms
from .mismatch import Mismatch, likely_microscopes
from .tiles import Tiles

FEWEST_BLOCKS = 8  # that can be said to agree
FIRST_STEPS, LAST_STEPS = 10, 4
NEAR_AMOUNTS = np.array([-1.3, -0.8, -0.45, -0.2, 0, 0.2, 0.45, 0.8, 1.3])
FIRST_AMOUNTS = np.linspace(-1.8, 1.8, 6)  # radians RMS of a mismatch's spherical aberration
WORTH_TRYING, CLEAR_GROWTH = 2.0, 3.2  # standard errors, of a spherical aberration's growth with depth
CLEAR_TERM = 1.0, 2.5  # standard errors, at which half of a low term and of a high one is kept
CLEAR_WHOLE = 16.0  # and the χ² of the low terms together; by chance, one stack in forty exceeds it
VAGUE = 0.14  # radians RMS; a stack shows nothing if its low terms are typically less sure than that
LEAST_ERROR, MODEL_ERROR = 0.01, 0.08  # in radians and as a share of a term: what all blocks get wrong alike
EMPTY = 0.03  # of the detail; so little may seem to lie under the coverslip


@dataclass(frozen=True, eq=False)
class StackOptics:
    """The optics that a stack shows. Where the indices differ, the pupil's depth is that of the tiles' middle."""

    pupil: Pupil
    errors: np.ndarray  # the standard one of each of the pupil's parameters
    reversed: bool = False  # the planes go towards the coverslip, which only a mismatch of the indices shows

    @property
    def fitted(self) -> FittedPupil:
        return FittedPupil(self.pupil, self.errors, sign_is_known=not self.pupil.microscope.is_matched)


def learnt_optics(tiles: Tiles, microscope: Microscope, check: Check, *, is_index_known: bool) -> StackOptics | None:
    """Return the optics that the tiles show, or None where they show nothing."""
    if tiles.block_count < FEWEST_BLOCKS:
        return None
    start = np.zeros(len(PRIORS)) if microscope.is_matched else _likeliest_amount(tiles, microscope, check)[1]
    fit = _settled(tiles, microscope, start, check)
    if not is_index_known:
        microscope, fit = _with_own_index(tiles, microscope, fit, check) or (microscope, fit)
    if not _shows_optics(fit):
        return None
    terms = _agreed(fit)
    if not microscope.is_matched:  # its spherical aberration takes up what the other terms now lack
        amounts = terms[AMOUNT] + NEAR_AMOUNTS
        values = _skewness_with(amounts, tiles, microscope, terms, check)
        near = slice(max(values.argmax() - 1, 0), values.argmax() + 2)
        terms[AMOUNT] = np.average(amounts[near], weights=values[near] - values[near].min() + 1e-30)
    return _optics_of(terms, fit, microscope, tiles)


def _shows_optics(fit: TermFit) -> bool:
    sure = np.delete(fit.errors[LOW], SPHERICAL)  # which a mismatch's own spherical aberration can stand in for
    return bool(np.sqrt(np.mean(sure**2)) < VAGUE)


def _settled(tiles: Tiles, microscope: Microscope, terms: np.ndarray, check: Check) -> TermFit:
    """Return the fit of the low terms and then, if those show anything, of all."""
    own = np.array([] if microscope.is_matched else [AMOUNT], int)
    fit = fit_terms(tiles, microscope, terms, np.r_[LOW, own], FIRST_STEPS, check)
    if not _shows_optics(fit):
        return fit
    return fit_terms(tiles, microscope, fit.terms, np.r_[ZERNIKES, own], LAST_STEPS, check)


def _with_own_index(tiles: Tiles, matched: Microscope, fit: TermFit, check: Check) -> tuple[Microscope, TermFit] | None:
    """Return the specimen's index and the fit with it, if the spherical aberration clearly grows with depth."""
    trial = fit_terms(tiles, matched, fit.terms, np.array([SPHERICAL, GROWTH]), 1, check)
    growth, error = trial.terms[GROWTH], trial.errors[GROWTH]
    if abs(growth) < WORTH_TRYING * error or not (others := likely_microscopes(matched, growth)):
        return None
    starts = [_likeliest_amount(tiles, each, check) for each in others]
    (_, terms), microscope = max(zip(starts, others, strict=True), key=lambda pair: pair[0][0])
    deeper = _settled(tiles, microscope, terms, check)
    lead = lead_of(deeper.expansion.values, fit.expansion.values)
    is_clear = lead > 0 and np.hypot(growth / error, lead) > CLEAR_GROWTH
    return (microscope, deeper) if is_clear and _shows_optics(deeper) else None


def _likeliest_amount(tiles: Tiles, microscope: Microscope, check: Check) -> tuple[float, np.ndarray]:
    """Return the skewness of the best first amount of a mismatch's spherical aberration, and those terms.

    Deep in a specimen, that amount is too large to step to.
    """
    terms = np.zeros(len(PRIORS))
    terms[GROWTH] = Mismatch.of(Pupil(microscope, samples=SAMPLES)).growth
    values = _skewness_with(FIRST_AMOUNTS, tiles, microscope, terms, check)
    terms[AMOUNT] = FIRST_AMOUNTS[values.argmax()]
    return float(values.max()), terms


def _skewness_with(
    amounts: np.ndarray, tiles: Tiles, microscope: Microscope, terms: np.ndarray, check: Check
) -> np.ndarray:
    """Return the skewness with each amount of a mismatch's spherical aberration.

    Near the critical angle, that also changes which rays count. Newton's steps see only the phase, and stop short.
    """

    def skewness(amount: float) -> float:
        check()
        own = np.where(np.arange(len(terms)) == AMOUNT, amount, terms)
        return float(expansion_at(tiles, microscope, own, np.zeros(0, int)).values.sum())

    return np.array(list(thread_map(skewness, amounts)))


def _agreed(fit: TermFit) -> np.ndarray:
    """Return the terms, each as far as it stands above its error."""
    found, covariance = fit.terms[ZERNIKES], fit.covariance
    clear = np.where(np.isin(ZERNIKES, LOW), *CLEAR_TERM) * fit.errors[ZERNIKES]
    chi_square = found[LOW] @ np.linalg.solve(covariance[np.ix_(LOW, LOW)], found[LOW])
    terms = fit.terms.copy()
    terms[ZERNIKES] *= standing_out(chi_square, CLEAR_WHOLE) * np.array(list(map(standing_out, found, clear)))
    return terms


def _optics_of(terms: np.ndarray, fit: TermFit, microscope: Microscope, tiles: Tiles) -> StackOptics:
    values, errors = np.zeros(PARAMETERS), np.zeros(PARAMETERS)
    values[ZERNIKES] = terms[ZERNIKES]
    errors[ZERNIKES] = np.sqrt(fit.errors[ZERNIKES] ** 2 + LEAST_ERROR**2 + (MODEL_ERROR * fit.terms[ZERNIKES]) ** 2)
    pupil = Pupil(microscope, values)
    if microscope.is_matched:
        return StackOptics(pupil, errors)
    # The growth along the planes is the same whichever way they go. Only the amount's sign tells which way that is.
    mismatch = Mismatch.of(pupil)
    height = terms[AMOUNT] / mismatch.per_um
    side = -1 if height < 0 else 1
    lowest = np.quantile(side * tiles.heights_nm / 1000, EMPTY, weights=fit.expansion.energy, method="inverted_cdf")
    values[DEPTH] = max(abs(height), -lowest / pupil.refocus)  # no dye lies under the coverslip
    errors[DEPTH] = fit.errors[AMOUNT] / abs(mismatch.per_um)
    values[ZERNIKES] += (height - side * values[DEPTH]) * mismatch.per_um * mismatch.as_zernikes
    pupil = replace(pupil, values=values)
    return StackOptics(pupil.mirrored() if side < 0 else pupil, errors, side < 0)

"""Learning how molecules' images differ at one place: with their depth, their motion or their dye."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import linalg, ndimage

from ..progress import Progress
from ..psf.model import PLACE, SHAPE, Psf, monomials
from .field import over_field, with_field
from .regression import POPULATION
from .residual_modes import residual_scores
from .rounds import Round
from .settling import Step, taught

CURVE = np.array([(0, 0, power) for power in range(5)])  # the powers of a PSF with one shape coordinate
MOST_SHAPES, MOLECULES_PER_SHAPE = 3, 400
PROBED_MOLECULES, TAUGHT_MOLECULES = 2500, 6000
LOG_WIDTH, LOG_WIDTH_RANGE, LOG_ELONGATION = 0.15, 0.5, 0.5  # of the stretches that are probed: middle and reach
# Tolerances of successive rounds, and of one that must keep nearly every molecule whole.
TEACHING, CHECKING, LENIENT = (0.15, 0.1), 0.06, 0.25


def learn_shapes(fitted: Round, start: Psf, progress: Progress) -> Step:
    """A PSF with as few shape coordinates as list each molecule once. `fitted` is a round that had none."""
    probed = Round.of(fitted.fresh_tracks(PROBED_MOLECULES), stretchable(start), fitted.fitter.tolerating(0.2))
    progress.advance()
    tracks = fitted.fresh_tracks(TAUGHT_MOLECULES * fitted.count / fitted.frames * probed.frames / max(probed.count, 1))
    ordering, by_width = _main_stretch(probed)
    step = taught(Step.of(probed, CURVE, ordering), TEACHING, progress, tracks)
    if by_width:
        lenient = step.anew(progress, LENIENT)
        unfolded = taught(
            Step.of(lenient, shapes=_signed_width(lenient)), TEACHING, progress, step.fitted.fresh_tracks()
        )
        step = min(step, unfolded, key=lambda candidate: candidate.fitted.cost())
    if (powers := with_field(step.fitted))[:, PLACE].any():
        step = over_field(Step.of(step.fitted, powers), (LENIENT, LENIENT, *TEACHING), progress)
    step = taught(step, [CHECKING], progress)
    while step.fitted.splits_molecules():
        if step.psf.shape_count >= min(MOST_SHAPES, step.fitted.count // MOLECULES_PER_SHAPE):
            break
        lenient = step.anew(progress, LENIENT)
        shapes = np.column_stack([lenient.shapes, residual_scores(lenient)])
        freer = taught(Step.of(lenient, _with_one_more(step.psf.powers), shapes), (0.15, CHECKING), progress)
        if freer.fitted.pairs.doubling() > 0.7 * step.fitted.pairs.doubling():
            break
        step = freer
    return step


def stretched(step: Step, tolerance: float, progress: Progress) -> Round:
    """For molecules too few to learn shapes from: a round in which a rigid PSF is stretched to fit each."""
    fitted = Round.of(step.fitted.fresh_tracks(), stretchable(step.psf), step.fitted.fitter.tolerating(tolerance))
    progress.advance()
    population = np.pad(fitted.shapes[:: fitted.count // POPULATION + 1], ((0, 0), (SHAPE.start, 0)))
    return replace(fitted, psf=replace(fitted.psf, population=population)) if fitted.count else step.fitted


def stretchable(psf: Psf) -> Psf:
    """A rigid PSF that may also be widened, and drawn out along any direction."""
    image, middle = psf.samples(), np.full(2, psf.terms.shape[1] // 2)
    grid = np.array(list(product([0], [0], *[np.linspace(-0.95, 0.95, 4)] * 3)))
    powers = np.array([(0, 0, *p) for p in product(range(4), repeat=3) if sum(p) <= 3])
    powers = powers[np.argsort(powers.sum(axis=1), kind="stable")]

    def distorted(width: float, upright: float, oblique: float) -> np.ndarray:
        elongation = LOG_ELONGATION * np.array([[upright, oblique], [oblique, -upright]])
        matrix = linalg.expm(-(LOG_WIDTH + LOG_WIDTH_RANGE * width) * np.eye(2) - elongation)
        return ndimage.affine_transform(image, matrix, middle - matrix @ middle) * np.linalg.det(matrix)

    images = np.array([distorted(*shape).ravel() for shape in grid[:, 2:]])
    terms = np.linalg.lstsq(monomials(grid, powers), images)[0].reshape(-1, *image.shape)
    return replace(psf, terms=terms, powers=powers, population=0.6 * grid)


def _with_one_more(powers: np.ndarray) -> np.ndarray:
    """Powers with a further shape coordinate, on which the image depends more simply than on the first."""
    added = np.zeros((4, powers.shape[1] + 1), int)
    added[:, SHAPE.start], added[:, -1] = (0, 1, 2, 0), (1, 1, 1, 2)
    return np.vstack([np.pad(powers, ((0, 0), (0, 1))), added])


def _main_stretch(probed: Round) -> tuple[np.ndarray, bool]:
    """Each molecule's amount of the stretch in which they differ most, and whether that is mainly their width."""
    stretches = probed.shapes * [LOG_WIDTH_RANGE, LOG_ELONGATION, LOG_ELONGATION]
    weights = np.minimum(probed.brightness, 1 / probed.brightness) ** 2
    direction = np.linalg.eigh(np.cov(stretches.T, aweights=weights))[1][:, -1]
    return stretches @ direction[:, None], abs(direction[0]) > 0.7


def _signed_width(fitted: Round) -> np.ndarray:
    """Molecules above and below the focus are equally wide, but aberrations leave them opposite residuals."""
    widths = fitted.details["sigma"] ** 2 + fitted.details["widening"]
    return (np.sign(residual_scores(fitted)) * (widths - widths.min()))[:, None]

"""Alternating between fitting the molecules and regressing the PSF on them, until it stops changing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..progress import Progress
from ..psf.model import Psf
from .regression import FILLED, Regression, Sums
from .rounds import Round, Track

MOST_ROUNDS, SMALL_CHANGE = 5, 0.008
FEWEST_MOLECULES = 20


class NoSpot(Exception):
    """The molecules are too few, or average to nothing."""


@dataclass(frozen=True)
class Step:
    """A round, and the PSF that its molecules give."""

    fitted: Round
    sums: Sums
    regression: Regression
    psf: Psf
    shapes: np.ndarray  # the molecules', as the new PSF counts them
    change: float  # RMS over the molecules of the relative change in their images

    @classmethod
    def of(cls, fitted: Round, powers: np.ndarray | None = None, shapes: np.ndarray | None = None) -> Step:
        """With the round's own `powers` and the molecules' own `shapes`, unless others are given."""
        if fitted.count < FEWEST_MOLECULES:
            raise NoSpot
        shapes = evenly_spread(fitted.shapes if shapes is None else shapes, fitted.brightness)
        sums = Sums.of(fitted, fitted.psf.powers if powers is None else powers, shapes)
        regression = Regression.of(sums)
        if (psf := regression.psf()) is None:
            raise NoSpot
        some = slice(None, None, -(-fitted.count // 200))
        places = psf.place_of(fitted.positions[some])
        old, new = (p.images(np.hstack([places, s[some]])) for p, s in ((fitted.psf, fitted.shapes), (psf, shapes)))
        old, new = (images / (np.linalg.norm(images, axis=(1, 2), keepdims=True) + 1e-30) for images in (old, new))
        change = np.linalg.norm(new - old) / len(new) ** 0.5
        return cls(fitted, sums, regression, psf, shapes, float(change))

    def again(self, progress: Progress) -> Round:
        """Fit the molecules with the new PSF, starting from where they were."""
        return self.anew(progress, self.fitted.fitter.tolerance, self.fitted.tracks(self.shapes))

    def anew(self, progress: Progress, tolerance: float, tracks: list[Track] | None = None) -> Round:
        """Find the molecules with the new PSF, in the same frames unless other `tracks` are given."""
        progress.advance(psf=self.psf.image())
        return Round.of(tracks or self.fitted.fresh_tracks(), self.psf, self.fitted.fitter.tolerating(tolerance))


def settle(step: Step, progress: Progress, rounds: int = MOST_ROUNDS) -> Step:
    """Go on from `step`, which counts as the first of at most `rounds`. It is no use while molecules are split."""
    for n in range(rounds - 1):
        if step.change < max(SMALL_CHANGE, step.regression.noise_error) or (n and step.fitted.splits_molecules()):
            break
        step = Step.of(step.again(progress))
    return step


def taught(step: Step, tolerances: Sequence[float], progress: Progress, tracks: list[Track] | None = None) -> Step:
    """After a fresh round at each tolerance, on the step's own frames unless other `tracks` are given.

    A high tolerance keeps whole the molecules that the PSF has yet to learn from.
    """
    for tolerance in tolerances:
        step, tracks = Step.of(step.anew(progress, tolerance, tracks)), None
    return step


def evenly_spread(shapes: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Shape coordinates replaced by their ranks, so that no stretch of their range is left to stray molecules.

    The very faint and the very bright count for less: many of them are pieces of a molecule, or two merged.
    """
    weights, spread = np.minimum(brightness, 1 / brightness) ** 2, np.empty_like(shapes)
    for column, order in zip(spread.T, np.argsort(shapes, axis=0, kind="stable").T, strict=True):
        column[order] = 2 * (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum() - 1
    return FILLED * spread

"""Trying the fitter on frames whose truth is known, since they are its own answer with some molecules added."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from .fit import Fit, Molecules, render
from .neighbours import FrameTree

INJECTED_ROWS = 2500  # in all, which tell a share to about 1%
COPIED = 0.3  # of the molecules; few enough to leave the crowding much as it is
STILL_LIT = 0.3  # σ; a copy that lands so near a molecule has met its own original
REACH = 2.0  # σ within which a row is of a molecule
EDGE = 2.5  # σ by which both must clear the frame's edge


@dataclass(frozen=True)
class InjectionTest:
    """An injection test counts the false and the missed detections. The counts of separate frames can be added."""

    rows: int = 0  # that were found
    false: int = 0
    copies: int = 0
    gained: int = 0  # rows that the copies added

    @classmethod
    def of(cls, fit: Fit, threshold: float) -> InjectionTest:
        """Return the test of a fit's frames, with a `threshold` that may be higher than the fit's own.

        The residual is turned upside down. The haze, the noise and all that the model gets wrong are then still there,
        but any row that they cause is known to be false.
        """
        truth, again, partner = _replayed(fit, -fit.residual, threshold)
        counted, due = (
            is_clear_of_edge(m, fit.frames.shape[1:], fit.fitter.spot.sigma) for m in (again.molecules, truth)
        )
        known, copies = (int(part.sum()) for part in np.split(due, [len(fit.molecules)]))
        found = int(due[partner[partner >= 0]].sum())
        return cls(int(counted.sum()), int(np.sum(counted & (partner < 0))), copies, found - known)

    @property
    def false_share(self) -> float:
        return self.false / max(self.rows, 1)

    @property
    def loss(self) -> float:
        """Return the share of the copies that added no row."""
        return float(np.clip(1 - self.gained / max(self.copies, 1), 0, 1))

    def __add__(self, other: InjectionTest) -> InjectionTest:
        return InjectionTest(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def refound_depths(fit: Fit) -> np.ndarray:
    """Return a row for each copy that was found: its counts, and its first shape coordinate as drawn and as listed."""
    truth, again, partner = _replayed(fit, fit.residual, fit.fitter.threshold)
    own = (partner >= len(fit.molecules)) & is_clear_of_edge(
        again.molecules, fit.frames.shape[1:], fit.fitter.spot.sigma
    )
    copies = truth[partner[own]]
    return np.column_stack([copies.counts, copies.shapes[:, 0], again.depths()[0][own]])


def _replayed(fit: Fit, residual: np.ndarray, threshold: float) -> tuple[Molecules, Fit, np.ndarray]:
    """Return the truth, a new fit of frames that hold it, and the true molecule of each of that fit's rows.

    The truth is the fit's molecules, followed by copies of some in other frames.
    """
    fitter = fit.fitter
    known = fit.molecules
    rng = np.random.default_rng(0)
    shape = fit.frames.shape
    copies = known[np.flatnonzero(rng.random(len(known)) < COPIED)]
    sigma = fitter.spot.sigma
    times = (copies.frame + shape[0] // 2) % shape[0]
    copies = replace(copies, frame=times)[np.argsort(times, kind="stable")]
    copies = copies[np.flatnonzero(_partners(copies, known, STILL_LIT * sigma) < 0)]
    light = render(copies, fitter.plain, shape)
    light += np.sqrt(fitter.likelihood.sensor.slope * np.maximum(light, 0)) * rng.standard_normal(shape, np.float32)
    again = replace(fitter, threshold=threshold).fit(fit.light + residual + light, fit.background_variance)
    truth = Molecules(np.r_[known.frame, copies.frame], np.vstack([known.parameters, copies.parameters]))
    return truth, again, _partners(again.molecules, truth, REACH * sigma)


def is_clear_of_edge(molecules: Molecules, shape: Sequence[int], sigma: float) -> np.ndarray:
    margins = np.minimum(EDGE * sigma, np.divide(shape, 4))
    return np.all((molecules.positions > margins) & (molecules.positions < np.subtract(shape, 1) - margins), axis=1)


def _partners(found: Molecules, truth: Molecules, reach: float) -> np.ndarray:
    """Return for each row the molecule that it is of, or −1. The closest pairs are made first."""
    tree = FrameTree(found.frame, found.positions)
    rows, molecules, distances = tree.pairs_with(FrameTree(truth.frame, truth.positions), reach)
    order = np.lexsort((molecules, rows, distances))
    partner = np.full(len(found), -1)
    taken = set()
    for i, j in zip(rows[order].tolist(), molecules[order].tolist(), strict=True):
        if partner[i] < 0 and j not in taken:
            partner[i] = j
            taken.add(j)
    return partner

"""Averaging the residual around every molecule, which shows what the PSF lacks.

Molecules blink independently, so their overlaps cancel, and this average is the least-squares correction.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..compiled import compiled
from ..fitting.spot import COUNTS, X, Y
from ..model.images.measures import resized
from ..model.psf import OVERSAMPLING
from ..model.pupil import on_both_axes
from ..parallel import thread_map
from .fitted_sample import FittedSample

BINS = 2 * OVERSAMPLING
PARTS = 2  # of the clips, which are summed at once; adding up a part's sums costs as much as making them


class Stacks(NamedTuple):
    """Sums over molecules by offset from each, on the PSF's grid. a is the counts, w the weight and r the residual."""

    residuals: np.ndarray  # Σ a·w·r times each amount, as (half of the molecules, group, amount, y, x)
    weights: np.ndarray  # Σ a²·w, as (half, group, y, x)
    importance: np.ndarray  # how much each molecule weighs in all

    @classmethod
    def of(cls, fitted: FittedSample, amounts: np.ndarray, size: int, groups: np.ndarray | None = None) -> Stacks:
        """Return the sums over `size` px, for molecules that each have a row of `amounts` and one of the `groups`."""
        groups = np.zeros(fitted.count, int) if groups is None else groups
        importance = np.empty(fitted.count)
        # Two merged molecules are wider and about twice as bright, so none counts for more than a typical one.
        trust = np.maximum(fitted.brightness, 1) ** -2.0
        pattern = resized(fitted.fitter.plain.pattern, (size, size))
        own = [fitted.by_clip(part) for part in (groups, amounts.astype(np.float32), trust, importance)]
        unexplained = fitted.unexplained
        shape = (2, groups.max() + 1, BINS, BINS, 1 + amounts.shape[1])

        # Pixel r of a molecule in bin i lies at r − i / BINS.
        lags = np.arange(BINS - 1, size * BINS, BINS // OVERSAMPLING)[:, None] - np.arange(size * BINS)
        gather = (np.exp(-0.5 * (lags / 0.8) ** 2) * (np.abs(lags) < 3)).astype(np.float32)  # a bin counts once in all

        def stack(indices: np.ndarray) -> np.ndarray:
            sums = np.zeros((*shape, size * size), np.float32)
            for i in indices:
                molecules = fitted.fits[i].molecules
                _accumulate(*unexplained[i], molecules.frame, molecules.parameters, pattern, sums, *(p[i] for p in own))
            by_bin = sums.reshape(*shape, size, size)[:, :, ::-1, ::-1].transpose(0, 1, 4, 5, 2, 6, 3)
            return on_both_axes(gather, by_bin.reshape(*shape[:2], -1, size * BINS, size * BINS))

        parts = np.array_split(np.arange(len(unexplained)), min(PARTS, len(unexplained)))
        grids = np.sum(list(thread_map(stack, parts)), axis=0, dtype=float)
        return cls(grids[:, :, 1:], grids[:, :, 0], importance)

    def corrections(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted mean residuals, as (group, amount, y, x), and another draw of their noise."""
        weight = self.weights.sum(axis=0)[:, None]
        weight += 1e-3 * np.median(weight, axis=(2, 3), keepdims=True) + 1e-30
        mean = self.residuals.sum(axis=0) / weight
        first, second = self.residuals - self.weights[:, :, None] * mean
        both = np.array([mean, (first - second) / weight])
        # A level under the whole PSF can't be told from haze, so the rim is left as it is.
        rim = np.concatenate([both[..., [0, -1], :], both[..., [0, -1]].swapaxes(-1, -2)], axis=-1)
        both -= rim.mean(axis=(-1, -2), keepdims=True)
        return both[0], both[1]


@compiled
def _accumulate(
    residual: np.ndarray,
    weight: np.ndarray,
    frame: np.ndarray,
    molecules: np.ndarray,
    pattern: np.ndarray,
    sums: np.ndarray,
    groups: np.ndarray,
    amounts: np.ndarray,
    trust: np.ndarray,
    importance: np.ndarray,
) -> None:
    size = len(pattern)
    weights, errors = np.empty(size * size, np.float32), np.empty(size * size, np.float32)
    for m in range(len(molecules)):
        t, counts, total = frame[m], np.float32(molecules[m, COUNTS]), np.float32(0)
        row, i = divmod(math.floor(molecules[m, Y] * BINS + 0.5), BINS)
        column, j = divmod(math.floor(molecules[m, X] * BINS + 0.5), BINS)
        top, left = row - size // 2, column - size // 2
        first, last = max(0, -left), min(size, residual.shape[2] - left)
        weights[:], errors[:] = 0, 0
        for r in range(max(0, -top), min(size, residual.shape[1] - top)):
            for n in range(last - first):
                k, x = np.uintp(first + n), np.uintp(left + first + n)
                p, share = np.uintp(r * size + first + n), np.float32(trust[m]) * counts * weight[t, top + r, x]
                weights[p], errors[p] = share * counts, share * residual[t, top + r, x]
                total += share * counts * abs(pattern[r, k])
        importance[m] = total
        out = sums[int(2 * m >= len(molecules)), groups[m], i, j]
        for q in range(size * size):
            out[0, q] += weights[q]
        for term in range(amounts.shape[1]):
            amount = amounts[m, term]
            for q in range(size * size):
                out[1 + term, q] += amount * errors[q]

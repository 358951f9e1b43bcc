"""Fitting each molecule once, in two views together. Each view's own search proposes the molecules."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..model.view_map import ViewMap
from ..preprocess.sample import Clip
from .equations import fill_equations, fill_scan
from .fit import Fit, Fitter, Molecules, render
from .neighbours import FrameTree
from .spot import COUNTS, FIRST_SHAPE

LIGHT = slice(2, 4)  # a molecule's columns after y and x: its counts in each view
SHAPES = 4  # the column of its first shape
GROUP = 4  # molecules that step together
STEPS = 8
DAMPING = 0.01  # share of the Gram matrix's diagonal that is added to it
LOWER = 0.8  # of the threshold, in one view alone
SAME = 1.5  # σ within which two views' molecules are one
NEAR = 5.0  # σ within which neighbours are fitted together
OWN_LIGHT = 3.0  # standard errors of its light that a molecule needs beside its neighbours
ONE_DYE = 0.2  # the range of one dye's fitted shares of light in the second view
SHARE_SPREAD = 0.03  # the standard deviation of the prior on its true share
_SCANNED = np.linspace(-0.9, 0.9, 11)


@dataclass(frozen=True)
class JointFit:
    fits: list[Fit]  # of each view, with the same molecules
    variances: np.ndarray  # of each column
    in_both: np.ndarray  # mask of the molecules that lie in both views


def fit_pair(fitters: list[Fitter], clips: list[Clip], view_map: ViewMap, *, tied: bool) -> JointFit:
    """Return the joint fit of the same frames in two views.

    The map is between the whole fields. `tied` views share one axis of z; others have their own shapes.
    """
    corners = [np.array([span.start for span in clip.window]) for clip in clips]
    alone = [replace(f, threshold=LOWER * f.threshold).fit_clip(clip) for f, clip in zip(fitters, clips, strict=True)]
    pair = _Pair(alone, view_map.moved(-corners[0], -corners[1]), tied)
    return pair.solved(pair.proposed(), fitters[0].likelihood.least_snr(fitters[0].threshold, pair.sigma))


def _common_share(lights: np.ndarray) -> float | None:
    """Return the share of the light that is in the second view, or None unless all bright molecules have the same."""
    total = lights.sum(axis=1)
    shares = (lights[:, 1] / total)[total >= np.quantile(total, 0.6)]
    low, middle, high = np.quantile(shares, [0.07, 0.5, 0.93])
    return float(middle) if len(shares) >= 10 and high - low < ONE_DYE else None


def _hold_share(gram: np.ndarray, slopes: np.ndarray, members: np.ndarray, share: float) -> None:
    """Add a prior on the `share` to the equations, in place.

    A faint molecule's z is then told by how bright it looks in each view, too.
    """
    for n in range(GROUP):
        lights = members[:, n, LIGHT]
        own = slice(n * members.shape[2] + 2, n * members.shape[2] + 4)
        way = np.array([-share, 1 - share]) / (SHARE_SPREAD * lights.sum(axis=1, keepdims=True))
        gram[:, own, own] += way[:, None] * way[:, :, None]
        slopes[:, own] -= way * np.sum(way * lights, axis=1, keepdims=True)


class _Pair:
    def __init__(self, alone: list[Fit], view_map: ViewMap, tied: bool) -> None:
        self._alone = alone
        self._map = view_map
        self._tied = tied
        self._spots = [fit.fitter.spot for fit in alone]
        self.sigma = max(spot.sigma for spot in self._spots)
        first, second = (spot.parameters - FIRST_SHAPE for spot in self._spots)
        starts = SHAPES, SHAPES + first * (not tied)
        self._columns = [
            np.r_[0, 1, 2 + v, start + np.arange(n)]
            for v, (start, n) in enumerate(zip(starts, (first, second), strict=True))
        ]
        self._prior = np.zeros((2, starts[1] + second))
        for columns, spot in zip(self._columns, self._spots, strict=True):
            self._prior[:, columns[FIRST_SHAPE:]] = spot.prior

    def proposed(self) -> Molecules:
        """Return the molecules to start from.

        Where both views found molecules, the one that tells more of them apart is believed.
        """
        first, second = (fit.molecules for fit in self._alone)
        frames = np.r_[first.frame, second.frame]
        places = np.vstack([first.positions, self._map.back(second.positions)])
        view = np.repeat([0, 1], [len(first), len(second)])
        rows = np.tile(self._prior[0], (len(frames), 1))
        rows[np.ix_(view == 0, self._columns[0])] = first.parameters
        rows[np.ix_(view == 1, self._columns[1])] = second.parameters
        rows[:, :2] = places
        if not len(rows):
            return Molecules(frames, rows)
        close = FrameTree(frames, places).pairs(SAME * self.sigma)
        close = close[view[close[:, 0]] != view[close[:, 1]]]
        cluster = sparse.csgraph.connected_components(
            sparse.coo_array((np.ones(len(close)), close.T), (len(rows),) * 2), False
        )[1]
        counts = np.array([np.bincount(cluster, view == v) for v in (0, 1)])
        light = np.array([np.bincount(cluster, rows[:, 2 + v]) for v in (0, 1)])
        winner = np.argmax(counts + light / (light.sum(axis=0) + 1), axis=0)[cluster]
        rows[:, LIGHT] = (light[:, cluster] * rows[:, LIGHT].sum(axis=1) / light[view, cluster]).T
        kept = np.flatnonzero(view == winner)
        return Molecules(frames, rows)[kept[np.argsort(frames[kept], kind="stable")]]

    def solved(self, molecules: Molecules, least_snr: float) -> JointFit:
        """Return the fit that these molecules lead to.

        All molecules step at once. Each takes its own part of a step for its group.
        """
        count = len(self._prior[0])
        share = None
        variances = np.zeros((0, count))
        longest = np.r_[[0.6 * self.sigma] * 2, np.inf, np.inf, [0.4] * (count - SHAPES)]
        for step in range(STEPS if len(molecules) else 0):
            rows = molecules.parameters
            rows[:, LIGHT] = np.maximum(rows[:, LIGHT], 1e-3 * rows[:, LIGHT].sum(axis=1, keepdims=True) + 1e-9)
            if self._tied and step == 2 and (share := _common_share(rows[:, LIGHT])):
                rows[:, LIGHT] = np.outer(rows[:, LIGHT].sum(axis=1), [1 - share, share])
            if self._tied and step in (0, 2, 4):
                rows[:, SHAPES] = self._likeliest(molecules)
            groups = self._groups(molecules)
            gram, slopes = self._equations(molecules, groups)
            free = gram.copy()
            if share:
                _hold_share(gram, slopes, rows[groups], share)
            scale = (np.einsum("nii->ni", gram) + 1e-30) ** -0.5
            unit = gram * scale[:, None] * scale[:, :, None] + DAMPING * (step < STEPS - 1 or 1e-3) * np.eye(
                GROUP * count
            )
            inverse = (
                np.linalg.solve(unit, np.eye(GROUP * count)[:, :count]) * scale[:, :, None] * scale[:, None, :count]
            )
            variances = np.einsum("nii->ni", inverse[:, :count])
            if step < STEPS - 1:
                moves = np.einsum("nji,nj->ni", inverse, slopes)
                rows[:, LIGHT] = np.maximum(rows[:, LIGHT] + moves[:, LIGHT], 0.2 * rows[:, LIGHT])
                moves[:, LIGHT] = 0
                rows += np.clip(moves, -longest, longest)
                rows[:, SHAPES:] = np.clip(rows[:, SHAPES:], -1, 1)
            if 2 < step < STEPS - 1:
                kept = self._worthy(rows, groups, free, least_snr)
                molecules, variances = molecules[kept], variances[kept]
                if not len(molecules):
                    break
        fits, seen = zip(*(self._view(molecules, view) for view in (0, 1)), strict=True)
        return JointFit(list(fits), variances, np.all(seen, axis=0))

    def _view(self, molecules: Molecules, view: int) -> tuple[Fit, np.ndarray]:
        """Return one view's fit of the molecules, and a mask of those that it sees.

        The others are kept at its edge, with no light.
        """
        fit = self._alone[view]
        outside = self._spots[view].outside
        own = molecules.parameters[:, self._columns[view]]
        places = self._map(own[:, :2]) if view else own[:, :2].copy()
        own[:, :2] = np.clip(places, -outside, np.array(fit.frames.shape[1:]) - 1 + outside)
        seen = np.all(own[:, :2] == places, axis=1)
        own[~seen, COUNTS] = 1e-6
        listed = Molecules(molecules.frame, np.ascontiguousarray(own))
        errors = fit.fitter.likelihood.errors(
            fit.frames - render(listed, fit.fitter.plain, fit.frames.shape), fit.variance
        )
        return replace(fit, molecules=listed, whitened=errors), seen

    def _filled(self, fill: Callable[..., None], fit: Fit, given: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        spot = fit.fitter.spot
        out = np.zeros((len(fit.molecules), *shape))
        images = (fit.whitened, fit.variance)
        bounds = fit.molecules.bounds(len(fit.frames))
        fit.fitter.check()
        fill(
            fit.fitter.workspace(fit.frames),
            spot,
            *images,
            fit.molecules.parameters,
            bounds,
            given,
            np.zeros((GROUP, spot.parameters)),
            out,
        )
        return out

    def _likeliest(self, molecules: Molecules) -> np.ndarray:
        """Return each molecule's likeliest z coordinate, by a scan.

        Above and below its focus, one view's molecule looks alike, and no step leads from one to the other.
        """
        views = (self._view(molecules, view) for view in (0, 1))
        costs = [self._filled(fill_scan, fit, _SCANNED, _SCANNED.shape) * seen[:, None] for fit, seen in views]
        return _SCANNED[np.sum(costs, axis=0).argmin(axis=1)]

    def _groups(self, molecules: Molecules) -> np.ndarray:
        """Return for each molecule its own index and its nearest neighbours', ending in −1s where it has few."""
        reach = min(NEAR * self._spots[0].extent, len(self._spots[0].pattern), len(self._spots[1].pattern))
        tree = FrameTree(molecules.frame, molecules.positions)
        return tree.nearest(molecules.frame, molecules.positions, GROUP, reach)[1]

    def _equations(self, molecules: Molecules, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's Gram matrix and slopes, by the chain rule from each view's."""
        usual, precision = self._prior
        present = (groups >= 0)[..., None]
        slopes = (precision * (usual - molecules.parameters[groups]) * present).reshape(len(groups), -1)
        gram = np.tile(np.diag(np.tile(precision, GROUP)), (len(groups), 1, 1))
        for view, columns in enumerate(self._columns):
            fit, seen = self._view(molecules, view)
            size = GROUP * len(columns)
            chain = np.eye(len(usual))[columns]
            chain[:2, :2] = self._map.matrix if view else np.eye(2)
            light = np.where(np.arange(len(columns)) == COUNTS, 1, fit.molecules.counts[:, None]) * seen[:, None]
            chain = light[groups].reshape(len(groups), -1, 1) * np.kron(np.eye(GROUP), chain)
            own = self._filled(fill_equations, fit, groups, (size + 1, size))
            gram += chain.swapaxes(1, 2) @ own[:, :-1] @ chain
            slopes += (own[:, -1:] @ chain)[:, 0]
        return gram, slopes

    def _worthy(self, rows: np.ndarray, groups: np.ndarray, gram: np.ndarray, least_snr: float) -> np.ndarray:
        """Return a mask of the molecules to keep.

        Of neighbours that can stand in for each other, only the weakest goes at a time.
        """
        signal = rows[:, LIGHT] ** 2 * np.einsum("nii->ni", gram)[:, LIGHT]
        own_signal = np.zeros(len(rows))
        for view in (0, 1):
            lights = gram[:, 2 + view :: rows.shape[1], 2 + view :: rows.shape[1]]
            own_signal += (
                rows[:, 2 + view] ** 2
                / np.linalg.inv(lights * (1 + DAMPING * np.eye(GROUP)) + 1e-30 * np.eye(GROUP))[:, 0, 0]
            )
        strength = np.minimum(signal.sum(axis=1) / least_snr**2, own_signal / OWN_LIGHT**2)
        return (strength >= 1) | (strength > np.where(groups >= 0, strength[groups], np.inf).min(axis=1)) & (
            signal.sum(axis=1) >= least_snr**2
        )

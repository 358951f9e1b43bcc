"""Fitting the molecules of a clip under the likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..camera.sample import Clip
from ..compiled import outer
from ..model.deviance import IGNORED
from ..model.haze import Haze
from ..model.likelihood import THRESHOLD, Likelihood, penalty
from ..model.psf import Psf
from ..model.sensor import Window
from ..parallel import blocks
from ..progress import carry_on
from .details import describe
from .imaging import draw
from .moves import SETTLED, TO_POLISH, Search
from .peaks import Matcher
from .search import search_frames
from .spot import COUNTS, FAINTEST_MODE, FIRST_SHAPE, Spot, X, Y
from .workspace import Workspace, put, take_frame

UNSETTLING = 0.1  # of the noise; a molecule is refitted if the frame under it changes by more
CALL_PIXELS = 2**16  # that are searched between two looks at Cancel


@dataclass(frozen=True)
class Molecules:
    """Fitted molecules, in order of frame."""

    frame: np.ndarray
    parameters: np.ndarray  # a row for each, with the columns that spot.py names

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, chosen: slice | np.ndarray) -> Molecules:
        return Molecules(self.frame[chosen], self.parameters[chosen])

    @property
    def positions(self) -> np.ndarray:
        return self.parameters[:, [Y, X]]

    @property
    def counts(self) -> np.ndarray:
        return self.parameters[:, COUNTS]

    @property
    def shapes(self) -> np.ndarray:
        return self.parameters[:, FIRST_SHAPE:]

    def bounds(self, frames: int) -> np.ndarray:
        """Where each frame's molecules start, and where the last one's end."""
        return np.searchsorted(self.frame, np.arange(frames + 1))


@dataclass(frozen=True)
class Fit:
    """Molecules, and what they leave unexplained."""

    fitter: Fitter
    molecules: Molecules
    frames: np.ndarray  # without their background
    background_variance: np.ndarray
    variance: np.ndarray  # at the frames' counts
    weight: np.ndarray  # about its inverse, and steadier
    whitened: np.ndarray  # the residual, as the likelihood sees it

    @cached_property
    def light(self) -> np.ndarray:
        """The molecules'."""
        has_haze = self.fitter.likelihood.haze
        return render(self.molecules, self.fitter.plain, self.frames.shape) if has_haze else self.frames - self.whitened

    @cached_property
    def residual(self) -> np.ndarray:
        """Haze and noise."""
        return self.frames - self.light if self.fitter.likelihood.haze else self.whitened

    @cached_property
    def details(self) -> np.ndarray:
        """The DETAILS of each molecule."""
        work, bounds = self.fitter.workspace(self.frames), self.molecules.bounds(len(self.frames))
        return describe(work, self.fitter.spot, self.whitened, self.variance, self.molecules.parameters, bounds)

    def every(self, step: int) -> Fit:
        """Of every so many frames."""
        kept = self.molecules[self.molecules.frame % step == 0]
        images = self.frames, self.background_variance, self.variance, self.weight, self.whitened
        return Fit(self.fitter, replace(kept, frame=kept.frame // step), *(part[::step] for part in images))

    def chi_square(self) -> float:
        return self.fitter.likelihood.chi_square(self.residual, self.variance)

    def cost(self) -> float:
        """−2 log of the evidence: χ², a penalty for each molecule, and how unlikely its shape was beforehand."""
        usual, precision = self.fitter.spot.prior
        prior = np.sum(precision * (self.molecules.shapes - usual) ** 2)
        narrowing = -np.log(np.clip(precision[:1] * self.details["variance"][:, 2], 1e-6, 1)).sum() if len(usual) else 0
        return self.chi_square() + penalty(0) * len(self.molecules) + float(prior + len(usual) * narrowing)

    def depths(self) -> tuple[np.ndarray, np.ndarray]:
        """The first shapes and their errors, less the fit's pull to the usual one, which would shrink z's scale."""
        (usual, precision), variances = self.fitter.spot.prior[:, 0], self.details["variance"][:, 2]
        kept = np.maximum(1 - variances * precision, 0.85)
        return np.clip(usual + (self.molecules.shapes[:, 0] - usual) / kept, -1, 1), np.sqrt(variances / kept)

    def pixels(self) -> tuple[np.ndarray, ...]:
        """The frame, row and column nearest each molecule, as an index."""
        nearest = np.clip(self.molecules.positions.round().astype(int), 0, np.array(self.frames.shape[1:]) - 1)
        return self.molecules.frame, *nearest.T


@dataclass(frozen=True)
class Fitter:
    """What it takes to find molecules: their PSF, the likelihood, and how far above the noise they must stand."""

    psf: Psf
    faintest_mode: float
    plain: Spot
    spot: Spot  # the same in whitened frames
    likelihood: Likelihood
    check: Callable[[], None] = carry_on  # called between frames, to let the caller stop
    threshold: float = THRESHOLD

    @classmethod
    def of(
        cls, psf: Psf, likelihood: Likelihood, check: Callable[[], None] = carry_on, faintest: float = FAINTEST_MODE
    ) -> Fitter:
        spots = Spot.under(psf, faintest, [None, likelihood.haze.whitened_alone] if likelihood.haze else [None])
        return cls(psf, faintest, spots[0], spots[-1], likelihood, check)

    def under(self, haze: Haze) -> Fitter:
        spot = Spot.of(self.psf, self.faintest_mode, haze.whitened_alone) if haze else self.plain
        return replace(self, spot=spot, likelihood=replace(self.likelihood, haze=haze))

    def within(self, window: Window) -> Fitter:
        """For frames that were cut from these rows and columns of the field."""
        plain, spot = self.plain.within(window), self.spot.within(window)
        return replace(self, plain=plain, spot=spot, likelihood=self.likelihood.within(window))

    def fit_clip(self, clip: Clip, start: Molecules | None = None) -> Fit:
        """With a fitter for the whole field."""
        local, background = self.within(clip.window), clip.background
        still = background.above_smooth(clip.frames, local.likelihood.sensor)
        variance = local.likelihood.sensor.variance_at(background.smooth + still)
        variance += background.variance
        variance[clip.ignored] = IGNORED
        return local.fit(clip.frames - still, variance, start)

    def fit(self, frames: np.ndarray, variance: np.ndarray, start: Molecules | None = None) -> Fit:
        """Find the molecules in frames without their background, optionally from an earlier fit's."""
        frames, likelihood = np.ascontiguousarray(frames, np.float32), self.likelihood
        own, weight = likelihood.noise_of(frames, variance, self.spot.sigma)
        if is_new := start is None:
            nothing = Molecules(np.empty(0, int), np.empty((0, self.spot.parameters)))
            fit = self._search(Fit(self, nothing, frames, variance, own, weight, self._whitened(frames)), np.empty(0))
            if not likelihood.haze:
                return fit
        # A spot's own whitening is right only near it and away from edges, so this search starts from the true errors.
        start = fit.molecules if start is None else start
        errors = likelihood.errors(frames - render(start, self.plain, frames.shape), own)
        unsettled = np.ones(len(start), bool)
        if is_new:
            pixels = fit.pixels()
            unsettled = (errors[pixels] - fit.whitened[pixels]) ** 2 * weight[pixels] > UNSETTLING**2
        return self._search(Fit(self, start, frames, variance, own, weight, errors), unsettled)

    def workspace(self, frames: np.ndarray) -> Workspace:
        return Workspace.of(self.spot, frames.shape[1:], self.likelihood.sensor.slope, self.likelihood.sensor.least)

    def _whitened(self, frames: np.ndarray) -> np.ndarray:
        """A copy for the first search. The light that whitening takes beyond a spot's edge is put back, on average."""
        if not (haze := self.likelihood.haze):
            return frames.copy()
        lost = self.spot.pattern.sum() / self.plain.pattern.sum() - haze.response(np.zeros(1))[0]
        mean = ndimage.gaussian_filter(frames.mean(axis=0), len(self.spot.pattern) / 2, truncate=2)
        return haze.whitened(frames) + np.float32(lost) * mean

    def _search(self, start: Fit, unsettled: np.ndarray) -> Fit:
        """The whitened residual of `start` becomes the answer's."""
        spot, pixels, counts = self.spot, start.frames[0].size, np.zeros(len(start.frames), np.int64)
        work, runs = self.workspace(start.frames), blocks(len(counts), pixels, CALL_PIXELS)
        least = self.likelihood.least_snr(self.threshold, spot.extent)
        search = Search.of(spot, pixels, least, penalty(spot.prior.shape[1]), self.likelihood.mismatch)
        state = work, spot, search, Matcher.of(spot, work)
        known = np.ascontiguousarray(np.c_[start.molecules.parameters, np.where(unsettled, TO_POLISH, SETTLED)])
        room = np.empty((runs[0].stop * len(search.molecules), spot.parameters))
        bounds, found = start.molecules.bounds(len(counts)), []
        for run in runs:
            self.check()
            images = start.whitened[run], start.variance[run], start.weight[run]
            search_frames(*state, *images, known, bounds[run.start :], room, counts[run])
            found.append(room[: counts[run].sum()].copy())
        return replace(start, molecules=Molecules(np.repeat(np.arange(len(counts)), counts), np.concatenate(found)))


def haze_of(fits: list[Fit]) -> Haze:
    """What fits of one fitter and one size of frame leave."""
    sharpest = float(np.sqrt(fits[0].fitter.plain.spreads[:, :2].min()))
    extent = fits[0].fitter.plain.extent * fits[0].fitter.psf.has_lobes
    return Haze.measured(np.concatenate([fit.residual * np.sqrt(fit.weight) for fit in fits]), sharpest, extent)


def render(molecules: Molecules, spot: Spot, shape: tuple[int, ...]) -> np.ndarray:
    """Frames of that (N, Y, X) `shape` with the molecules' light."""
    inside = (molecules.positions >= -spot.outside) & (molecules.positions <= np.subtract(shape[1:], 1) + spot.outside)
    seen, frames = molecules[np.flatnonzero(inside.all(axis=1))], np.zeros(shape, np.float32)
    parameters = np.ascontiguousarray(seen.parameters, float)
    _draw_frames(Workspace.of(spot, shape[1:]), spot, parameters, seen.bounds(len(frames)), frames)
    return frames


@outer
def _draw_frames(work: Workspace, spot: Spot, molecules: np.ndarray, bounds: np.ndarray, frames: np.ndarray) -> None:
    for t in range(len(frames)):
        put(work, frames[t], work.residual)
        for m in range(bounds[t], bounds[t + 1]):
            draw(work, spot, molecules[m], 1.0)
        take_frame(work, frames[t])

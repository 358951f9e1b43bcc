"""Fitting the molecules of a clip under the likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import ndimage

from ..compiled import outer
from ..model.deviance import IGNORED
from ..model.haze import Haze
from ..model.likelihood import THRESHOLD, Likelihood, penalty
from ..model.psf import Psf
from ..model.sensor import Window
from ..parallel import blocks, cached, spare_cores, thread_map
from ..preprocess.sample import Clip
from ..progress import carry_on
from .details import describe
from .imaging import draw
from .moves import SETTLED, TO_POLISH, Search
from .peaks import Matcher
from .search import search_frames
from .spot import COUNTS, FAINTEST_MODE, FIRST_SHAPE, Spot, X, Y
from .workspace import Workspace, put, take_frame

UNSETTLING = 0.1  # of the noise; a molecule is refitted if the frame under it changes by more
MIRRORS = 4  # in a corner of the frame, whitening sees a spot so many times
HARMLESS_RINGS = 2.0  # times the noise, with those mirrors
MOST_CYCLES = 2  # searches that may take the rings out
CALL_PIXELS = 2**16  # that are searched between two looks at Cancel


@dataclass(frozen=True)
class Molecules:
    """Fitted molecules, in order of frame."""

    frame: np.ndarray
    parameters: np.ndarray  # a row for each, with the columns that spot.py names

    @classmethod
    def joined(cls, parts: list[Molecules]) -> Molecules:
        """Return the molecules of all parts, which may be in any order."""
        frame = np.concatenate([part.frame for part in parts])
        return cls(frame, np.vstack([part.parameters for part in parts]))[np.argsort(frame, kind="stable")]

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
        """Return where each frame's molecules start, and where the last one's end."""
        return np.searchsorted(self.frame, np.arange(frames + 1))

    def pixels(self, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        """Return the frame, row and column nearest each, as an index into frames of that (N, Y, X) `shape`."""
        return self.frame, *np.clip(self.positions.round().astype(int), 0, np.array(shape[1:]) - 1).T

    def negated(self) -> Molecules:
        return Molecules(self.frame, self.parameters * np.where(np.arange(self.parameters.shape[1]) == COUNTS, -1, 1))


@dataclass(frozen=True)
class Fit:
    """A fit holds the molecules of some frames, and the residual that they leave unexplained."""

    fitter: Fitter
    molecules: Molecules
    frames: np.ndarray  # without their background
    background_variance: np.ndarray
    variance: np.ndarray  # at the frames' counts
    weight: np.ndarray  # about its inverse, and steadier
    whitened: np.ndarray  # the residual, as the likelihood sees it

    @cached
    def light(self) -> np.ndarray:
        """Return frames that hold the molecules' light alone."""
        has_haze = self.fitter.likelihood.haze
        return render(self.molecules, self.fitter.plain, self.frames.shape) if has_haze else self.frames - self.whitened

    @cached
    def residual(self) -> np.ndarray:
        """Return the frames without the molecules, which leaves haze and noise."""
        return self.frames - self.light if self.fitter.likelihood.haze else self.whitened

    @cached
    def details(self) -> np.ndarray:
        """Return the DETAILS of each molecule."""
        work = self.fitter.workspace(self.frames)
        bounds = self.molecules.bounds(len(self.frames))
        return describe(work, self.fitter.spot, self.whitened, self.variance, self.molecules.parameters, bounds)

    def part(self, frames: slice | np.ndarray) -> Fit:
        """Return the part of the fit that lies in these frames, which must be in order."""
        numbers = np.arange(len(self.frames))[frames]
        kept = self.molecules[np.isin(self.molecules.frame, numbers)]
        images = self.frames, self.background_variance, self.variance, self.weight, self.whitened
        molecules = replace(kept, frame=np.searchsorted(numbers, kept.frame))
        return Fit(self.fitter, molecules, *(image[frames] for image in images))

    def every(self, step: int) -> Fit:
        """Return the part of the fit that lies in every `step`-th frame. Its images are views, not copies."""
        return self if step == 1 else self.part(slice(None, None, step))

    def chi_square(self) -> float:
        return self.fitter.likelihood.chi_square(self.residual, self.variance)

    def cost(self) -> float:
        """Return −2 log of the evidence: χ², a penalty for each molecule, and how unlikely its shape was beforehand."""
        usual, precision = self.fitter.spot.prior
        prior = np.sum(precision * (self.molecules.shapes - usual) ** 2)
        narrowing = -np.log(np.clip(precision[:1] * self.details["variance"][:, 2], 1e-6, 1)).sum() if len(usual) else 0
        return self.chi_square() + penalty(0) * len(self.molecules) + float(prior + len(usual) * narrowing)

    def depths(self) -> tuple[np.ndarray, np.ndarray]:
        return depths_of(self.fitter.spot, self.molecules.shapes[:, 0], self.details["variance"][:, 2])

    def pixels(self) -> tuple[np.ndarray, ...]:
        return self.molecules.pixels(self.frames.shape)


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
    psf_error: float = 0.0  # as far as it was estimated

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
        """Return the fitter for frames that were cut from these rows and columns of the field."""
        plain, spot = self.plain.within(window), self.spot.within(window)
        return replace(self, plain=plain, spot=spot, likelihood=self.likelihood.within(window))

    def fit_clip(self, clip: Clip, start: Molecules | None = None) -> Fit:
        """Return the fit of a clip. This fitter must be the one for the whole field."""
        local = self.within(clip.window)
        return local.fit(*local.without_background(clip), start)

    def explaining(self, clip: Clip, molecules: Molecules) -> Fit:
        """Return what `fit_clip` would, had it found these molecules."""
        local = self.within(clip.window)
        return local.unsearched(*local.without_background(clip), molecules)

    def without_background(self, clip: Clip) -> tuple[np.ndarray, np.ndarray]:
        """Return the frames above their background, and its variance."""
        background = clip.background
        still = background.above_smooth(clip.frames, self.likelihood.sensor)
        variance = self.likelihood.sensor.variance_at(background.smooth + still)
        variance += background.variance
        variance[clip.ignored] = IGNORED
        return clip.frames - still, variance

    def unsearched(self, frames: np.ndarray, variance: np.ndarray, known: Molecules) -> Fit:
        frames = np.ascontiguousarray(frames, np.float32)
        own, weight = self.likelihood.noise_of(frames, variance, self.spot.sigma)
        return self._exact(Fit(self, known, frames, variance, own, weight, frames))

    def fit(self, frames: np.ndarray, variance: np.ndarray, start: Molecules | None = None) -> Fit:
        """Find the molecules in frames without their background, optionally from an earlier fit's."""
        known = Molecules(np.empty(0, int), np.empty((0, self.spot.parameters))) if start is None else start
        fit = self.unsearched(frames, variance, known)
        if not self.likelihood.haze:
            return self._search(fit)
        fit = self._search(self._brightest_first(fit))
        if start is not None:
            return fit
        # A spot's own whitening is right only near it and away from edges, so this search starts from the true errors.
        exact = self._exact(fit)
        pixels = fit.pixels()
        unsettled = (exact.whitened[pixels] - fit.whitened[pixels]) ** 2 * fit.weight[pixels] > UNSETTLING**2
        return self._search(exact, unsettled)

    def workspace(self, frames: np.ndarray) -> Workspace:
        return Workspace.of(self.spot, frames.shape[1:], self.likelihood.sensor.slope, self.likelihood.sensor.least)

    @cached
    def _ring(self) -> float:
        """Return the height of the bright ring that whitening leaves around a spot, as a share of the spot's peak."""
        pattern = self.plain.pattern
        alone = np.pad(pattern, 3 * len(pattern) // 2)[None]
        whitened = self.likelihood.haze.whitened(alone)
        return float((whitened - alone).max() / whitened.max())

    def _exact(self, fit: Fit) -> Fit:
        """Return the fit with its residual whitened as a whole, in an array of its own."""
        if not len(fit.molecules):
            return replace(fit, whitened=self.likelihood.haze.whitened(fit.frames.copy()))
        light = render(fit.molecules, self.plain, fit.frames.shape)
        return replace(fit, whitened=self.likelihood.errors(fit.frames - light, fit.variance))

    def _brightest_first(self, fit: Fit) -> Fit:
        """Fit the spots whose rings stand out of the noise, so that no molecules are found on those rings.

        The search takes out only the part of a whitened spot that lies within its table. What it leaves of the rings
        counts as noise here, until the residual has been whitened again without the spots.
        """
        best_weight = fit.weight.max(axis=(1, 2), keepdims=True)
        for _ in range(MOST_CYCLES):
            rings = (MIRRORS * self._ring * fit.whitened.max(axis=(1, 2), keepdims=True)) ** 2
            if np.max(rings * best_weight) < HARMLESS_RINGS**2:
                break
            unknown = rings + self._mirrored_moats(fit.whitened) ** 2
            rough = replace(fit, variance=fit.variance + unknown, weight=fit.weight / (1 + unknown * fit.weight))
            fit = self._exact(replace(fit, molecules=self._search(rough).molecules))
        return fit

    def _mirrored_moats(self, whitened: np.ndarray) -> np.ndarray:
        """Return how deep the whitened frames dip near their edges, where a spot's mirror image deepens its moat.

        The search knows no mirror images, and would explain that dip by very bright molecules just outside.
        """
        side = len(self.spot.pattern)
        depth = -ndimage.minimum_filter(np.minimum(whitened, 0), side, axes=(1, 2))
        depth[:, side:-side, side:-side] = 0
        return depth

    def _search(self, start: Fit, unsettled: np.ndarray | bool = True) -> Fit:
        """Return the fit after one search, which refits the `unsettled` molecules first.

        The whitened residual of `start` is changed in place, and becomes the answer's.
        """
        spot = self.spot
        pixels = start.frames[0].size
        counts = np.zeros(len(start.frames), np.int64)
        least = self.likelihood.least_snr(self.threshold, spot.extent)
        states = np.broadcast_to(np.where(unsettled, TO_POLISH, SETTLED), len(start.molecules))
        known = np.ascontiguousarray(np.c_[start.molecules.parameters, states])
        bounds = start.molecules.bounds(len(counts))

        def searched(runs: list[slice]) -> list[np.ndarray]:
            work = self.workspace(start.frames)
            search = Search.of(spot, pixels, least, penalty(spot.prior.shape[1]), self.likelihood.mismatch)
            state = work, spot, search, Matcher.of(spot, work)
            room = np.empty(((runs[0].stop - runs[0].start) * len(search.molecules), spot.parameters))
            found = []
            for run in runs:
                self.check()
                work.residual.fill(0)  # its border holds what earlier frames' molecules left there
                images = start.whitened[run], start.variance[run], start.weight[run]
                search_frames(*state, *images, known, bounds[run.start :], room, counts[run])
                found.append(room[: counts[run].sum()].copy())
            return found

        # Each frame is searched alone, so the answer is the same however many cores share them.
        runs = blocks(len(counts), pixels, CALL_PIXELS)
        each = math.ceil(len(runs) / spare_cores())
        found = thread_map(searched, [runs[first : first + each] for first in range(0, len(runs), each)])
        parameters = np.concatenate(list(chain.from_iterable(found)))
        return replace(start, molecules=Molecules(np.repeat(np.arange(len(counts)), counts), parameters))


def haze_of(fits: list[Fit]) -> Haze:
    """Return the haze in the residuals of these fits, which must share one fitter and one size of frame."""
    spot = fits[0].fitter.plain
    residuals = np.concatenate([fit.residual * np.sqrt(fit.weight) for fit in fits])
    if fits[0].fitter.psf.has_lobes:
        return Haze.measured(residuals, spot.sharpest, spot.extent, spot.templates)
    return Haze.measured(residuals, spot.sharpest)


def depths_of(spot: Spot, shapes: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return fitted first shape coordinates and their errors, without the pull to the usual shape.

    That pull would shrink z's scale.
    """
    usual, precision = spot.prior[:, 0]
    kept = np.maximum(1 - variances * precision, 0.85)
    return np.clip(usual + (shapes - usual) / kept, -1, 1), np.sqrt(variances / kept)


def render(molecules: Molecules, spot: Spot, shape: tuple[int, ...]) -> np.ndarray:
    """Return frames of that (N, Y, X) `shape` with the molecules' light."""
    frames = np.zeros(shape, np.float32)
    add_light(molecules, spot, frames)
    return frames


def add_light(molecules: Molecules, spot: Spot, frames: np.ndarray) -> None:
    """Add the molecules' light to float32 frames, in place."""
    places, last = molecules.positions, np.subtract(frames.shape[1:], 1)
    seen = molecules[np.all((places >= -spot.outside) & (places <= last + spot.outside), axis=1)]
    parameters = np.ascontiguousarray(seen.parameters, float)
    _draw_frames(Workspace.of(spot, frames.shape[1:]), spot, parameters, seen.bounds(len(frames)), frames)


@outer
def _draw_frames(work: Workspace, spot: Spot, molecules: np.ndarray, bounds: np.ndarray, frames: np.ndarray) -> None:
    for t in range(len(frames)):
        put(work, frames[t], work.residual)
        for m in range(bounds[t], bounds[t + 1]):
            draw(work, spot, molecules[m], 1.0)
        take_frame(work, frames[t])

"""Fitting molecules in a run of frames, each pixel weighted by its noise."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..camera.noise import NoiseModel
from ..compiled import compiled
from ..parallel import blocks
from ..progress import carry_on
from .details import describe
from .imaging import draw
from .moves import Search
from .peaks import Matcher
from .search import search_frames
from .spot import COUNTS, FIRST_SHAPE, Spot, X, Y
from .workspace import OUTSIDE, Workspace

# Of the signal. One PSF never fits every molecule, and bright ones must not be split for that.
MISMATCH = 0.03
# Far fewer splits are tried than there are pixels, so they need less evidence than a detection.
SPLIT_SHARE = 0.62
SHAPE_PRICE = 1.5  # of χ², for each shape parameter of a further molecule
IGNORED = np.inf  # the variance of a pixel that says nothing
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
    """Molecules in order of frame, and what they leave unexplained."""

    molecules: Molecules
    frames: np.ndarray
    residual: np.ndarray
    root_weight: np.ndarray

    def model(self) -> np.ndarray:
        """The molecules' light."""
        return self.frames - self.residual

    def chi_square(self) -> float:
        """Mean squared residual in units of the noise: about 1 where the model is right."""
        return float(np.mean((self.residual * self.root_weight) ** 2, dtype=float))

    def pixels(self) -> tuple[np.ndarray, ...]:
        """The frame, row and column nearest each molecule, as an index."""
        nearest = np.clip(self.molecules.positions.round().astype(int), 0, np.array(self.residual.shape[1:]) - 1)
        return self.molecules.frame, *nearest.T

    def details(self, spot: Spot) -> np.ndarray:
        """The DETAILS of each molecule."""
        bounds = self.molecules.bounds(len(self.residual))
        return describe(spot, self.residual, self.root_weight, self.molecules.parameters, bounds)


@dataclass(frozen=True)
class Fitter:
    """What it takes to find molecules: their shape, the noise, and how far above it they must stand."""

    spot: Spot
    noise: NoiseModel
    threshold: float = 5.0
    check: Callable[[], None] = carry_on  # called between frames, to let the caller stop
    tolerance: float = 0.0  # the share of a molecule's image that the PSF may get wrong, without that being a neighbour

    @property
    def price(self) -> float:
        """The least fall in χ² for which one more molecule is listed."""
        return (SPLIT_SHARE * self.threshold) ** 2 + SHAPE_PRICE * (self.spot.parameters - FIRST_SHAPE)

    def tolerating(self, tolerance: float) -> Fitter:
        return replace(self, tolerance=tolerance)

    def within(self, window: tuple[slice, slice]) -> Fitter:
        """For frames that were cut from these rows and columns of the field."""
        return replace(self, spot=self.spot.within(window))

    def fit(self, frames: np.ndarray, variance: np.ndarray, start: Molecules | None = None) -> Fit:
        """Find the molecules in frames without background, optionally from an earlier fit's.

        `variance` is each pixel's without molecules, or IGNORED.
        """
        residual = np.array(frames, np.float32, order="C")
        root_weight = np.empty_like(residual)
        _weigh(residual, np.ascontiguousarray(variance, np.float32), float(self.noise.slope), MISMATCH, root_weight)
        spot, pixels, counts = self.spot, residual[0].size, np.zeros(len(frames), np.int64)
        work, runs = Workspace.of(spot, residual.shape[1:]), blocks(len(frames), pixels, CALL_PIXELS)
        search = Search.of(spot, pixels, self.threshold, self.price, self.tolerance)
        state, room = (
            (work, spot, search, Matcher.of(spot, work)),
            np.empty((runs[0].stop * len(search.molecules), spot.parameters)),
        )
        start = Molecules(counts[:0], room[:0]) if start is None else start
        known, bounds, found = np.ascontiguousarray(start.parameters), start.bounds(len(frames)), []
        for run in runs:
            self.check()
            search_frames(*state, residual[run], root_weight[run], known, bounds[run.start :], room, counts[run])
            found.append(room[: counts[run].sum()].copy())
        molecules = Molecules(np.repeat(np.arange(len(frames)), counts), np.concatenate(found))
        return Fit(molecules, frames, residual, root_weight)

    def cost(self, fit: Fit) -> float:
        """What the search lowers: χ², plus a price for each molecule and for each odd shape."""
        usual, precision = self.spot.prior
        oddness = float(np.sum(precision * (fit.molecules.shapes - usual) ** 2))
        return fit.chi_square() * fit.residual.size + self.price * len(fit.molecules) + oddness


def render(molecules: np.ndarray, spot: Spot, shape: tuple[int, ...]) -> np.ndarray:
    """The camera's image of rows of parameters."""
    work, rows = Workspace.of(spot, shape), np.asarray(molecules, float)
    seen = np.all((rows[:, :COUNTS] >= -OUTSIDE) & (rows[:, :COUNTS] <= np.subtract(shape, 1) + OUTSIDE), axis=1)
    _draw_all(work, spot, np.ascontiguousarray(rows[seen]))
    return work.frame()


def own_images(molecules: np.ndarray, spot: Spot, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    """The same for each fitted molecule alone. An image lasts only until the next."""
    work = Workspace.of(spot, shape)
    for m in range(len(molecules)):
        work.frame()[:] = 0
        _draw_all(work, spot, molecules[m : m + 1])
        yield work.frame()


@compiled
def _draw_all(work: Workspace, spot: Spot, molecules: np.ndarray) -> None:
    for m in range(len(molecules)):
        draw(work, spot, molecules[m], 1.0)


@compiled
def _weigh(frames: np.ndarray, variance: np.ndarray, slope: float, mismatch: float, out: np.ndarray) -> None:
    """Inverse standard deviations, with the lightly smoothed frame standing in for the light that made the noise.

    That is close to the Poisson likelihood, and as it doesn't depend on the fit, any two fits can be compared.
    """
    count, height, width = frames.shape
    line = np.empty(width + 2, np.float32)
    growth, share, four, zero = np.float32(slope), np.float32(mismatch), np.float32(4), np.float32(0)
    for t in range(count):
        for y in range(height):
            above, row, below = frames[t, max(y - 1, 0)], frames[t, y], frames[t, min(y + 1, height - 1)]
            for x in range(width):
                line[x + 1] = above[x] + four * row[x] + below[x]
            line[0], line[width + 1] = line[1], line[width]
            for x in range(width):
                light = max((line[x] + four * line[x + 1] + line[x + 2]) / np.float32(36), zero)
                weight = np.float32(1) / np.sqrt(variance[t, y, x] + growth * light + (share * light) ** 2)
                out[t, y, x] = weight if zero < variance[t, y, x] < np.inf else zero

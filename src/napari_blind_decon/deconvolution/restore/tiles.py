"""A volume solved in overlapping tiles, a row of them at a time, so that memory doesn't grow with it.

All tiles start alike and take the same steps, so they agree where they overlap. There they are blended.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...errors import InputError
from ...parallel import Mapper, core_count, runs_here
from ...preprocess.tiles import divided
from ...progress import Progress, carry_on
from .levels import Levels
from .psfs import PicturePsf
from .solver import Blur, DepthPsfs, descend

MOST_VOXELS = 9e6  # of a padded tile; larger ones are no quicker
LARGEST_SIDE = 640  # px
FIELD_CELLS = 7  # along each axis, where the PSF follows the field
OVERLAP = 1.5  # of the PSF's radius
Reader = Callable[[slice], np.ndarray]  # some rows of every plane


@dataclass(frozen=True)
class Tiling:
    rows: list[slice]
    columns: list[slice]
    at_once: int

    @classmethod
    def of(cls, shape: tuple[int, ...], psfs: DepthPsfs, field: tuple[int, ...] | None, budget: float) -> Tiling:
        """Return the tiles that fit a `budget` of so many bytes.

        `field` is the whole picture's height and width, where the PSF follows it.
        """
        radius = psfs.images.shape[-1] // 2
        depth = psfs.padded(shape)[0]
        overlap = round(OVERLAP * radius)
        voxel_bytes = 4 * (10 + len(psfs.images) + 2 * (len(psfs.images) > 1))
        # Half of the budget goes to two tiles, and a quarter to their row.
        voxels = min(MOST_VOXELS, budget / 4 / voxel_bytes)
        side = min(math.isqrt(int(voxels / depth)) - radius, int(budget / 4 / (14 * shape[0] * shape[2])), LARGEST_SIDE)
        if side < min(2 * overlap, max(shape[1:])):
            raise InputError(
                f"A stack of {shape[0]} planes can't be restored in {budget / 1e9:.2g} GB. Allow more (--memory)."
            )
        sides = [min(side, max(n // FIELD_CELLS, overlap) + overlap) for n in field] if field else [side] * 2
        rows, columns = (_spans(n, each, overlap) for n, each in zip(shape[1:], sides, strict=True))
        height, width = (max(span.stop - span.start for span in spans) for spans in (rows, columns))
        largest = math.prod(psfs.padded((shape[0], height, width)))
        return cls(rows, columns, max(int(budget / 2 / (largest * voxel_bytes)), 1))

    @property
    def count(self) -> int:
        return len(self.rows) * len(self.columns)


def _spans(length: int, side: int, overlap: int) -> list[slice]:
    """Return the fewest overlapping spans, of at most that `side`, that cover an axis."""
    count = 1 if length <= side else math.ceil((length - overlap) / (side - overlap))
    return divided(slice(0, length), count, overlap)


def _shares(spans: list[slice], which: int) -> np.ndarray:
    """Return a tile's weights along one axis.

    They are least at its edges, where it knows least, and those of all tiles add up to 1.
    """
    own = spans[which]
    shares = np.ones(own.stop - own.start, np.float32)
    for other, side in ((which - 1, shares), (which + 1, shares[::-1])):
        if 0 <= other < len(spans):
            shared = min(own.stop, spans[other].stop) - max(own.start, spans[other].start)
            side[:shared] *= np.sin(np.pi / 2 * np.clip((np.arange(shared) + 0.5) / shared * 1.5 - 0.25, 0, 1)) ** 2
    return shares


@dataclass(frozen=True)
class Solver:
    """A solver restores one tile, given its counts. It can be sent to a cluster."""

    psf: PicturePsf
    levels: Levels
    steps: int
    workers: int = 1
    after_step: Callable[[], None] = carry_on
    room: AbstractContextManager[object] = nullcontext()  # noqa: RUF009  # for one more tile in memory

    def __call__(self, tile: tuple[np.ndarray, tuple[float, float]]) -> np.ndarray:
        """Return the dye of one tile, which is given as its counts and their centre in the whole picture."""
        with self.room:
            counts, centre = tile
            levels = self.levels
            psfs = self.psf.at(*centre)
            light, state = levels.light_of(counts, psfs.middle)
            steps = descend(Blur(psfs, counts.shape, self.workers), light, state, levels.typical, levels.quiet)
            for _ in islice(steps, self.steps - 1):
                self.after_step()
            return next(steps)[0] * np.float32(levels.typical)


def restored_rows(
    read: Reader, corner: tuple[int, int], solver: Solver, tiling: Tiling, progress: Progress, mapper: Mapper
) -> Iterator[np.ndarray]:
    """Yield every plane's rows from the top down, some at a time. Each step of each tile advances the `progress`."""
    is_alone = tiling.count == 1 and runs_here(mapper)
    if is_alone:
        solver = replace(solver, workers=core_count(), after_step=progress.advance)
    elif runs_here(mapper):
        solver = replace(solver, after_step=progress.check, room=threading.Semaphore(tiling.at_once))

    def tiles() -> Iterator[tuple[np.ndarray, tuple[float, float]]]:
        for rows in tiling.rows:
            band = read(rows)
            y = corner[0] + (rows.start + rows.stop - 1) / 2
            for columns in tiling.columns:
                yield band[..., columns].copy(), (y, corner[1] + (columns.start + columns.stop - 1) / 2)

    unfinished = None  # the last rows of the band above
    with closing(mapper(solver, tiles())) as answers:  # type: ignore[type-var]
        for i, rows in enumerate(tiling.rows):
            for j, columns in enumerate(tiling.columns):
                dye = next(answers)
                if j == 0:
                    band = np.zeros((*dye.shape[:2], tiling.columns[-1].stop), np.float32)
                band[..., columns] += dye * np.outer(_shares(tiling.rows, i), _shares(tiling.columns, j))
                progress.advance(1 if is_alone else solver.steps)
            if unfinished is not None:
                band[:, : unfinished.shape[1]] += unfinished
            done = (tiling.rows[i + 1].start if i + 1 < len(tiling.rows) else rows.stop) - rows.start
            unfinished = band[:, done:].copy()
            yield band[:, :done]

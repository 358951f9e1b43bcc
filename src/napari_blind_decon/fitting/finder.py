"""Finding the molecules of a whole movie, one block of frames at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ..model.haze import HAZE_PIXELS, Haze
from ..model.likelihood import THRESHOLD
from ..model.psf import PsfAxis
from ..model.sensor import Window
from ..preprocess.camera import Camera
from ..preprocess.frames import spread
from ..preprocess.sample import Clip, scattered
from ..preprocess.tiles import divided, widened
from ..stack import LazyStack
from .beads import OnTimes, drifting_beads, suspects
from .blinks.search import fit_blinks
from .columns import blink_places, dtype_of, positions, standing_out
from .edges import from_outside
from .faint_spots import under_remaining_haze
from .features import features_of
from .fit import Fitter, haze_of
from .injection import INJECTED_ROWS, InjectionTest, is_clear_of_edge
from .lasting import frames_around, without_lasting_molecules
from .rows import RowMaker
from .still_image import SHORTEST_STRETCH, cleared_along, with_still_image

BLOCK_FRAMES = 128
BLOCK_PIXELS = 2**26
TILE = 280  # px; keeps each molecule's search for neighbours short
AUDITS = 4  # tiles of blocks that get a closer look
AUDIT_PIXELS = 2**19  # the most of each


class Audit(NamedTuple):
    """An audit holds what a tile's rows are judged by: some of them with their features, and an injection test."""

    rows: np.ndarray
    features: np.ndarray  # of each row
    injection: InjectionTest


InTile = tuple[np.ndarray, np.ndarray, Audit | None]  # the rows, the (y, x) of lasting sources, and any audit


@dataclass(frozen=True)
class Frames:
    """These are the frames of one block, as they were recorded."""

    raw: np.ndarray
    levels: np.ndarray
    times: np.ndarray
    imageless: np.ndarray | None = None
    second: Frames | None = None  # of another view
    around: Callable[[], Frames] | None = None  # reads a few from before and after the block

    def only(self, kept: np.ndarray) -> Frames:
        if kept.all():
            return self
        return Frames(
            self.raw[kept],
            self.levels[kept],
            self.times[kept],
            None if self.imageless is None else self.imageless[kept],
        )


@dataclass(frozen=True)
class Found:
    """These are the molecules of one block, with their light still in counts."""

    molecules: np.ndarray
    lasting: np.ndarray  # the (y, x) of the sources that never went out
    suspects: np.ndarray  # the rows that may be of beads
    bright: np.ndarray  # mask of those
    used: np.ndarray  # the frames that hold an image
    audits: tuple[Audit, ...] = ()
    on_times: OnTimes = field(default_factory=OnTimes)


@dataclass(frozen=True)
class Finder:
    """A finder is called on each of its `blocks`, here or on a cluster's worker, and returns what it found."""

    movie: LazyStack
    camera: Camera
    fitter: Fitter
    z: PsfAxis | None = None  # the PSF's
    audits: int = AUDITS

    @property
    def dtype(self) -> np.dtype:
        return dtype_of(z=self.z is not None)

    @property
    def row_maker(self) -> RowMaker:
        return RowMaker(self.fitter, self.dtype, self.z)

    def blocks(self) -> list[slice]:
        length = block_length(self.camera.blinks.size)
        count = max(1, min(-(-len(self.movie) // length), len(self.movie) // SHORTEST_STRETCH))
        return divided(slice(0, len(self.movie)), int(count))

    def read(self, numbers: slice | np.ndarray) -> Frames:
        """Return a block's frames, or any others, without the blank ones."""
        times = np.arange(len(self.movie))[numbers]
        raw = np.empty((len(times), *self.movie.shape[1:]), self.movie.dtype)
        for run in np.split(np.arange(len(times)), np.flatnonzero((np.diff(times) > 1) | (times[1:] % 8 == 0)) + 1):
            self.fitter.check()
            raw[run[0] : run[-1] + 1] = self.movie.read(range(times[run[0]], times[run[-1]] + 1))
        frames = Frames(raw, self.camera.levels(raw), times)
        frames = frames.only(~np.isnan(frames.levels[:, 0]))
        return replace(frames, imageless=self.camera.imageless(frames.raw))

    def read_with_surroundings(self, block: slice) -> Frames:
        around = frames_around(block, len(self.movie))
        return replace(self.read(block), around=cache(partial(self.read, around)) if len(around) else None)

    def __call__(self, block: slice) -> Found:
        frames = self.read_with_surroundings(block)
        raw, times, imageless = frames.raw, frames.times, frames.imageless
        if not len(times):
            return Found(np.empty(0, self.dtype), np.empty((0, 2)), np.empty(0, self.dtype), np.empty(0, bool), times)
        audited = scattered(list(product(self.blocks(), self.tiles())), self.audits)
        parts, blinks = [], 0
        for own, wide in self.tiles():
            wanted = INJECTED_ROWS // len(audited) if (block, (own, wide)) in audited else 0
            parts.append(self._in_tile(frames, own, wide, wanted))
            parts[-1][0]["blink"] += blinks
            blinks = parts[-1][0]["blink"].max(initial=blinks) + 1
        *rows, audits = zip(*parts, strict=True)
        molecules, lasting = map(np.concatenate, rows)
        molecules = molecules[np.argsort(molecules["frame"], kind="stable")]
        if imageless is not None:
            nearest = np.clip(positions(molecules).round().astype(int), 0, np.array(raw.shape[1:]) - 1)
            molecules = molecules[~imageless[np.searchsorted(times, molecules["frame"]), *nearest.T]]
        listed = standing_out(molecules)
        suspect, bright = suspects(listed, len(times))
        audits = tuple(filter(None, audits))
        return Found(molecules, lasting, listed[suspect], bright[suspect], times, audits, OnTimes.of(listed, times))

    def _ends(self) -> list[tuple[int, int]]:
        """Return the first and the end of the rows that get light, and then those of the columns."""
        return [(span.start, span.stop) for span in self.camera.lit or map(slice, (0, 0), self.movie.shape[1:])]

    def tiles(self) -> list[tuple[Window, Window]]:
        """Return the parts of the field, each alone and with a margin that holds its molecules' neighbours."""
        margin = 2 * int(np.abs(self.fitter.spot.core).max())
        axes = []
        for first, end in self._ends():
            whole = slice(first, end)
            spans = divided(whole, math.ceil((end - first) / TILE))
            axes.append([(span, widened(span, margin, whole)) for span in spans])
        return [((rows[0], columns[0]), (rows[1], columns[1])) for rows, columns in product(*axes)]

    def clip(self, whole: Frames, wide: Window) -> Clip:
        camera = self.camera.cropped(wide)
        raw = whole.raw[:, *wide]
        levels = whole.levels
        imageless = whole.imageless
        frames = np.empty(raw.shape, np.float32)
        ignored = raw >= camera.saturation
        if imageless is not None:
            ignored |= (imageless := imageless[:, *wide])
        camera.clean_into(frames, raw, levels, imageless)
        return Clip.of(frames, camera.background.counts(levels), ignored, whole.times, wide)

    def _in_tile(self, whole: Frames, own: Window, wide: Window, audited_rows: int) -> InTile:
        spot = self.fitter.plain
        frames = len(whole.times)
        corner = np.array([span.start for span in wide])
        clip, beads, fitter = self.background(whole, wide)
        rows = self._blinks(clip, fitter)
        # A bead that drifts leaves a smear in the still image, which spoils its fit.
        if frames >= SHORTEST_STRETCH and len(path := drifting_beads(standing_out(rows), frames)) > frames / 4:
            clip = cleared_along(clip, path - corner, spot.sigma)
            rows = self._blinks(clip, fitter)
        kept = mostly(inside(blink_places(rows), own) & ~from_outside(rows, spot, self._ends()), rows)
        audit = self._audit(clip, fitter, standing_out(rows), audited_rows) if audited_rows else None
        return rows[kept], (beads + corner)[inside(beads + corner, own)], audit

    def _blinks(self, clip: Clip, fitter: Fitter) -> np.ndarray:
        rows, kept = self.row_maker.of_sightings(fit_blinks(clip, fitter))
        return rows[kept]

    def _audit(self, clip: Clip, fitter: Fitter, molecules: np.ndarray, wanted: int) -> Audit:
        """Return an audit of frames that hold about the `wanted` number of rows.

        They are fitted one by one. What a raised threshold leaves out is fitted too, so that the injection test
        counts it as missed.
        """
        frames = len(clip.times)
        count = min(wanted * frames // (len(molecules) + 1), AUDIT_PIXELS // clip.frames[0].size)
        some = clip.part(spread(max(2, count), frames))
        fit = replace(fitter, threshold=min(fitter.threshold, THRESHOLD)).fit_clip(some)
        injection = InjectionTest.of(fit, fitter.threshold)
        fit = fitter.fit_clip(some) if fitter.threshold > THRESHOLD else fit
        rows, kept = self.row_maker.of_fit(some, fit)
        kept &= is_clear_of_edge(fit.molecules, some.frames.shape[1:], fitter.spot.sigma)
        kept &= ~from_outside(rows, fitter.plain, self._ends())
        return Audit(rows[kept], features_of(fit, rows, molecules, frames)[kept], injection)

    def background(self, whole: Frames, wide: Window) -> tuple[Clip, np.ndarray, Fitter]:
        """Return a tile with its still image, its beads, and a fitter for the haze that there is here and now."""
        clip = self.clip(whole, wide)
        settled, beads, probed = with_still_image(clip, self.fitter, find_beads=True)
        usual = self.fitter.likelihood.haze
        haze = haze_of([probed])
        sigma = self.fitter.spot.extent
        if is_thicker := haze.burden(sigma) > 1.5 * usual.burden(sigma):  # and molecules have taken up a part of it
            settled, beads, probed = with_still_image(clip, self.fitter.under(Haze.thick(sigma)), find_beads=True)
            haze = haze_of([probed])
        is_measured = is_thicker or probed.frames.size >= HAZE_PIXELS
        fitter = under_remaining_haze(self.fitter.under(haze) if is_measured else self.fitter, settled)

        def around() -> Clip | None:
            return self.clip(whole.around(), wide) if whole.around and len(whole.around().times) else None

        return without_lasting_molecules(settled, beads, around, fitter), beads, fitter


def block_length(frame_pixels: int) -> int:
    return int(np.clip(BLOCK_PIXELS // frame_pixels, SHORTEST_STRETCH, BLOCK_FRAMES))


def mostly(holds: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return a mask of the rows of those blinks for which something holds in frames that have most of their light."""
    return np.bincount(rows["blink"], np.where(holds, rows["photons"], -rows["photons"]))[rows["blink"]] > 0


def inside(points: np.ndarray, window: Window) -> np.ndarray:
    low, high = np.array([(span.start, span.stop) for span in window]).T - 0.5
    return np.all((points >= low) & (points < high), axis=1)

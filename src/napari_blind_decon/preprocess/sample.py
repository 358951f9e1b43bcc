"""A bounded sample of the movie, so that the PSF's cost doesn't grow with its length or its frames' size."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..model.background import Background
from ..model.sensor import Window
from ..parallel import Item, blocks, thread_map
from ..progress import Progress
from ..stack import STREAM_PIXELS, LazyStack
from .camera import Camera
from .frames import own_frames, spread
from .moving_beads import bead_shade
from .tiles import divided, equal_spans

TILE = 64  # px
LARGEST_UNTILED = 100  # px
FEWEST_TILES = 16  # however small the budget, so that no part of the field is left out
LEAST_ACTIVITY = 0.1  # of the busiest tile's blinking pixels
SMALL_FRAME = 32 * 32
CLIP_FRAMES = 128  # sampled frames in a clip; over so few, the background changes smoothly
FEWEST_FRAMES = 40
RUN_FRAMES = 4  # consecutive ones, which are sampled together so that their differences can be taken
PAIR_GAP = 2  # frames; within so few, haze hardly changes, and most molecules that switch do so fully
MOST_FRAMES = 8192
READ_PIXELS = 2**29  # the most that is read; tiles are cut from whole frames, so large movies give fewer frames

GOLDEN = 0.6180339887  # its multiples, modulo 1, never fall in step with a grid


@dataclass(frozen=True)
class Clip:
    """One part of the field over one stretch of the movie."""

    frames: np.ndarray  # repaired counts above the background's smooth part
    background: Background
    saturated: np.ndarray  # mask, for each frame
    times: np.ndarray  # frame numbers
    window: Window  # the rows and columns of the field
    shaded: np.ndarray | None = None  # mask of the pixels that a bead spoilt, if one did

    @property
    def ignored(self) -> np.ndarray:
        return self.saturated if self.shaded is None else self.saturated | self.shaded

    @classmethod
    def of(
        cls, frames: np.ndarray, smooth: np.ndarray, saturated: np.ndarray, times: np.ndarray, window: Window
    ) -> Clip:
        """Return a clip of cleaned frames and their smooth background, both of which it changes.

        A frame's level was measured on pixels that also hold the wings of its molecules. So as much of its departure
        from the slow trend as wings could cause is moved back into the frame.
        """
        trend = np.linalg.qr(np.vander(np.linspace(-1, 1, len(frames)), min(3, len(frames))))[0].astype(np.float32)
        light = frames.mean(axis=(1, 2))
        slow_change = np.tensordot(trend.T, smooth, 1)
        most = 3 * float(np.std(light - trend @ (trend.T @ light))) * min(1, 0.1 + 200 / frames[0].size)
        frames = np.ascontiguousarray(frames)
        for run in blocks(len(frames), frames[0].size):
            wings = np.clip(smooth[run] - np.tensordot(trend[run], slow_change, 1), -most, most)
            frames[run] += wings
            smooth[run] -= wings
        return cls(frames, Background.of(smooth), saturated, times, window)

    def without_moving_beads(self, sigma: float) -> Clip:
        """Return the clip with noise alone wherever a bright bead passed."""
        if (shade := bead_shade(self.frames, sigma)) is None:
            return self
        noise = sigma * np.random.default_rng(0).standard_normal(self.frames.shape, np.float32)
        return replace(self, frames=shade * self.frames + np.sqrt(1 - shade**2) * noise, shaded=shade < 1)

    def part(self, frames: slice | np.ndarray) -> Clip:
        chosen = {name: getattr(self, name)[frames] for name in ("frames", "saturated", "times")}
        return replace(self, background=self.background.part(frames), **chosen)


@dataclass(frozen=True)
class Sample:
    clips: list[Clip]
    frames: int  # how many of the movie's frames were used
    blank_frames: int  # and how many were passed over
    is_everything: bool  # a larger budget would add nothing
    bounds: np.ndarray  # the first and last (y, x) of the part of the field where molecules blink
    own_frames: np.ndarray  # the numbers of all frames that it was drawn from
    tiles: int  # that cover the part of the field where molecules blink, sampled or not
    most_molecules: float = math.inf  # that are worth the time to fit

    def pairs(self, clip: Clip) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the earlier and the later of a clip's frames that are PAIR_GAP apart, or else of its neighbours.

        The third array lists the pairs that the next one follows at once, and shares no frame with.
        """
        order = np.searchsorted(self.own_frames, clip.times)
        earlier = np.flatnonzero(np.isin(order + PAIR_GAP, order))
        if not len(earlier):
            return np.arange(len(order) - 1), np.arange(1, len(order)), earlier
        later = np.searchsorted(order, order[earlier] + PAIR_GAP)
        return earlier, later, np.flatnonzero(np.diff(order[earlier]) == 1)

    @property
    def frame_shape(self) -> tuple[int, int]:
        return self.clips[0].frames.shape[1:]


def scattered(clips: list[Item], count: int) -> list[Item]:
    """Return up to `count` of a sample's clips, from all over the field and the movie."""
    order = np.argsort(np.arange(len(clips)) * GOLDEN % 1)
    return [clips[i] for i in np.sort(order[:count])]


def take_sample(movie: LazyStack, camera: Camera, pixels: int, progress: Progress) -> Sample:
    """Cut about `pixels` pixels from frames spread over the movie, and from tiles spread over where molecules blink."""
    blinks = camera.blinks
    tiles = lively_tiles(camera)
    area = blinks[tiles[0]].size
    own = own_frames(movie)
    most = min(len(own), MOST_FRAMES, max(16, READ_PIXELS // blinks.size))
    count = min(most, max(FEWEST_FRAMES, pixels // (area * len(tiles))))
    times = own[_in_runs(count, len(own))]
    chosen = _far_apart(tiles, max(FEWEST_TILES, round(pixels / (area * len(times)))))
    progress.stage("Sampling frames", len(times))

    def cut(run: slice) -> tuple[np.ndarray, ...]:
        raw = movie.read(times[run].tolist())
        frames, levels = camera.clean(raw)
        kept = ~np.isnan(levels[:, 0])
        tiled, raw_tiled = (np.stack([whole[:, *tile][kept] for tile in chosen], 1) for whole in (frames, raw))
        return tiled, raw_tiled >= camera.saturation, levels[kept], times[run][kept]

    runs = blocks(len(times), blinks.size, STREAM_PIXELS // 4)
    parts = []
    for run, part in zip(runs, thread_map(cut, runs), strict=True):
        parts.append(part)
        progress.advance(run.stop - run.start)
    frames, saturated, levels, used = map(np.concatenate, zip(*parts, strict=True))
    stretches = divided(slice(0, len(used)), -(-len(used) // CLIP_FRAMES))

    def clip(part: tuple[slice, int]) -> Clip:
        stretch, i = part
        background = camera.background.counts(levels[stretch], chosen[i])
        whole = Clip.of(frames[stretch, i], background, saturated[stretch, i], used[stretch], chosen[i])
        return whole.without_moving_beads(camera.sigma)

    clips = list(thread_map(clip, product(stretches, range(len(chosen)))))
    ends = np.array([[(span.start, span.stop - 1) for span in tile] for tile in tiles], float)
    bounds = np.array([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)])
    is_everything = count == most and len(chosen) == len(tiles)
    return Sample(clips, len(used), len(times) - len(used), is_everything, bounds, own, len(tiles))


def _in_runs(count: int, length: int) -> np.ndarray:
    """Return about `count` of so many frames, in runs of RUN_FRAMES that are evenly spread."""
    if count >= length - RUN_FRAMES:
        return np.arange(length)
    firsts = RUN_FRAMES * spread(math.ceil(count / RUN_FRAMES), length // RUN_FRAMES)
    return (firsts[:, None] + np.arange(RUN_FRAMES)).ravel()


def lively_tiles(camera: Camera) -> list[Window]:
    """Return equal tiles that cover the field, without those where little happens."""
    blinks = camera.blinks
    spans = []
    for whole in camera.window or map(slice, (0, 0), blinks.shape):
        length = whole.stop - whole.start
        count = 1 if length <= LARGEST_UNTILED else round(length / TILE)
        spans.append(equal_spans(whole, count, length // count))
    tiles = list(product(spans[0], spans[1]))
    activity = np.array([np.count_nonzero(blinks[tile]) for tile in tiles])
    return [tile for tile, level in zip(tiles, activity, strict=True) if level >= LEAST_ACTIVITY * activity.max()]


def _far_apart(tiles: list[Window], count: int) -> list[Window]:
    """Return tiles that each stand for an equal share of the others, so that they average as the whole field does."""
    groups = [np.arange(len(tiles))]
    corners = np.array([(rows.start, columns.start) for rows, columns in tiles])
    shares = [min(count, len(tiles))]
    chosen = []
    while groups:
        group, share = groups.pop(), shares.pop()
        if share == 1:
            chosen.append(group[np.linalg.norm(corners[group] - corners[group].mean(axis=0), axis=1).argmin()])
            continue
        longest = np.ptp(corners[group], axis=0).argmax()
        ordered = group[np.argsort(corners[group, longest], kind="stable")]
        groups += np.split(ordered, [len(group) * (share // 2) // share])
        shares += [share // 2, share - share // 2]
    return [tiles[i] for i in sorted(chosen)]

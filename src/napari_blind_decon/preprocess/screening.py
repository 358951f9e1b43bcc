"""Frames that aren't like the others: flashes of an activation laser, dark frames, and a bright start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..findings import Finding, notice
from ..model.sensor import MAD_TO_SIGMA, noise_sigma
from ..parallel import blocks, thread_map
from ..progress import Progress
from ..stack import STREAM_PIXELS, LazyStack
from .frames import blank
from .sample import GOLDEN

PROBES, PROBE_PIXELS, FEWEST_FRAMES = 96, 2**27, 24
COUNTED = 8  # times as many frames are read to count those that are left out
WATCHED, CROP = 32, 96  # pixels along each axis whose light is followed, and px in which crowding is measured
SCATTERS, SIGMAS = 7.0, 2.5  # by which a frame's light must stand out from its neighbours' and from a pixel's noise
# A start is bright while it has so many times the usual contrast, with this share of its pixels in spots.
CONTRAST, COVERED, LONGEST_START = 6.0, 0.3, 0.2


def light_of(frames: np.ndarray) -> np.ndarray:
    """Each frame's typical pixel. Single molecules and the edges hardly move it."""
    rows, columns = (np.linspace(0.1 * n, 0.9 * n, min(WATCHED, n)).astype(int) for n in frames.shape[1:])
    values = frames.take(rows, 1).take(columns, 2).reshape(len(frames), len(rows) * len(columns))
    values = np.sort(values.astype(np.promote_types(values.dtype, np.float32)))  # whole numbers sort far more slowly
    return values[:, values.shape[1] // 4 : -values.shape[1] // 4].mean(axis=1, dtype=float)


@dataclass(frozen=True)
class Screen:
    """The range of light that a frame may have, from one probed frame to the next."""

    times: np.ndarray
    lights: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    start: int  # the first frame after a bright start
    shares: tuple[float, float] = (0.0, 0.0)  # of the movie's frames that are too bright, and too dark

    def odd(self, times: np.ndarray, lights: np.ndarray) -> np.ndarray:
        """Return masks of the frames after the start that are too bright, and too dark."""
        stretch = np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)
        return np.array([lights > self.highs[stretch], lights < self.lows[stretch]]) & (times >= self.start)

    def passes(self, times: np.ndarray, lights: np.ndarray) -> np.ndarray:
        return (times >= self.start) & ~self.odd(times, lights).any(axis=0)

    def timeline(self, first_frame: int) -> tuple[tuple[int, float, bool], ...]:
        """Return rows of the frame, its light and whether it is used."""
        used = self.passes(self.times, self.lights)
        return tuple(
            zip((first_frame + self.times).tolist(), self.lights.round(2).tolist(), used.tolist(), strict=True)
        )

    def findings(self, first_frame: int) -> list[Finding]:
        """Return a notice for each kind of frame that is left out."""
        findings = []
        if self.start:
            findings.append(notice("movie", "bright start", first=first_frame, last=first_frame + self.start - 1))
        kinds = {"bright": self.lights > self.highs, "dark": self.lights < self.lows}
        for (kind, is_odd), share in zip(kinds.items(), self.shares, strict=True):
            if len(odd := first_frame + self.times[is_odd & (self.times >= self.start)]):
                examples = ", ".join(map(str, odd[:4]))
                findings.append(notice("movie", f"odd frames: {kind}", share=max(share, 0.01), examples=examples))
        return findings


class Screened(LazyStack):
    """A movie in which the frames that fail a screen are blank, so that every output leaves them out."""

    def __init__(self, movie: LazyStack, screen: Screen) -> None:
        self._movie, self._screen, self.shape = movie, screen, movie.shape
        self.describe_as(movie)

    def read(self, frames: Sequence[int]) -> np.ndarray:
        raw = self._movie.read(frames)
        passed = self._screen.passes(np.asarray(frames, int), light_of(raw))
        return raw if passed.all() else np.where(passed[:, None, None], raw, raw.dtype.type(0))


def screen_of(movie: LazyStack, progress: Progress) -> Screen | None:
    """Return the movie's screen, or None for one that is too short to show what is usual."""
    area = movie.shape[1] * movie.shape[2]
    window = [slice(max(n - CROP, 0) // 2, (n + CROP) // 2) for n in movie.shape[1:]]
    count = max(FEWEST_FRAMES, min(PROBES, PROBE_PIXELS // area))
    early = np.geomspace(1, 1 + 4 * len(movie) / count, count // 6) - 1  # where all changes fastest
    times = np.unique(np.r_[_uneven_steps(count, len(movie)), early, len(movie) - 1].astype(int))

    def probe(run: slice) -> tuple[np.ndarray, ...]:
        progress.check()
        raw = movie.read(times[run].tolist())
        lights = light_of(raw)
        kept = ~blank(raw) & np.isfinite(lights)
        return times[run][kept], lights[kept], raw[:, *window][kept].astype(np.float32)

    parts = thread_map(probe, blocks(len(times), area, STREAM_PIXELS))
    times, lights, crops = map(np.concatenate, zip(*parts, strict=True))
    if len(times) < FEWEST_FRAMES:
        return None
    with np.errstate(invalid="ignore"):
        sigma = noise_sigma(crops[len(crops) // 2 :][:8])
    usual = lights
    for _ in range(3):  # one pass keeps a stretch in which flashes happen to be most of the probes
        usual = ndimage.median_filter(usual, 11, mode="mirror")
    scatter = MAD_TO_SIGMA * np.median(np.abs(np.diff(lights))) / 2**0.5
    least = SIGMAS * sigma * (1 if area >= 32 * 32 else 3)  # a few molecules fill a small frame
    room = np.maximum(max(SCATTERS * scatter, least), 0.25 * (usual - usual.min()))
    lows = ndimage.minimum_filter1d(usual - room, 4, origin=-1)
    highs = ndimage.maximum_filter1d(usual + room, 4, origin=-1)
    screen = Screen(times, lights, lows, highs, _after_bright_start(times, crops, sigma))
    if not screen.odd(times, lights).any():
        return screen
    times = _uneven_steps(min(COUNTED * count, len(movie)), len(movie))  # the probes are too few to give a share
    parts = thread_map(lambda run: probe(run)[:2], blocks(len(times), area, STREAM_PIXELS))
    bright, dark = screen.odd(*map(np.concatenate, zip(*parts, strict=True))).sum(axis=1) / len(times)
    return replace(screen, shares=(float(bright), float(dark)))


def _uneven_steps(count: int, length: int) -> np.ndarray:
    """Frame numbers that never fall in with a laser's period."""
    return ((np.arange(count) + np.arange(count) ** 2 * GOLDEN % 1) * length / count).astype(int)


def _after_bright_start(times: np.ndarray, crops: np.ndarray, sigma: float) -> int:
    """Judge by the spots that change from one probed frame to the next. A structure that only fades is no crowd."""
    early, crops = int(np.sum(times < LONGEST_START * times[-1])), np.nan_to_num(crops, posinf=0, neginf=0)
    looked_at = np.r_[0 : early + 1, early + 1 : len(times) : 6]
    small, large = (ndimage.uniform_filter(crops[looked_at], size, axes=(1, 2))[:, ::2, ::2] for size in (3, 9))
    spots = (small - large).reshape(len(small), -1)
    fading = np.sum(spots[:-1] * spots[1:], axis=1) / (np.sum(spots[1:] ** 2, axis=1) + 1e-30)
    changes = spots[:-1] - fading[:, None] * spots[1:]
    contrast, covered = changes.var(axis=1), np.mean(np.abs(changes) > sigma, axis=1)
    crowded = (contrast[:early] > CONTRAST * np.median(contrast[early:])) & (covered[:early] > COVERED)
    found = np.flatnonzero(ndimage.median_filter(crowded, 3, mode="mirror"))
    is_start = len(found) and len(found) > np.ptp(found) / 2 and covered[: found[0] + 1].min() > COVERED / 3
    return int(times[found[-1] + 1]) if is_start else 0

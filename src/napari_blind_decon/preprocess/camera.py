"""What a survey of the movie shows about the camera, and how to take it out of any frame."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..findings import Finding, notice
from ..model.sensor import Sensor, Window
from .background import SmoothBackground
from .coverage import filled_border
from .defects import subtract_and_repair
from .frames import blank


@dataclass(frozen=True)
class Camera:
    """The background, noise and defects of one movie."""

    background: SmoothBackground
    sigma: float  # noise of a background pixel, in counts
    sensor: Sensor  # with its maps, but not yet with its slope
    hot: np.ndarray  # (row, column) of pixels that are never to be believed
    sharpness: float
    saturation: float  # the value of a saturated pixel; infinite where none was seen
    blinks: np.ndarray  # mask of the pixels where a molecule was seen to blink
    window: Window | None = None  # that holds an image in every frame, if the whole frame doesn't
    lit: Window | None = None  # outside it, the sensor is dark
    has_borders: bool = False  # of zeros or NaN, in some frames or all

    def findings(self) -> list[Finding]:
        if self.window is None:
            return []
        rows, columns = (f"{span.start}:{span.stop}" for span in self.window)
        causes = {"has_borders": self.has_borders, "has_dark_side": bool(self.lit)}
        return [notice("movie", "margins", rows=rows, columns=columns, **causes)]

    def imageless(self, raw: np.ndarray) -> np.ndarray | None:
        """Return a mask of the pixels that hold no image, or None where all do."""
        if self.window is None:
            return None
        mask = filled_border(raw) if self.has_borders else np.zeros(raw.shape, bool)
        if self.lit is not None:
            dark = np.ones(raw.shape[1:], bool)
            dark[self.lit] = False
            mask |= dark
        return mask

    def levels(self, raw: np.ndarray) -> np.ndarray:
        """Return the background's level in each frame, or NaN for a blank frame."""
        levels = self.background.levels(raw)
        levels[blank(raw)] = np.nan
        return levels

    def clean_into(self, frames: np.ndarray, raw: np.ndarray, levels: np.ndarray, imageless: np.ndarray | None) -> None:
        """Put `raw`, as repaired counts above background, in the top left of float32 `frames`. Blank ones become 0."""
        inner = frames[:, : raw.shape[1], : raw.shape[2]]
        inner[:] = raw
        self.sensor.even_out(inner)
        if imageless is not None:
            np.copyto(inner, self.background.counts(levels), where=imageless)
        subtract_and_repair(frames, self.background.image, levels, self.hot, self.sigma, self.sharpness)

    def known(self, raw: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return a mask of the pixels that tell how much light there was."""
        known, imageless = (raw < self.saturation) & ~np.isnan(levels[:, :1, None]), self.imageless(raw)
        return known if imageless is None else known & ~imageless

    def cropped(self, window: tuple[slice, slice]) -> Camera:
        """Return the camera for cleaning a part of the frames, with levels that were measured on the whole."""
        corner, end = np.array([(span.start, span.stop) for span in window]).T
        hot = self.hot[np.all((self.hot >= corner) & (self.hot < end), axis=1)] - corner
        background = replace(self.background, image=np.ascontiguousarray(self.background.image[window]))
        sensor, blinks = self.sensor.within(window), self.blinks[window]
        return replace(self, background=background, sensor=sensor, hot=hot, blinks=blinks)

    def clean(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return repaired counts above background, and the background's levels."""
        frames, levels = np.empty(raw.shape, np.float32), self.levels(raw)
        self.clean_into(frames, raw, levels, self.imageless(raw))
        return frames, levels

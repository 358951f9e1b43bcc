"""The spots' width and the focus over time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..findings import Finding, notice
from ..model.images.measures import half_maximum
from ..parallel import thread_map
from .fitted_sample import COMPARED, FittedSample

MOST_BINS, BIN_MOLECULES = 10, 100
REPEATS = 3.0  # rows of one blink, which say no more than one does
CLEAR = 6.0  # standard errors, between the highest and the lowest of the bins; chance gives about 3
NOTICEABLE = {"width": 0.05, "focus": 100.0}  # as a share, and in nm


@dataclass(frozen=True)
class FocusOverTime:
    frames: np.ndarray  # the middle one of each bin
    values: dict[str, np.ndarray]  # rows of the mean and its error: "width" as a share of the usual, and "focus" in nm

    @classmethod
    def of(cls, fitted: FittedSample) -> FocusOverTime | None:
        """Return the measurement, or None where there are too few molecules or frames."""
        step = math.ceil(fitted.count / COMPARED)
        fits = [fit.every(step) for fit in fitted.fits]
        times = np.concatenate(
            [clip.times[::step][f.molecules.frame] for clip, f in zip(fitted.clips, fits, strict=True)]
        )
        count = min(MOST_BINS, len(times) // BIN_MOLECULES, len(np.unique(times)) // 4)
        if count < 3:
            return None
        bins = np.unique(np.searchsorted(np.sort(times), times) * count // len(times), return_inverse=True)[1]
        corners = [complex(*(span.start for span in clip.window)) for clip in fitted.clips]
        tiles = np.repeat(np.unique(corners, return_inverse=True)[1], [len(fit.molecules) for fit in fits])
        details = np.concatenate(list(thread_map(lambda fit: fit.details, fits)))
        widths = np.clip(details["sigma"] ** 2 + details["widening"], 0.1, None).prod(axis=1) ** 0.25
        values = {"width": widths / np.median(widths)}
        if (axis := fitted.psf.axes[-1]).is_depth:
            values["focus"] = axis.value_of(np.concatenate([fit.molecules.shapes[:, 0] for fit in fits]))
        frames = np.bincount(bins, times) / np.bincount(bins)
        return cls(frames, {name: _by_time(each, bins, tiles) for name, each in values.items()})

    def rows(self, psf: np.ndarray, first_frame: int) -> tuple[tuple[float, float, float, float | None], ...]:
        """Return rows of the frame, the FWHM and its error in px, and the focus in nm since the first row."""
        along_y, along_x = (round(width, 3) for width in half_maximum(psf)[:2])
        widths = self.values["width"] * (along_x * along_y) ** 0.5 / self.values["width"][:, 0].mean()
        rows = np.column_stack([first_frame + self.frames, widths]).round(3).tolist()
        focus = self.values.get("focus")
        # A molecule's z falls as the focus rises. Without the optics, neither that sign nor the scale is sure.
        heights = [None] * len(rows) if focus is None else (focus[0, 0] - focus[:, 0]).round(1).tolist()
        return tuple((frame, width, error, height) for (frame, width, error), height in zip(rows, heights, strict=True))

    def findings(self, first_frame: int) -> list[Finding]:
        """Return a notice if the focus or the spots' width clearly changed."""
        focus, width = self._move("focus"), self._move("width")
        if not (move := focus or width):
            return []
        changes = {"focus_nm": focus[2] if focus else None, "widening": width[2] if width else None}
        return [notice("movie", "focus moved", first=first_frame + move[0], last=first_frame + move[1], **changes)]

    def _move(self, name: str) -> tuple[int, int, float] | None:
        """Return the frames between which a value clearly changed, and by how much."""
        if name not in self.values:
            return None
        means, errors = self.values[name].T
        first, last = sorted((means.argmin(), means.argmax()))
        change = float(means[last] - means[first])
        if abs(change) < max(NOTICEABLE[name], CLEAR * errors[[first, last]].mean()):
            return None
        done = (means[first : last + 1] - means[first]) / change
        end = int(np.argmax(done > 0.85))
        start = int(np.flatnonzero(done[:end] < 0.15)[-1])
        return round(self.frames[first + start]), round(self.frames[first + end]), change


def _by_time(values: np.ndarray, bins: np.ndarray, tiles: np.ndarray) -> np.ndarray:
    """Return each bin's mean and its error. Each tile has a level too, so that a slope can't pass for a move."""
    values, count = np.clip(values, *np.quantile(values, [0.03, 0.97])), bins.max() + 1
    by_tile = np.eye(tiles.max() + 1)[tiles]
    design = np.hstack([np.eye(count)[bins], by_tile - by_tile.mean(axis=0)])
    covariance = np.linalg.inv(design.T @ design + 1e-3 * np.diag(np.arange(design.shape[1]) >= count))
    means = covariance @ design.T @ values
    return np.column_stack([means, np.std(values - design @ means) * np.sqrt(REPEATS * np.diag(covariance))])[:count]

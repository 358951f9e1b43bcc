"""One view's frames after each was searched by itself, which is where the search for blinks starts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...compiled import compiled
from ...model.view_map import ViewMap
from ...parallel import blocks, cached
from ...preprocess.sample import Clip
from ..fit import Fitter, Molecules, add_light
from .group import ViewFrames, frames_with_room

RUN_PIXELS = 2**19  # that are searched at a time, and stay in cache
SHADE = 0.2  # a pixel counts half for the still image where its light's square is the variance over this
SAME_PLACE = ViewMap(np.array([[0.0, 0], [1, 0], [0, 1]]), np.zeros(2), 1.0)


@dataclass(frozen=True, eq=False)
class SearchedView:
    """Its residual changes in place as blinks take over from its molecules."""

    clip: Clip
    fitter: Fitter  # for the clip's window
    view_map: ViewMap  # from the first view's window
    molecules: Molecules
    residual: np.ndarray
    weight: np.ndarray
    variance: np.ndarray  # at each pixel's own counts
    haze: np.ndarray | None

    @classmethod
    def of(cls, clip: Clip, fitter: Fitter, view_map: ViewMap = SAME_PLACE) -> SearchedView:
        """Search the clip's frames. The fitter is the one for the whole field."""
        shape, sensor, found = clip.frames.shape, fitter.likelihood.sensor, []
        residual, weight, bare = frames_with_room(shape), frames_with_room(shape), np.zeros((2, *shape[1:]), np.float32)
        variance = np.empty(shape, np.float32)
        haze = np.empty(shape, np.float32) if fitter.likelihood.haze else None
        for run in blocks(shape[0], clip.frames[0].size, RUN_PIXELS):
            fit = fitter.fit_clip(clip.part(run))
            residual[run], variance[run] = fit.whitened, fit.variance
            _weigh(fit.variance, fit.whitened, sensor.slope, sensor.least, weight[run])
            _add_bare(fit.whitened, weight[run], fit.light, bare)
            if haze is not None:
                haze[run] = fit.residual - fit.whitened
            found.append(replace(fit.molecules, frame=fit.molecules.frame + run.start))
        view = cls(
            clip, fitter.within(clip.window), view_map, Molecules.joined(found), residual, weight, variance, haze
        )
        view._take_out(*bare)
        return view

    @property
    def has_still_image(self) -> bool:
        """A short clip has none."""
        return bool(self.clip.background.variance.any())

    def for_compiled(self, shapes_at: int) -> ViewFrames:
        origin, terms = (
            np.r_[self.view_map.centre, self.view_map.reach],
            np.array(self.view_map.terms, float, order="C"),
        )
        images = self.fitter.spot, self.residual, self.weight
        matrix = np.ascontiguousarray(self.view_map.matrix, float)
        return ViewFrames(self.fitter.workspace(self.residual), *images, shapes_at, terms, origin, matrix)

    def exchange(self, old: Molecules, new: Molecules) -> None:
        """Put the `old` molecules' light back into the residual, and take out that of the `new` ones."""
        add_light(Molecules.joined([old, new.negated()]), self.fitter.spot, self.residual)

    def weigh_anew(self) -> None:
        """Let the weights count the shot noise of the blinks that no single frame had shown."""
        sensor = self.fitter.likelihood.sensor
        _weigh(self.variance, self.residual, sensor.slope, sensor.least, self.weight)

    def correct_still_image(self) -> None:
        """Take out of the residual what all of its frames have in common."""
        self._take_out(np.einsum("tyx,tyx->yx", self.weight, self.residual), self._total_weight)

    @cached
    def _total_weight(self) -> np.ndarray:
        return self.weight.sum(axis=0)

    def _take_out(self, total: np.ndarray, weight: np.ndarray) -> None:
        if self.has_still_image:
            self.residual[:] -= total / (weight + np.float32(1e-30))

    def background_at(self, frame: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        background = self.clip.background
        counts = background.smooth[frame, row, column] + background.still[row, column]
        return counts if self.haze is None else counts + self.haze[frame, row, column]


@compiled
def _weigh(variance: np.ndarray, residual: np.ndarray, slope: float, least: float, weight: np.ndarray) -> None:
    """Fill `weight` with the inverse variance at the counts that are expected, which lie `residual` below the own."""
    own, errors, out = variance.ravel(), residual.ravel(), weight.ravel()
    for p in range(len(out)):
        out[p] = np.float32(1) / max(own[p] - np.float32(slope) * errors[p], np.float32(least))


@compiled
def _add_bare(residual: np.ndarray, weight: np.ndarray, light: np.ndarray, bare: np.ndarray) -> None:
    """Add the residual's weighted sum over the frames to `bare`, and that of the weights.

    Those are made small under the molecules, whose fit hides what the still image gets wrong.
    """
    total, total_weight = bare[0].ravel(), bare[1].ravel()
    for t in range(len(weight)):
        errors, own, lit = residual[t].ravel(), weight[t].ravel(), light[t].ravel()
        for p in range(len(own)):
            part = own[p] / (np.float32(1) + np.float32(SHADE) * own[p] * lit[p] * lit[p])
            total[p] += part * errors[p]
            total_weight[p] += part

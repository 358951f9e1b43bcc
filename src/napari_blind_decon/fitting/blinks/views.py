"""One view's frames after each was searched by itself, which is where the search for blinks starts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...compiled import compiled
from ...model.view_map import ViewMap
from ...parallel import blocks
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
    haze: np.ndarray | None

    @classmethod
    def of(cls, clip: Clip, fitter: Fitter, view_map: ViewMap = SAME_PLACE) -> SearchedView:
        """Search the clip's frames. The fitter is the one for the whole field."""
        shape, sensor, found = clip.frames.shape, fitter.likelihood.sensor, []
        residual, weight, bare = frames_with_room(shape), frames_with_room(shape), np.zeros((2, *shape[1:]), np.float32)
        haze = np.empty(shape, np.float32) if fitter.likelihood.haze else None
        for run in blocks(shape[0], clip.frames[0].size, RUN_PIXELS):
            fit = fitter.fit_clip(clip.part(run))
            _keep(fit.variance, fit.whitened, fit.light, sensor.slope, sensor.least, residual[run], weight[run], bare)
            if haze is not None:
                haze[run] = fit.residual - fit.whitened
            found.append(replace(fit.molecules, frame=fit.molecules.frame + run.start))
        view = cls(clip, fitter.within(clip.window), view_map, Molecules.joined(found), residual, weight, haze)
        view._take_out(*bare)
        return view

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

    def correct_still_image(self) -> None:
        """Take out of the residual what all of its frames have in common."""
        self._take_out(np.einsum("tyx,tyx->yx", self.weight, self.residual), self.weight.sum(axis=0))

    def _take_out(self, total: np.ndarray, weight: np.ndarray) -> None:
        if self.clip.background.variance.any():  # a short clip has no still image
            self.residual[:] -= total / (weight + np.float32(1e-30))

    def background_at(self, frame: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        background = self.clip.background
        counts = background.smooth[frame, row, column] + background.still[row, column]
        return counts if self.haze is None else counts + self.haze[frame, row, column]


@compiled
def _keep(
    variance: np.ndarray,
    errors: np.ndarray,
    light: np.ndarray,
    slope: float,
    least: float,
    residual: np.ndarray,
    weight: np.ndarray,
    bare: np.ndarray,
) -> None:
    """Fill `residual` with a fit's errors, and `weight` from the variance at the pixels' own counts.

    The errors' weighted sum over the frames is added to `bare`, and so is that of the weights. Those are small under
    the molecules, whose fit hides what the still image gets wrong.
    """
    growth, floor, shade, one = np.float32(slope), np.float32(least), np.float32(SHADE), np.float32(1)
    for t in range(len(weight)):
        for y in range(weight.shape[1]):
            own, error, lit, kept, weighed = variance[t, y], errors[t, y], light[t, y], residual[t, y], weight[t, y]
            total, total_weight = bare[0, y], bare[1, y]
            for x in range(len(own)):
                kept[x], weighed[x] = error[x], one / max(own[x] - growth * error[x], floor)
            for x in range(len(own)):
                part = weighed[x] / (one + shade * weighed[x] * lit[x] * lit[x])
                total[x] += part * error[x]
                total_weight[x] += part

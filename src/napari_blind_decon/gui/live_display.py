"""What the dock shows of a movie while it is followed. The worker prepares it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..pipeline.live.follower import Follower
from ..pipeline.result import Result
from ..preprocess.frames import own_frames
from ..settings import origin
from ..table.reconstruction import in_grey
from .contrast import Limits, contrast_limits, light_limits

CONTRAST_FRAMES = 8
STEADY = 1.5  # the factor by which the light must change before the contrast follows it


@dataclass(frozen=True, eq=False)
class LiveImage:
    image: np.ndarray
    limits: Limits


@dataclass(frozen=True, eq=False)
class LiveDisplay:
    index: tuple[int, ...]  # the source layer's, along each axis before y and x
    count: int = 0  # of the frames so far
    notice: str = ""
    latest: Result | None = None  # of the latest stretch, which may have failed
    kept: Result | None = None  # and of the latest that didn't
    raw: LiveImage | None = None  # the newest frame
    deconvolved: LiveImage | None = None
    so_far: LiveImage | None = None  # the super-resolved image

    @property
    def corner(self) -> tuple[int, ...]:
        """The row and the column at which the results begin."""
        return origin(self.kept.settings)[1:] if self.kept else (0, 0)

    def with_results(self, follower: Follower) -> LiveDisplay:
        """Return the display with the latest stretch, whose frames set the contrast."""
        if (kept := follower.kept) is None:
            return replace(self, latest=follower.latest)
        some = own_frames(kept.view.recorded)[-CONTRAST_FRAMES:]
        recorded, frames = kept.view.recorded[some], kept.frames[some]
        raw = _steady(self.raw, recorded[-1], contrast_limits(recorded))
        deconvolved = _steady(self.deconvolved, frames[-1], contrast_limits(frames, from_zero=True))
        so_far = self.so_far
        if kept.drawn:
            image = in_grey(kept.drawn.image)
            so_far = _steady(so_far, image, light_limits(image))
        return replace(self, latest=follower.latest or kept, kept=kept, raw=raw, deconvolved=deconvolved, so_far=so_far)

    def with_newest_frame(self, follower: Follower) -> LiveDisplay:
        assert follower.watch.recorded is not None
        stacks, count, kept = follower.watch.recorded.stacks, follower.count, self.kept
        raw = stacks[-1 if kept and kept.channel.view else 0].read([count - 1])[0]
        if kept is None or self.raw is None or self.deconvolved is None:
            return replace(self, count=count, raw=_steady(self.raw, raw, contrast_limits(raw)))
        if kept.view.frames.own_frames is not None:  # it may be another laser's, so the stretch's own last one stays
            return replace(self, count=count)
        raw = raw[*(slice(*ends) for ends in kept.view.window)]
        deconvolved = replace(self.deconvolved, image=kept.frames.of_raw(raw[None])[0])
        return replace(self, count=count, raw=replace(self.raw, image=raw), deconvolved=deconvolved)


def _steady(earlier: LiveImage | None, image: np.ndarray, limits: Limits) -> LiveImage:
    """Return the image with the earlier contrast, while that suits it. So the user's own contrast stays too."""
    if earlier is not None and 1 / STEADY < np.ptp(limits) / np.ptp(earlier.limits) < STEADY:
        limits = earlier.limits
    return LiveImage(image, limits)

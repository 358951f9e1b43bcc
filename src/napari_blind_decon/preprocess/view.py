"""One view of a movie, and the first look at it that every later step relies on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..findings import Finding, quoted
from ..model.calibration import Bounds
from ..model.psf import Psf
from ..model.sensor import Sensor
from ..progress import Progress
from ..settings import Settings, Span
from ..stack import CroppedStack, LazyStack
from .camera import Camera
from .clipping import Clipping, Unclipped
from .frames import read_spread, recorded_length
from .sample import Sample, take_sample
from .screening import Screened, screen_of
from .survey import survey

PROBE_PIXELS = 2**24
STRETCH_MOLECULES = 2500


@dataclass(eq=False)
class View:
    """The chosen frames of one channel, or of one half of a split camera."""

    frames: LazyStack  # those that are left out are blank, so that every output skips them alike
    recorded: LazyStack  # the same without a blank tail
    first_frame: int
    rows: Span | None
    columns: Span | None
    findings: tuple[Finding, ...] = ()
    timeline: tuple[tuple[int, float, bool], ...] = ()  # (frame, its typical pixel, whether it is used), for some
    clipped: float | None = None  # the share of the pixels that were cut off at a floor
    has_gaps: bool = False  # some frames were left out, as too bright or too dark
    is_stretch: bool = False  # of a movie that is being followed, so somebody waits for its PSF
    psf_before: Psf | None = None  # that the stretch before it reliably had. A freer kind then needs clear signs
    surveyed: Camera | None = None  # the paper's method needs none

    @classmethod
    def of(cls, frames: LazyStack, part: Settings, *findings: Finding) -> View:
        """Return a view that hasn't been looked at. `part` has its place in the whole movie."""
        told = (*quoted("movie", frames.notices), *findings)
        return cls(frames, frames, part.frames[0] if part.frames else 0, part.rows, part.columns, told)

    @property
    def origin(self) -> tuple[int, int, int]:
        """The frame, row and column of the whole movie at which it begins."""
        return self.first_frame, self.rows[0] if self.rows else 0, self.columns[0] if self.columns else 0

    @property
    def window(self) -> Bounds:
        (_, top, left), (_, height, width) = self.origin, self.frames.shape
        return (top, top + height), (left, left + width)

    def camera(self, progress: Progress) -> Camera:
        if self.surveyed is None:
            self.surveyed = survey(self.recorded, progress)
        return self.surveyed

    def sample(self, pixels: int, progress: Progress) -> Sample:
        sample = take_sample(self.recorded, self.camera(progress), pixels, progress)
        return replace(sample, most_molecules=STRETCH_MOLECULES) if self.is_stretch else sample

    def as_recorded(self, progress: Progress) -> View:
        """Return the view with its blank tail known, and nothing repaired."""
        return replace(self, recorded=_without_tail(self.frames, recorded_length(self.frames, progress)))

    def looked_at(self, known: Sensor | None, progress: Progress, *, keep_all_frames: bool) -> View:
        """Return the view with its accidents repaired or left out, and its background and noise measured."""
        frames, findings, length = self.frames, list(self.findings), recorded_length(self.frames, progress)
        if clipping := Clipping.of(frames, progress):
            frames = Unclipped(frames, clipping)
            findings.append(clipping.finding())
        recorded, left_out = _without_tail(frames, length), []
        if screen := None if keep_all_frames else screen_of(recorded, progress):
            frames, recorded = Screened(frames, screen), Screened(recorded, screen)
            left_out = screen.findings(self.first_frame)
        camera = survey(recorded, progress, known)
        return replace(
            self,
            frames=frames,
            recorded=recorded,
            findings=(*findings, *left_out, *camera.findings()),
            timeline=screen.timeline(self.first_frame) if screen else (),
            clipped=clipping.share if clipping else None,
            has_gaps=bool(left_out),
            surveyed=camera,
        )


def _without_tail(frames: LazyStack, length: int) -> LazyStack:
    if length < 2:
        raise InputError("Only the first frame holds an image; the rest are blank. The acquisition must be repeated.")
    return CroppedStack(frames, range(length), range(frames.shape[1]), range(frames.shape[2]))


def probe_of(frames: LazyStack, progress: Progress, most: int = 64) -> np.ndarray:
    """Return a few frames from all over a movie, in which to look for two views."""
    count = int(np.clip(PROBE_PIXELS // (frames.shape[1] * frames.shape[2]), 12, most))
    return np.nan_to_num(read_spread(frames, min(count, len(frames)), progress)).astype(np.float32)

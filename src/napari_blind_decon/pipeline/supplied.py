"""A PSF that the user supplies, in any of its forms, and checking it against the movie."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ..calibrate.depth.estimate import DepthEstimate
from ..calibrate.estimate import PsfEstimate, from_stack, from_supplied
from ..model.calibration import Calibration, Channel, Standing
from ..model.images.beads import Fault
from ..model.psf import Psf
from ..model.sensor import Sensor
from ..preprocess.camera import Camera
from ..progress import Progress
from ..settings import Settings
from ..stack import LazyStack
from .calibration import OTHER_PIXELS, as_saved, channel_to_apply, is_calibration, psf_file
from .source import psf_to_apply, supplied_stack
from .standing import saved_standing


@dataclass(frozen=True)
class Supplied:
    psf: Psf
    notices: list[str]
    saved: Channel | None = None  # where it came with a calibration
    faults: tuple[Fault, ...] = ()  # of the beads that it is from
    standing: Standing | None = None  # where it is an earlier result

    @classmethod
    def of(cls, psf: Any, settings: Settings, shape: tuple[int, ...]) -> Supplied:
        """For the chosen part of a movie, which has that `shape`."""
        standing = saved_standing(psf)
        if isinstance(psf, Calibration) or is_calibration(psf := psf_file(psf, whole=True)):
            channel, notices = channel_to_apply(psf, settings, shape)
            return cls(channel.psf, notices, channel, standing=standing)
        stack = supplied_stack(psf)
        model, notes, faults = (
            stack.psf(settings.pixel_size, settings.z_step) if stack else (*psf_to_apply(psf, settings), ())
        )
        return cls(model, [f"Supplied PSF: {note}" for note in notes], faults=faults, standing=standing)

    @property
    def sensor(self) -> Sensor | None:
        """The saved one's pixel maps."""
        sensor = self.saved.likelihood.sensor if self.saved else None
        return replace(sensor, has_dark=False) if sensor and sensor.maps else None

    def checked(
        self, movie: LazyStack, camera: Camera, progress: Progress, *, learn: bool
    ) -> tuple[PsfEstimate, DepthEstimate | None, list[str]]:
        """Also returns what the user should know."""
        saved, depth = self.saved, None
        if self.psf.z is not None:
            estimate, depth = from_stack(self.psf, movie, camera, progress)
            if depth and self.standing and self.standing.z:
                depth = replace(depth, evidence=replace(depth.evidence, saved_error=self.standing.z.error or 0))
        elif saved is None:
            estimate = from_supplied(self.psf, movie, camera, progress, learn=learn)
        else:
            estimate = from_supplied(saved.average, movie, camera, progress, learn=False, shaped=saved.psf)
        if saved is None or estimate.likelihood is None:
            return estimate, depth, []
        likelihood, notices = as_saved(estimate.likelihood, saved.likelihood, camera)
        if self.sensor and not camera.sensor.has_dark and camera.sensor.offset_map is not self.sensor.offset_map:
            notices.append(OTHER_PIXELS)
        depth = replace(depth, psf=saved.psf, likelihood=likelihood, optics=saved.optics) if depth else None
        return replace(estimate, psf=saved.average, likelihood=likelihood), depth, notices

"""A movie as the steps take it: its one or two views, after a first look at each."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from ..calibrate.given import pixel_maps_of
from ..deconvolution.average import RunningMean
from ..errors import InputError
from ..io.reading.recording import Recording
from ..model.calibration import Calibration
from ..model.sensor import Sensor
from ..preprocess.fingerprint import fingerprint_of
from ..preprocess.pixels import dark_sensor
from ..preprocess.view import View
from ..progress import Progress
from ..settings import Settings
from ..stack import CroppedStack


@dataclass(frozen=True, eq=False)
class Movie:
    views: tuple[View, ...]
    fingerprint: str
    files: frozenset[Path]  # that were read, and so must never be written
    # Each view's time average as far as it has come, which all results share, however each is aligned.
    means: tuple[RunningMean, ...] = field(default_factory=lambda: (RunningMean(), RunningMean()))

    @classmethod
    def of(cls, views: list[View], settings: Settings, known: Calibration | None, progress: Progress) -> Movie:
        """Look at the chosen views. A dark movie, or else a `known` calibration, tells of the sensor's pixels."""
        fingerprint, looked_at = fingerprint_of((view.frames for view in views), progress), []
        files = {path for view in views for path in (*view.frames.files, view.frames.path) if path}
        for number, view in enumerate(views):
            sensor = pixel_maps_of(known.channels[number]) if known else None
            if settings.dark:
                sensor, dark_files = _dark_sensor(settings.dark, view, settings, progress)
                files.update(dark_files)
            if known is None and settings.method == "paper":
                looked_at.append(view.as_recorded(progress))
            else:
                looked_at.append(view.looked_at(sensor, progress, keep_all_frames=settings.keep_all_frames))
        return cls(tuple(looked_at), fingerprint, frozenset(files))


def _dark_sensor(path: str, view: View, settings: Settings, progress: Progress) -> tuple[Sensor, tuple[Path, ...]]:
    """Return the sensor that a dark movie shows under the view, and the files that were read."""
    recording = Recording(path, progress)
    dark = recording.movie(**{name: getattr(settings, name) for name in recording.choices})
    for span, (_, end), length in zip((view.rows, view.columns), view.window, dark.shape[1:], strict=True):
        reaches_the_edge = span is None or span[1] is None
        if length < end or (length > end and reaches_the_edge):
            raise InputError(
                f"The dark movie's frames are {dark.shape[1]} × {dark.shape[2]} px, unlike the movie's. "
                "Record it on the same part of the camera."
            )
    part = CroppedStack(dark, range(len(dark)), *(range(*ends) for ends in view.window))
    return dark_sensor(part, progress), dark.files

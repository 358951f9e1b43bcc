"""What is known of the instrument beforehand, from a saved calibration or a dark movie, and what a run leaves."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.atomic import finish_renames
from ..io.reading.calibration import CALIBRATION, read_calibration
from ..io.reading.recording import Recording
from ..model.calibration import Calibration, Channel
from ..model.likelihood import Likelihood
from ..model.sensor import MAPS, Sensor
from ..preprocess.camera import Camera
from ..preprocess.pixels import dark_sensor
from ..progress import Progress
from ..settings import Settings
from ..stack import CroppedStack, LazyStack

SAME_NOISE = 1.25  # the factor within which a movie's noise agrees with a saved sensor's
OTHER_NOISE = (
    "This movie's noise is not the calibration's, as after a change of the camera's gain. Its own noise was used."
)
OTHER_PIXELS = "The calibration's pixel maps are not of this part of this camera, and were left out."


def is_calibration(psf: Any) -> bool:
    return isinstance(psf, str | os.PathLike) and Path(psf).suffix.lower() == ".h5"


def psf_file(psf: Any, *, whole: bool) -> Any:
    """For a folder of results, the file with its `whole` PSF, or else its one image. Anything else stays as it is."""
    if not isinstance(psf, str | os.PathLike):
        return psf
    finish_renames(Path(psf))
    if not (Path(psf) / "report.json").is_file():
        return psf
    names = [CALIBRATION, "psf_3d.tif", "psf_map.tif", "psf.tif"] if whole else ["psf.tif"]
    for name in names:
        if (Path(psf) / name).is_file():
            return Path(psf) / name
    raise InputError(f"{psf} holds a report but no PSF, as a failed run leaves it. Choose other results.")


def window_of(settings: Settings, shape: tuple[int, ...]) -> tuple[tuple[int, int], tuple[int, int]]:
    """Of the whole movie, for a chosen part of that (N, Y, X) `shape`."""
    top, left = (span[0] if span else 0 for span in (settings.rows, settings.columns))
    return (top, top + shape[1]), (left, left + shape[2])


def channel_to_apply(path: Any, settings: Settings, shape: tuple[int, ...]) -> tuple[Channel, list[str]]:
    """A saved calibration's, moved onto the chosen part of a movie, and notices on it."""
    saved = path if isinstance(path, Calibration) else read_calibration(Path(path))
    if len(saved.channels) > 1:
        raise InputError(f"{path} is of {len(saved.channels)} views. Say how they lie (--views), or use its psf.tif.")
    if saved.pixel_size_nm and settings.pixel_size and abs(saved.pixel_size_nm / settings.pixel_size - 1) > 0.005:
        raise InputError(
            f"The calibration is for {saved.pixel_size_nm:.4g} nm pixels, not {settings.pixel_size:.4g} nm. "
            "Check the pixel size, or use psf.tif or psf_3d.tif, which can be resampled."
        )
    (channel,), corner = saved.channels, np.array(saved.window)[:, 0]
    (top, bottom), (left, right) = part = np.array(window_of(settings, shape)) - corner[:, None]
    sensor, notices = channel.likelihood.sensor.within((slice(top, bottom), slice(left, right))), []
    if any(part.min() < 0 or image.shape != shape[1:] for image in sensor.maps.values()):
        sensor, notices = replace(sensor, offset_map=None, gain_map=None, variance_map=None), [OTHER_PIXELS]
    if channel.psf.varies_over_field:
        notices.append("The supplied PSF changes over the field, and holds only on the same part of the camera.")
    psf, average = (each.over(each.bounds - (top, left)) for each in (channel.psf, channel.average))
    return replace(
        channel,
        psf=psf,
        average=average,
        from_first=None,
        window=None,
        likelihood=replace(channel.likelihood, sensor=sensor),
    ), notices


def as_saved(own: Likelihood, saved: Likelihood, camera: Camera) -> tuple[Likelihood, list[str]]:
    """The saved sensor and mismatch, unless the movie contradicts them. The haze is always the movie's `own`."""
    counts = np.median(camera.background.image) + np.array([0, 10 * camera.sigma])
    ours, theirs = (replace(each.sensor, variance_map=None).variance_at(counts) for each in (own, saved))
    if np.abs(np.log(ours / theirs))[: 1 + bool(own.sensor.slope)].max() > math.log(SAME_NOISE):
        return own, [OTHER_NOISE]
    sensor = replace(saved.sensor, **{name: getattr(own.sensor, name) for name in MAPS})
    sensor = replace(sensor, excess=own.sensor.excess or sensor.excess, smoothing=own.sensor.smoothing)
    return replace(
        own, sensor=own.sensor if own.sensor.has_dark else sensor, mismatch=max(own.mismatch, saved.mismatch)
    ), []


def dark_of(settings: Settings, movie: LazyStack, progress: Progress) -> tuple[Sensor, tuple[Path, ...]]:
    """The sensor that the dark movie shows under the chosen part of `movie`, and the files that were read."""
    assert settings.dark is not None
    recording, ((top, bottom), (left, right)) = Recording(settings.dark, progress), window_of(settings, movie.shape)
    dark = recording.movie(**{name: getattr(settings, name) for name in recording.choices})
    spans = zip((settings.rows, settings.columns), (bottom, right), dark.shape[1:], strict=True)
    if any(length < end or (length > end and (span is None or span[1] is None)) for span, end, length in spans):
        raise InputError(
            f"The dark movie's frames are {dark.shape[1]} × {dark.shape[2]} px, unlike the movie's. "
            "Record it on the same part of the camera."
        )
    part = CroppedStack(dark, range(len(dark)), range(top, bottom), range(left, right))
    return dark_sensor(part, progress), dark.files


def calibration_of(channel: Channel, settings: Settings, shape: tuple[int, ...]) -> Calibration:
    """With z as it is aligned. A lateral shift isn't kept, since every PSF is centred when it is applied."""
    if channel.psf.z is not None:
        optics = channel.optics
        optics = replace(optics, pupil=optics.pupil.mirrored()) if optics and settings.flip_z else optics
        channel = replace(channel, psf=channel.psf.z_aligned(settings.shift_z, settings.flip_z), optics=optics)
    return Calibration((channel,), settings.pixel_size, window_of(settings, shape))

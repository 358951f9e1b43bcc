"""What is read off each stretch of a movie that is being followed, and the record of that over time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.alignment import Alignment
from ..model.calibration import Channel
from ..model.images.measures import resized
from ..model.psf import Psf
from ..report import Report

MOST_READINGS = 400
COMPARED_SIZE = 15  # px


class Reading(NamedTuple):
    """One stretch's figures. Each is None where the stretch doesn't show it."""

    frame: int  # its middle one
    fwhm_px: float | None = None  # the geometric mean of both axes'
    focus_nm: float | None = None  # how far it lies from the molecules' mean depth; rough without the optics
    molecules: float | None = None  # in each frame
    spherical: float | None = None  # radians RMS, with the share that the depth in the specimen causes

    @classmethod
    def of(cls, report: Report, channel: Channel) -> Reading:
        middle = (report.settings.frames or (0,))[0] + report.shape[0] // 2
        if not report.has_psf:
            return cls(middle)
        psf, sign, focus = channel.fitting_psf, Alignment.of(report.settings).z_sign, None
        if psf.axes[-1].is_depth:
            focus = -sign * float(psf.axes[-1].value_of(psf.population[:, -1]).mean())
        width = (report.psf.fwhm_x_px * report.psf.fwhm_y_px) ** 0.5
        optics = channel.depth.optics if channel.depth and report.aberrations else None  # a mask hides them
        spherical = sign * optics.pupil.whole_spherical() if optics else None
        return cls(middle, width, focus, channel.quality.molecules_per_frame, spherical)


@dataclass(frozen=True)
class Live:
    """What a result knows of the movie that is being followed."""

    recorded: int  # frames so far
    readings: tuple[Reading, ...]  # the last one is this result's
    skipped: int  # frames between this result's stretch and the one before


def with_reading(readings: tuple[Reading, ...], newest: Reading) -> tuple[Reading, ...]:
    """Return the readings with one more. When they are too many, the older half is thinned."""
    if len(readings) >= MOST_READINGS:
        half = len(readings) // 2
        frames = [reading.frame for reading in readings[:half]]
        kept = np.unique(np.searchsorted(frames, np.linspace(frames[0], frames[-1], half // 2)))
        readings = (*(readings[i] for i in kept), *readings[half:])
    return (*readings, newest)


def is_mirrored(channel: Channel, earlier: Channel) -> bool:
    """Return whether z runs the other way in a channel than in an earlier one.

    Unless the indices differ, no movie shows which way is up. So two stretches may choose differently, and the focus
    and the even aberrations would then seem to jump.
    """
    now, before = channel.fitting_psf, earlier.fitting_psf
    if not (now.axes[-1].is_depth and before.axes[-1].is_depth):
        return False
    if channel.depth and channel.depth.optics and channel.depth.optics.sign_is_known:
        return False
    return bool(np.vdot(_lopsidedness(now), _lopsidedness(before)) < 0)


def _lopsidedness(psf: Psf) -> np.ndarray:
    """Return how a molecule above the focus differs from one as far below it."""
    _, low, high = psf.axes[-1]
    reach = min(-low, high)
    above, below = psf.at_depths(np.array([reach, -reach] if reach > (high - low) / 8 else [high, low]))
    return resized(above - below, (COMPARED_SIZE, COMPARED_SIZE))

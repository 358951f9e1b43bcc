"""The work on a part of a growing movie: the PSF of its latest stretch, and the table's next block."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...calibrate.given import laid_on
from ...calibrate.readings import is_mirrored
from ...calibrate.sampling import SAMPLE_PIXELS
from ...calibrate.z import StatedOptics
from ...errors import InputError
from ...findings import notice, verdict_on
from ...fitting.still_image import SHORTEST_STRETCH
from ...model.calibration import Calibration, Channel
from ...model.given import GivenPsf
from ...model.images.measures import psf_error
from ...parallel import thread_map
from ...progress import Progress
from ...settings import Settings
from ...stack import LazyStack
from ...table.localisations import Localisations
from ..calibrate import with_z
from ..deconvolve import solve
from ..find_molecules import find_molecules
from ..movie import Movie
from ..result import Result
from .watch import Recorded

FIRST_FRAMES = 40
SHORTEST, LONGEST = 48, 100  # frames of a stretch. A longer one would show a change of the optics too late
FOR_THE_END = {"sharpen": None, "fista": None, "correct_drift": False}  # these need the whole movie


def stretch_length(frame_pixels: int) -> int:
    """Return as many frames as a PSF's sample would take of them."""
    return int(np.clip(SAMPLE_PIXELS[0] // frame_pixels, SHORTEST, LONGEST))


def has_optics(settings: Settings, movie: LazyStack) -> bool:
    """Return whether the aberrations can be fitted. Optics that the user began to give must be usable."""
    try:
        StatedOptics.of(settings.changed(pixel_size=settings.pixel_size or movie.pixel_size_nm), movie.facts)
    except InputError:
        if settings.na or settings.wavelength:
            raise
        return False
    return True


def solve_stretch(
    recorded: Recorded,
    frames: range,
    settings: Settings,
    latest: Result | None,
    best: Result | None,
    progress: Progress,
) -> Result:
    """Return the PSF that these frames give by themselves, with its aberrations where the optics are known.

    The `latest` stretch says which kinds of PSF are worth the wait, and the `best`, which is the latest that has a PSF,
    which way z is counted.
    """
    views, own = recorded.views(frames, settings.changed(**FOR_THE_END, psf=None, fit_z=False), progress)
    before = latest.channel.shaped if latest and latest.report.verdict_on("psf") == "reliable" else None
    result = solve([replace(view, is_stretch=True, psf_before=before) for view in views], own, None, progress)
    movie, calibration = result.solved()
    own = result.settings
    if not result.has_failed and has_optics(settings, recorded.stacks[0]):
        calibration = with_z(movie, calibration, own, progress)
        own = own.changed(fit_z=True, **calibration.first.chosen)
    if best is not None:
        own = own.changed(flip_z=best.settings.flip_z != is_mirrored(calibration.first, best.channel))
    return replace(result, settings=own, calibration=_of_only(frames, calibration))


def solve_with(psf: GivenPsf, recorded: Recorded, frames: range, settings: Settings, progress: Progress) -> Result:
    """Return the result of a given PSF on these frames."""
    result = solve(*recorded.views(frames, settings.changed(**FOR_THE_END), progress), psf, progress)
    return replace(result, calibration=_of_only(frames, result.solved()[1]))


def _of_only(frames: range, calibration: Calibration) -> Calibration:
    told = calibration.first.noting(notice("movie", "followed", first=frames.start, last=frames.stop - 1))
    return calibration.with_channels(told, *calibration.channels[1:])


@dataclass(frozen=True, eq=False)
class TablePsf:
    """What the table's blocks are fitted with."""

    calibration: Calibration
    settings: Settings

    @classmethod
    def of(cls, result: Result, *, with_depth: bool) -> TablePsf | None:
        """Return None where the result can't give the table that is wanted."""
        calibration = result.solved()[1]
        if result.has_failed or (with_depth and calibration.first.depth is None):
            return None
        if not with_depth:
            calibration = calibration.with_channels(*map(_without_z, calibration.channels))
        return cls(calibration, result.settings)

    def gives_way_to(self, newer: TablePsf) -> bool:
        """Return whether a newer PSF is clearly surer, or clearly another. Each change moves the rows a little."""
        old, new = self.calibration, newer.calibration
        if _kind(old) != _kind(new):
            return False
        before, now = (each.first.quality.error or 1.0 for each in (old, new))
        return now < before / 2 or psf_error(new.first.average.image(), old.first.average.image()) > before + now

    def localised(self, recorded: Recorded, frames: range, given: GivenPsf | None, progress: Progress) -> Localisations:
        """Return the localisations of these frames. If they are too few to show their background, earlier ones help."""
        first = max(min(frames.start, frames.stop - SHORTEST_STRETCH), 0)
        views, own = recorded.views(range(first, frames.stop), self.settings, progress)
        movie = Movie.of(views, own, laid_on(given, views, own) if given else None, progress)
        block = find_molecules(movie, self.calibration, own, progress, thread_map, is_judged=False)
        return replace(block, rows=block.rows.mapped(lambda rows: rows[rows["frame"] >= frames.start]))


def _without_z(channel: Channel) -> Channel:
    """Return the channel for a flat table. A pupil with the true optics still has the molecules' best shapes."""
    if channel.depth and verdict_on("z", channel.quality.findings) == "reliable":
        channel = replace(channel, shaped=channel.depth.psf, likelihood=channel.depth.likelihood)
    return replace(channel, depth=None)


def _kind(calibration: Calibration) -> tuple[object, ...]:
    """Return what decides a table's columns and its image's size."""
    return [
        (each.view, each.window) for each in calibration.channels
    ], calibration.pairing and calibration.pairing.same_blinks

"""From a movie to its `Calibration`: each view's PSF, then the map between two views, then z."""

from __future__ import annotations

from dataclasses import replace

from ..calibrate.checks import with_likelihood
from ..calibrate.estimate import by_camera_method, by_paper_method
from ..calibrate.given import checked
from ..calibrate.views.beads import bead_centres
from ..calibrate.views.pairing import flat_fitter, joint_depth, pairing_by_beads, pairing_by_blinks
from ..calibrate.z import StatedOptics, depth_of, with_fitted_z
from ..errors import InputError
from ..findings import notice
from ..io.reading.psf import is_our_psf, load_psf
from ..model.calibration import Calibration, Channel, Pairing
from ..model.given import GivenPsf
from ..preprocess.halves import split_layout
from ..preprocess.view import View, probe_of
from ..progress import Progress
from ..settings import Settings
from ..wording import text_of
from .aids import bead_pictures, masks_of
from .movie import Movie

SPLIT_FRAMES = 24  # in which a split camera is looked for


def calibrate(
    movie: Movie, settings: Settings, given: GivenPsf | None, known: Calibration | None, progress: Progress
) -> Calibration:
    """Return all that the movie tells of its instrument. A `given` PSF, `known` on its views, is only checked."""
    channels = []
    for number, view in enumerate(movie.views):
        if given and known:
            channel = checked(known.channels[number], given, view, settings, progress)
        elif settings.method == "paper":
            channel = by_paper_method(view, settings, progress)
        else:
            channel = by_camera_method(view, settings, progress)
        if not (channel.has_failed or channel.average.periodic):
            channel = with_likelihood(channel, view, progress)
            channel = channel if settings.views or view.is_stretch else _noting_a_split(channel, view, progress)
        channels.append(replace(channel, view=number))
    calibration = Calibration(_lit(channels), settings.pixel_size)
    if len(calibration.channels) == 2:
        calibration = calibration.with_pairing(_pairing(movie, calibration, settings, given, progress))
    if needs_a_pupil(settings, known) and not calibration.first.has_failed:
        return with_z(movie, calibration, settings, progress)
    return calibration


def needs_a_pupil(settings: Settings, known: Calibration | None) -> bool:
    """Return whether z is asked for, and no 3D PSF was given that tells it."""
    return settings.fit_z and (known is None or known.first.shaped.z is None)


def _noting_a_split(channel: Channel, view: View, progress: Progress) -> Channel:
    layout = split_layout(probe_of(view.recorded, progress, SPLIT_FRAMES))
    return channel.noting(notice("movie", "split", layout=layout)) if layout else channel


def _lit(channels: list[Channel]) -> tuple[Channel, ...]:
    """Return the channels without one of two that gives no PSF. Where neither does, the first stays."""
    if len(channels) == 1:
        return (channels[0],)
    first, second = channels
    if not (first.has_failed or second.has_failed):
        return first.noting(notice("movie", "two views")), second
    lit, dark = (first, second) if second.has_failed else (second, first)
    reason = next(finding for finding in dark.quality.findings if finding.verdict == "failed")
    return (lit.noting(notice("movie", f"dark view: {('first', 'second')[dark.view]}", reason=text_of(reason))),)


def _pairing(
    movie: Movie, calibration: Calibration, settings: Settings, given: GivenPsf | None, progress: Progress
) -> Pairing:
    """Register by the blinks, or else by what was given. Beads in the movie are found later, and overrule that."""
    progress.stage("Registering the views")
    if pairing := pairing_by_blinks(movie.views, calibration.channels, progress):
        return pairing
    if (settings.dyes or 2) != 2:
        raise InputError("The views don't show the same blinks, so each is one colour. Leave the number of dyes out.")
    if settings.register_by is None:
        return _saved_pairing(given, calibration) or Pairing()
    if not is_our_psf(settings.register_by):
        return _by_picture_of_beads(settings.register_by, movie, calibration, settings, progress)
    if pairing := _saved_pairing(load_psf(settings.register_by), calibration):
        return pairing
    raise InputError(f"The views in {settings.register_by} were not registered. Choose other results, or beads.")


def _saved_pairing(given: GivenPsf | None, calibration: Calibration) -> Pairing | None:
    """Return the map of earlier results, moved to this movie's parts of the camera."""
    saved = given.calibration if given else None
    if saved is None or saved.pairing is None or saved.pairing.view_map is None:
        return None
    moves = (earlier.corner - now.corner for earlier, now in zip(saved.channels, calibration.channels, strict=True))
    return Pairing(saved.pairing.view_map.moved(*moves), "calibration")


def _by_picture_of_beads(
    path: str, movie: Movie, calibration: Calibration, settings: Settings, progress: Progress
) -> Pairing:
    pictures = zip(bead_pictures(path, movie.views, settings, progress), calibration.channels, strict=True)
    first, second = (bead_centres(picture, flat_fitter(channel, progress)) for picture, channel in pictures)
    if pairing := pairing_by_beads(first, second, movie.views[0].frames.shape[1:]):
        return pairing
    raise InputError(
        f"The {len(first)} and {len(second)} beads of {path} can't be paired. "
        "Record at least three, well apart, that show in both views."
    )


def for_fitting(movie: Movie, calibration: Calibration, progress: Progress) -> Calibration:
    """Return a calibration with which molecules can be fitted. Only the paper's method leaves work to do here."""
    channels = (with_likelihood(each, movie.views[each.view], progress) for each in calibration.channels)
    return calibration.with_channels(*channels)


def with_z(movie: Movie, calibration: Calibration, settings: Settings, progress: Progress) -> Calibration:
    """Return the calibration with the 3D PSFs that the settings' optics give."""
    views = [movie.views[channel.view] for channel in calibration.channels]
    optics, masks = [StatedOptics.of(settings, view.frames.facts) for view in views], masks_of(settings.mask)
    channels, pairing = for_fitting(movie, calibration, progress).channels, calibration.pairing
    if pairing is None or pairing.view_map is None or not pairing.same_blinks:
        first, *others = (with_fitted_z(*each, masks, progress) for each in zip(channels, views, optics, strict=True))
        return calibration.with_channels(first.noting(notice("z", "own focus")) if others else first, *others)
    joint = joint_depth(views, channels, pairing.view_map, optics[0].microscope, progress)
    first = optics[0].given_to(channels[0], views[0], joint.depths[0] if joint else None)
    if joint is None:
        return calibration.with_channels(first, replace(channels[1], depth=None))
    pairing = replace(pairing, view_map=joint.view_map, apart_nm=joint.apart_nm)
    second = replace(channels[1], depth=depth_of(joint.depths[1], settings.pixel_size), pairing=pairing)
    return calibration.with_channels(first, second)

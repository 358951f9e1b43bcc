"""A PSF that the user gives: laid on a movie, and checked against its molecules. There is no solve."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..findings import Finding, notice
from ..model.calibration import Calibration, Channel, Quality
from ..model.given import GivenPsf
from ..model.images.supplied import is_other_size
from ..model.likelihood import Likelihood
from ..model.sensor import MAPS, Sensor
from ..preprocess.camera import Camera
from ..preprocess.view import View
from ..progress import Progress
from ..settings import Settings
from .checks import checked_flat, checked_in_depth
from .z import with_depth

SAME_NOISE = 1.25  # the factor within which a movie's noise agrees with a saved sensor's


def laid_on(given: GivenPsf, views: list[View], settings: Settings) -> Calibration:
    """Return what is known of each view before a frame is read. Its findings include the doubts on the PSF's origin."""
    saved = given.calibration.channels if given.calibration else ()
    if len(saved) > len(views):
        raise InputError(
            f"{given.name or 'That result'} is of {len(saved)} views. Say how they lie (--views), or use its psf.tif."
        )
    if saved and is_other_size(given.pixel_size_nm, settings.pixel_size):
        raise InputError(
            f"The calibration is for {given.pixel_size_nm:.4g} nm pixels, not {settings.pixel_size:.4g} nm. "
            "Check the pixel size, or use psf.tif or psf_3d.tif, which can be resampled."
        )
    channels = []
    for number, view in enumerate(views):
        if saved:
            channel = _moved_onto(saved[min(number, len(saved) - 1)], view)
        else:
            psf, findings = given.on_movie(settings.pixel_size, settings.z_step, np.array(view.origin[1:]))
            channel = Channel(psf, psf, None, view.window, quality=Quality(findings=tuple(findings)))
        channels.append(channel if given.name else channel.noting(notice("psf", "unnamed")))
    return Calibration(tuple(channels), settings.pixel_size)


def _moved_onto(saved: Channel, view: View) -> Channel:
    """Return a saved channel in the pixels of the chosen part of a movie."""
    (top, bottom), (left, right) = part = np.array(view.window) - saved.corner[:, None]
    likelihood, findings = saved.fitting_likelihood, []
    sensor = likelihood.sensor.within((slice(top, bottom), slice(left, right)))
    if any(part.min() < 0 or image.shape != view.frames.shape[1:] for image in sensor.maps.values()):
        sensor = replace(sensor, offset_map=None, gain_map=None, variance_map=None)
        findings.append(notice("movie", "other pixels"))
    if saved.fitting_psf.varies_over_field:
        findings.append(notice("psf", "same field"))
    average, shaped = (psf.over(psf.bounds - (top, left)) for psf in (saved.average, saved.fitting_psf))
    likelihood = replace(likelihood, sensor=sensor)
    depth = saved.depth and replace(saved.depth, psf=shaped, likelihood=likelihood)
    return Channel(average, shaped, likelihood, view.window, depth, quality=Quality(findings=tuple(findings)))


def pixel_maps_of(known: Channel) -> Sensor | None:
    """Return a saved sensor for the first look at a movie, if it knows anything of single pixels."""
    if known.likelihood is None or not known.likelihood.sensor.maps:
        return None
    return replace(known.likelihood.sensor, has_dark=False)


def checked(known: Channel, given: GivenPsf, view: View, settings: Settings, progress: Progress) -> Channel:
    """Return the channel of a movie to which a known PSF is applied, no surer than that PSF was."""
    notices = [finding for finding in known.quality.findings if finding.verdict is None]
    bead_doubts = [finding for finding in known.quality.findings if finding.verdict]
    estimate = None
    if known.shaped.z is not None:
        channel, estimate = checked_in_depth(known.shaped, view, progress)
    elif known.likelihood is None:
        channel = checked_flat(known.average, view, progress, learn=settings.refit)
    else:
        channel = checked_flat(known.average, view, progress, learn=False, shaped=known.shaped)
    channel = channel.with_quality(findings=(*notices, *_blaming_beads(channel.quality.findings, bead_doubts)))
    if known.likelihood is not None:
        channel = replace(channel, average=known.average)
        channel = _with_saved_sensor(channel, known, view.camera(progress)) if given.is_of_movie else channel
    if estimate is not None:
        estimate = replace(estimate, evidence=replace(estimate.evidence, saved_error=given.z_error or 0))
    if estimate is not None and known.depth is not None:
        likelihood = channel.fitting_likelihood
        estimate = replace(estimate, psf=known.depth.psf, likelihood=likelihood, optics=known.depth.optics)
    if known.shaped.z is not None:
        channel = with_depth(channel, view, estimate, settings.pixel_size, bead_doubts=bead_doubts, is_supplied=True)
    return _no_surer_than(given, channel, has_z=known.shaped.z is not None)


def _blaming_beads(findings: tuple[Finding, ...], bead_doubts: list[Finding]) -> list[Finding]:
    """Return the findings with the beads' own faults named, where the molecules don't look like their PSF."""
    blamed = []
    for finding in findings:
        if finding.code == "supplied" and bead_doubts:
            faults = (each.code.removeprefix("beads ") for each in bead_doubts)
            blamed += [finding.changed(code=f"supplied: {fault}") for fault in faults]
        else:
            blamed.append(finding)
    return blamed


def _with_saved_sensor(channel: Channel, known: Channel, camera: Camera) -> Channel:
    """Return the channel with the saved sensor and mismatch, unless its movie contradicts them. Its haze is its own."""
    own, saved = channel.fitting_likelihood, known.fitting_likelihood
    if _has_same_noise(own, saved, camera):
        sensor = replace(saved.sensor, **{name: getattr(own.sensor, name) for name in MAPS})
        sensor = replace(sensor, excess=own.sensor.excess or sensor.excess, smoothing=own.sensor.smoothing)
        sensor = own.sensor if own.sensor.has_dark else sensor
        channel = replace(channel, likelihood=replace(own, sensor=sensor, mismatch=max(own.mismatch, saved.mismatch)))
    else:
        channel = channel.noting(notice("movie", "other noise"))
    was_map_refused = saved.sensor.maps and camera.sensor.offset_map is not saved.sensor.offset_map
    if was_map_refused and not camera.sensor.has_dark:
        channel = channel.noting(notice("movie", "other pixels"))
    return channel


def _has_same_noise(own: Likelihood, saved: Likelihood, camera: Camera) -> bool:
    """Compare the variances at the background and, where the movie shows its gain, on a molecule."""
    counts = np.median(camera.background.image) + np.array([0, 10 * camera.sigma] if own.sensor.slope else [0])
    ours, theirs = (replace(each.sensor, variance_map=None).variance_at(counts) for each in (own, saved))
    return not np.abs(np.log(ours / theirs)).max() > math.log(SAME_NOISE)


def _no_surer_than(given: GivenPsf, channel: Channel, *, has_z: bool) -> Channel:
    """Return the channel with the errors and the doubts of the run that its PSF came from."""
    if not (given.is_of_movie or given.calibration):  # a restored picture's doubts are not of a PSF that it was given
        return channel
    error, findings = channel.quality.error, channel.quality.findings
    if error is not None and given.error is not None:
        error = max(error, given.error)
    doubts = [each for each in given.doubts if has_z or each.about != "z"]
    doubted = {each.about for each in doubts}
    findings = tuple(each for each in findings if not (each.about in doubted and each.verdict == "reliable"))
    return channel.with_quality(error=error, findings=(*doubts, *findings))

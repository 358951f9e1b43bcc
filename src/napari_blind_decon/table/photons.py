"""The camera's values that turn counts into photons, and what the movie's own noise says of each."""

from __future__ import annotations

from ..findings import Finding, doubt
from ..model.sensor import Sensor
from ..report import CameraValues
from ..settings import Settings

SAME_GAIN = 1.5  # the factor within which the noise bears a gain out
SAME_EXCESS = 0.75


def camera_values(sensor: Sensor, settings: Settings, files_excess: float | None) -> CameraValues:
    """Return each value as the user gave it, or else as the file states it or the noise shows it."""
    known = ("given", settings.excess_noise), ("file", files_excess), ("noise", sensor.excess)
    source, excess = next(((source, value) for source, value in known if value), (None, None))
    return CameraValues(
        offset=sensor.offset if settings.offset is None else settings.offset,
        offset_source="given" if settings.offset is not None else "dark movie" if sensor.has_dark else "estimated",
        gain=settings.gain or sensor.slope / (excess or 1) or 1.0,
        gain_source="given" if settings.gain else "estimated" if sensor.slope else "assumed",
        excess_noise=excess,
        excess_noise_source=source,
    )


def photon_doubts(used: CameraValues, sensor: Sensor, level: float, *, is_clipped: bool) -> list[Finding]:
    """Return reasons to doubt a table's photons or background. `level` is the movie's background, in counts."""
    guesses = [] if used.gain_source == "given" else _guesses(used, sensor)
    if is_clipped and used.gain_source != "given":
        return [*(guess for guess in guesses if guess.cause != "gain"), doubt("table", "gain: clipped")]
    if is_clipped or not sensor.slope or sensor.is_smoothed:  # then the noise can't contradict anything
        return guesses
    return guesses + _contradictions(used, sensor, level)


def _guesses(used: CameraValues, sensor: Sensor) -> list[Finding]:
    """Return a doubt where the noise can't stand in for a gain that wasn't given."""
    if used.gain_source == "assumed":
        return [doubt("table", "gain: assumed")]
    if sensor.is_smoothed:
        return [doubt("table", "smoothed", factor=sensor.smoothing)]
    if used.excess_noise is None:
        return [doubt("table", "kind of camera")]
    return []


def _contradictions(used: CameraValues, sensor: Sensor, level: float) -> list[Finding]:
    doubts, slope = [], sensor.slope
    least, most = slope / (used.excess_noise or 2), slope / (used.excess_noise or 1)
    if not least / SAME_GAIN < used.gain < most * SAME_GAIN:
        doubts.append(doubt("table", "gain: contradicted", used=used.gain, seen=most, ratio=most / used.gain))
    if sensor.excess and used.excess_noise and abs(used.excess_noise - sensor.excess) > SAME_EXCESS:
        code = f"excess noise: {used.excess_noise_source}"
        doubts.append(doubt("table", code, used=used.excess_noise, seen=sensor.excess))
    # The light above the offset can't be negative, nor make more noise than there is.
    variance = sensor.variance + slope * (level - sensor.offset)
    low, high = level - 2 * variance / slope - variance**0.5, level + variance**0.5
    if used.offset_source != "estimated" and not low < used.offset < high:
        doubts.append(doubt("table", f"offset: {used.offset_source}", used=used.offset, low=low, high=high))
    return doubts

"""The camera's values as the user or the file gave them, and what the movie's own noise says of each."""

from __future__ import annotations

from ..model.sensor import Sensor
from ..report import MoleculeSummary
from ..settings import Settings

SAME_GAIN = 1.5  # the factor within which the noise bears a gain out
_GIVE_GAIN = "The positions hold. For the photons, give the gain (--gain)."


def camera_summary(sensor: Sensor, settings: Settings, files_excess: float | None) -> MoleculeSummary:
    known = ("given", settings.excess_noise), ("file", files_excess), ("noise", sensor.excess)
    source, excess = next(((source, value) for source, value in known if value), (None, None))
    return MoleculeSummary(
        count=0,
        offset=sensor.offset if settings.offset is None else settings.offset,
        offset_source="given" if settings.offset is not None else "dark movie" if sensor.has_dark else "estimated",
        gain=settings.gain or sensor.slope / (excess or 1) or 1.0,
        gain_source="given" if settings.gain else "estimated" if sensor.slope else "assumed",
        median_uncertainty_nm=None,
        resolution_nm=None,
        excess_noise=excess,
        excess_noise_source=source,
    )


def guesses(used: MoleculeSummary, sensor: Sensor) -> dict[str, str]:
    """Return reasons to doubt the photons where no gain was given, and the noise can't stand in for it."""
    if used.gain_source == "given":
        return {}
    if used.gain_source == "assumed":
        return {"gain": f"The noise doesn't show the camera's gain, so the photons are only counts. {_GIVE_GAIN}"}
    if sensor.is_smoothed:
        return {
            "smoothed": "Neighbouring pixels share their noise, as after denoising or resampling, so the photons may "
            f"be {sensor.smoothing:.1f} times too many. Use the camera's raw frames. {_GIVE_GAIN}"
        }
    if used.excess_noise is None:
        return {
            "kind of camera": "The noise doesn't show whether the camera is an EMCCD. If it is, the photons are half "
            "the true ones; the positions hold. Give the excess noise (--excess-noise): 2 for an EMCCD, or else 1."
        }
    return {}


def contradictions(used: MoleculeSummary, sensor: Sensor, level: float, *, is_clipped: bool) -> dict[str, str]:
    """Reasons to doubt the table's photons or background, by their codes. `level` is the background, in counts."""
    if is_clipped:
        unknown = (
            "The movie was cut off at its floor, so its noise hardly shows the gain. The photons may be off by half."
        )
        return {"gain": f"{unknown} Give the gain."} if used.gain_source != "given" else {}
    if not sensor.slope or sensor.is_smoothed:
        return {}
    found, slope = {}, sensor.slope
    gains = [slope / used.excess_noise] if used.excess_noise else [slope / 2, slope]
    if not gains[0] / SAME_GAIN < used.gain < gains[-1] * SAME_GAIN:
        found["gain"] = (
            f"The gain was given as {used.gain:.3g} counts per photon, but the movie's noise shows {gains[-1]:.3g}. "
            f"The table has {gains[-1] / used.gain:.2g} times the photons that this gives. Leave the gain empty, or, "
            f"if yours is a data sheet's, type its unit: '{used.gain:.3g} e/count', divided by any EM gain."
        )
    if sensor.excess and used.excess_noise and abs(used.excess_noise - sensor.excess) > 0.75:
        whose = "The file's" if used.excess_noise_source == "file" else "The given"
        found["excess noise"] = (
            f"{whose} excess noise is {used.excess_noise:g}, but the movie's noise is skewed as for {sensor.excess:g}. "
            "The photons may be off by a factor of 2. Give 2 for an EMCCD with its EM gain on, and 1 otherwise."
        )
    # The light above the offset can't be negative, nor make more noise than there is.
    variance = sensor.variance + slope * (level - sensor.offset)
    low, high = level - 2 * variance / slope - variance**0.5, level + variance**0.5
    if used.offset_source != "estimated" and not low < used.offset < high:
        whose = "The given offset" if used.offset_source == "given" else "The dark movie's offset"
        found["offset"] = (
            f"{whose} is {used.offset:.4g}, but this movie's must lie between {low:.4g} and {high:.4g}, "
            "so the table's background is wrong. Check the camera's settings, or leave it out."
        )
    return found

"""What an ND2 says of a channel's camera and of the light that reached it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..facts import is_multiplying

# The kinds of a spectrum's points.
_SAMPLE, _RISING_EDGE, _FALLING_EDGE, _PEAK = 1, 2, 3, 4
BANDS_APART_NM = 30  # wavelengths that lie closer are of one band


def multiplies(capturing: str, channel: int, channels: int) -> bool:
    """Return whether the channel was read through an EM gain. Channels with their own settings each have a "Sample"."""
    samples = re.split(r"Sample \d+:", capturing)[1:]
    text = samples[channel] if len(samples) == channels else capturing
    modes, gains = re.findall(r"Readout Mode:(.*)", text), re.findall(r"Multiplier:(.*)", text)
    if gains:
        return all(is_multiplying(gain, " ".join(modes)) for gain in gains)
    return bool(modes) and all(mode.strip().startswith("EM Gain") for mode in modes)


def emission_wavelength(picture: Mapping[str, Any], channel: int) -> float | None:
    """Return the dye's peak in nm, or else the middle of the one band that the filters pass, or else None.

    nd2 would give the first band of the first filter, or only that band's edge.
    """
    planes = picture.get("sPicturePlanes", {})
    plane = (planes.get("sPlaneNew") or planes.get("sPlane") or {}).get(f"a{channel}", {})
    if dye := _points(plane.get("pFluorescentProbe", {})):
        return max(dye, key=lambda point: point[2])[0]
    filters = plane.get("pFilterPath", {}).get("m_pFilter", {}).values()
    middles = [bands[0] for bands in (_bands(_points(each)) for each in filters) if len(bands) == 1]
    return float(np.mean(middles)) if middles and np.ptp(middles) <= BANDS_APART_NM else None


def _points(element: Mapping[str, Any]) -> list[tuple[float, int, float]]:
    """Return the wavelength, kind and value of each point of a dye's or a filter's emission spectrum, in order."""
    points = element.get("m_EmissionSpectrum", {}).get("pPoint", {}).values()
    listed = [(point.get("dWavelength", 0), point.get("eType", 0), point.get("dTValue", 0)) for point in points]
    return sorted(point for point in listed if point[0] > 0)


def _bands(points: list[tuple[float, int, float]]) -> list[float]:
    """Return the middle of each band that a filter passes. A long-pass filter has none."""
    rising, falling, peaks = (
        [nm for nm, kind, _ in points if kind == wanted] for wanted in (_RISING_EDGE, _FALLING_EDGE, _PEAK)
    )
    if len(rising) != len(falling):
        return []
    curve = [(nm, value) for nm, kind, value in points if kind == _SAMPLE]
    passed = np.array([nm for nm, value in curve if value >= max(value for _, value in curve) / 2])
    runs = np.split(passed, np.flatnonzero(np.diff(passed) > BANDS_APART_NM) + 1)
    edges = [*zip(rising, falling, strict=True), *((run[0], run[-1]) for run in runs if len(run))]
    return [*peaks, *((low + high) / 2 for low, high in edges)]

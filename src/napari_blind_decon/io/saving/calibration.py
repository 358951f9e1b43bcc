"""Writing calibration.h5. Every name in the file is spelled out here, so the code's own names are free to change.

docs/files.md describes the file, and io/reading/calibration.py reads it.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..._version import __version__
from ...model.calibration import Calibration, Channel, FittedPupil
from ...model.likelihood import Likelihood
from ...model.psf import Psf
from ...report import FORMAT_VERSION, Report
from ..standing import saved_doubt

Group = dict[str, Any]  # of datasets and other groups; what is None is left out


def write_calibration(path: Path, calibration: Calibration, report: Report) -> None:
    """Write the calibration, with the verdicts that its report gives it."""
    import h5py

    first, *others = calibration.channels
    channels = [_channel(first), *(_channel(other) | _place(other, first) for other in others)]
    along_z = {"error": report.depth.scale_error, "doubt": saved_doubt(report, "z")} if report.depth else None
    content = {
        "pixel_size_nm": report.settings.pixel_size,
        "window": first.window,
        "is_of_movie": calibration.is_of_movie,
        "standing": {"psf": {"error": report.estimated_error, "doubt": saved_doubt(report, "psf")}, "z": along_z},
        "channels": {str(number): channel for number, channel in enumerate(channels)},
    }
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update({"format_version": FORMAT_VERSION, "version": __version__})
        _write(file, content)
        for number, each in enumerate(calibration.channels):
            for name, psf in (("psf", each.fitting_psf), ("average", each.average)):
                file[f"channels/{number}/{name}/axes"].attrs["names"] = [axis.name for axis in psf.axes]


def _write(group: Any, content: Group) -> None:
    for name, value in content.items():
        if isinstance(value, dict):
            _write(group.create_group(name), value)
        elif value is not None:
            group[name] = value


def _channel(channel: Channel) -> Group:
    optics = channel.depth.optics if channel.depth else None
    return {
        "psf": _psf(channel.fitting_psf),
        "average": _psf(channel.average),
        "likelihood": _likelihood(channel.fitting_likelihood),
        "optics": optics and _optics(optics),
    }


def _place(second: Channel, first: Channel) -> Group:
    """Return where a second view lies. In the file, its map is between the whole movie's pixels."""
    if second.pairing is None or second.pairing.view_map is None:
        return {"window": second.window}
    whole = second.pairing.view_map.moved(first.corner, second.corner)
    return {"window": second.window, "from_first": {"terms": whole.terms, "centre": whole.centre, "reach": whole.reach}}


def _psf(psf: Psf) -> Group:
    return {
        "terms": psf.terms,
        "oversampling": psf.oversampling,
        "powers": psf.powers,
        "population": psf.population,
        "axes": np.array([(axis.low, axis.high) for axis in psf.axes], float),
    }


def _likelihood(likelihood: Likelihood) -> Group:
    sensor = likelihood.sensor
    return {
        "sensor": {
            "offset": sensor.offset,
            "variance": sensor.variance,
            "slope": sensor.slope,
            "excess": sensor.excess,
            "least": sensor.least,
            "has_dark": sensor.has_dark,
            "smoothing": sensor.smoothing,
            "offset_map": sensor.offset_map,
            "gain_map": sensor.gain_map,
            "variance_map": sensor.variance_map,
        },
        "haze": {"scales": likelihood.haze.scales, "powers": likelihood.haze.powers},
        "mismatch": likelihood.mismatch,
    }


def _optics(optics: FittedPupil) -> Group:
    pupil, microscope = optics.pupil, optics.pupil.microscope
    return {
        "pupil": {
            "microscope": {
                "na": microscope.na,
                "wavelength_nm": microscope.wavelength_nm,
                "immersion_index": microscope.immersion_index,
                "sample_index": microscope.sample_index,
                "pixel_nm": microscope.pixel_nm,
            },
            "values": pupil.values,
            "over_field": pupil.over_field,
            "samples": pupil.samples,
            "mask": pupil.mask,
        },
        "errors": optics.errors,
        "sign_is_known": optics.sign_is_known,
    }

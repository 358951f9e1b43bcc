"""Opening calibration.h5. All of it is checked, since compiled code will trust its shapes."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, plain_text
from ...findings import doubt
from ...model.calibration import Bounds, Calibration, Channel, Depth, FittedPupil, Pairing, Quality
from ...model.haze import Haze
from ...model.likelihood import Likelihood
from ...model.microscope import Microscope
from ...model.psf import MOST_SHAPES, OVERSAMPLING, Psf, PsfAxis
from ...model.pupil import FIELD_POWERS, PARAMETERS, VARYING, Pupil
from ...model.sensor import Sensor
from ...model.view_map import ViewMap
from ...report import FORMAT_VERSION
from ..standing import inherited_doubts

UNJUDGED = doubt("z", "calibration: unjudged")  # stands in for the verdicts that files before format 6 lack
MICROSCOPE = "na", "wavelength_nm", "immersion_index", "sample_index", "pixel_nm"
MAPS = "offset_map", "gain_map", "variance_map"
MOST_VALUES, HIGHEST_POWER, WIDEST = 2**27, 24, 127
_REMEDY = "Choose the calibration.h5 that blind-decon wrote, or psf.tif."


def read_calibration(path: Path) -> Calibration:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if (version := int(file.attrs["format_version"])) <= FORMAT_VERSION:
                count = max(len(file["channels"]), 1)
                first, *others = (_channel(file[f"channels/{n}"], _window(file)) for n in range(count))
                channels = _with_standing(first, file.get("standing")), *others
                return Calibration(channels, _optional(file, "pixel_size_nm"), _optional(file, "is_of_movie") != 0)
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        cause = "there is no such file" if not path.exists() else " ".join(str(error).split())[:120]
        raise InputError(f"{path} can't be read as a calibration ({cause}). {_REMEDY}") from None
    raise InputError(f"{path} has format {version}, from a newer release. Upgrade napari-blind-decon to open it.")


def _require(condition: object, group: Any) -> None:
    if not condition:
        raise ValueError(f"{group.name} is damaged")


def _array(group: Any, name: str, *shape: int | None) -> np.ndarray:
    """Return a dataset that is finite and has that `shape`, in which None stands for any length."""
    found = group[name]
    _require(all(wanted in (None, n) for wanted, n in zip(shape, found.shape, strict=True)), found)
    _require(found.size <= MOST_VALUES and np.isfinite(values := np.asarray(found[()], float)).all(), found)
    return values


def _number(group: Any, name: str) -> float:
    return float(_array(group, name))


def _optional(group: Any, name: str) -> float | None:
    return _number(group, name) if name in group else None


def _window(group: Any) -> Bounds:
    (top, bottom), (left, right) = _array(group, "window", 2, 2).astype(int).tolist()
    return (top, bottom), (left, right)


def _with_standing(channel: Channel, standing: Any) -> Channel:
    """Return the channel with the errors and the doubts that it had when it was saved."""
    if standing is None:
        return channel.noting(UNJUDGED)
    of_psf, of_z = standing["psf"], standing.get("z", {})
    quality = Quality(_optional(of_psf, "error"), inherited_doubts(_doubt(of_psf), _doubt(of_z)))
    depth = channel.depth and replace(channel.depth, scale_error=_optional(of_z, "error"))
    return replace(channel, quality=quality, depth=depth)


def _doubt(group: Any) -> str | None:
    if "doubt" not in group:
        return None
    _require(group["doubt"].shape == (), group)
    return plain_text(group["doubt"].asstr()[()])


def _channel(group: Any, first_window: Bounds) -> Channel:
    window = _window(group) if "window" in group else first_window
    (top, bottom), (left, right) = window
    noise = group["likelihood"]
    haze = Haze(*(tuple(_array(noise["haze"], name, None).tolist()) for name in ("scales", "powers")))
    likelihood = Likelihood(_sensor(noise["sensor"], (bottom - top, right - left)), haze, _number(noise, "mismatch"))
    psf, average = _psf(group["psf"]), _psf(group["average"])
    _require(not average.shape_count, group["average"])
    channel = Channel(average, psf, likelihood, window)
    if psf.z is not None:
        optics = _optics(group["optics"]) if "optics" in group else None
        channel = replace(channel, shaped=average, depth=Depth(psf, likelihood, optics))
    if "from_first" in group:
        view_map = _view_map(group["from_first"]).moved(-np.array(first_window)[:, 0], -channel.corner)
        channel = replace(channel, pairing=Pairing(view_map, "calibration"))
    return channel


def _view_map(group: Any) -> ViewMap:
    view_map = ViewMap(_array(group, "terms", None, 2), _array(group, "centre", 2), _number(group, "reach"))
    _require(len(view_map.terms) in (3, 6, 10) and view_map.reach > 0, group)
    _require(0.2 < abs(np.linalg.det(view_map.matrix)) < 5, group)
    return view_map


def _sensor(group: Any, shape: tuple[int, int]) -> Sensor:
    maps = {name: _array(group, name, *shape).astype(np.float32) for name in MAPS if name in group}
    offset, variance, slope, least = (_number(group, name) for name in ("offset", "variance", "slope", "least"))
    _require(slope >= 0 and least > 0 and np.all(maps.get("gain_map", 1) > 0), group)
    excess, has_dark = _optional(group, "excess"), bool(_number(group, "has_dark"))
    return Sensor(offset, variance, slope, excess, least, has_dark, _optional(group, "smoothing") or 1.0, **maps)


def _psf(group: Any) -> Psf:
    names, limits = group["axes"].attrs["names"], _array(group, "axes", None, 2)
    axes = tuple(PsfAxis(str(name), *ends) for name, ends in zip(names, limits.tolist(), strict=True))
    powers, oversampling = _array(group, "powers", None, len(axes)).astype(int), int(_number(group, "oversampling"))
    terms, population = _array(group, "terms", len(powers), None, None), _array(group, "population", None, len(axes))
    _require(
        2 <= len(axes) <= 2 + MOST_SHAPES and np.all(np.diff(limits) > 0) and oversampling in (1, OVERSAMPLING), group
    )
    _require(0 <= powers.min() <= powers.max() <= HIGHEST_POWER and np.abs(population).max() <= 1, group)
    psf = Psf(terms, oversampling, False, powers, population, axes)
    _require(terms.shape[1:] == (2 * oversampling * (psf.size // 2) + 1,) * 2 and 5 <= psf.size <= WIDEST, group)
    _require(psf.samples().sum() > 0, group)
    return psf


def _optics(group: Any) -> FittedPupil:
    part = group["pupil"]
    microscope = Microscope(*(_number(part["microscope"], name) for name in MICROSCOPE))
    over_field, samples = _array(part, "over_field", None, VARYING), int(_number(part, "samples"))
    _require(0 < microscope.na < microscope.immersion_index and len(over_field) <= len(FIELD_POWERS), part)
    _require(
        min(microscope.wavelength_nm, microscope.sample_index, microscope.pixel_nm) > 0 and 8 <= samples <= 512, part
    )
    errors = _array(group, "errors", None)
    _require(len(errors) >= PARAMETERS, group)
    mask = _array(part, "mask", 2, None, None) if "mask" in part else None
    _require(mask is None or 8 <= mask.shape[1] == mask.shape[2] <= 512, part)
    pupil = Pupil(microscope, _array(part, "values", PARAMETERS), over_field, samples, mask)
    return FittedPupil(pupil, errors, bool(_number(group, "sign_is_known")))

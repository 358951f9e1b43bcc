"""Opening calibration.h5. All of it is checked, since compiled code will trust its shapes."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, plain_text
from ...model.calibration import Calibration, Channel, FittedPupil, Standing, Trust
from ...model.haze import Haze
from ...model.likelihood import Likelihood
from ...model.psf import MOST_SHAPES, OVERSAMPLING, Psf, PsfAxis
from ...model.pupil import FIELD_POWERS, PARAMETERS, VARYING, Microscope, Pupil
from ...model.sensor import MAPS, Sensor
from ...model.view_map import ViewMap
from ...report import FORMAT_VERSION

CALIBRATION = "calibration.h5"
MOST_VALUES, HIGHEST_POWER, WIDEST = 2**27, 24, 127
_REMEDY = "Choose the calibration.h5 that blind-decon wrote, or psf.tif."


def read_calibration(path: Path) -> Calibration:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if (version := int(file.attrs["format_version"])) <= FORMAT_VERSION:
                rows, columns = _window(file)
                shape = rows[1] - rows[0], columns[1] - columns[0]
                channels = [_channel(file[f"channels/{n}"], shape) for n in range(max(len(file["channels"]), 1))]
                standing = _standing(file["standing"]) if "standing" in file else None
                return Calibration(tuple(channels), _optional(file, "pixel_size_nm"), (rows, columns), standing)
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        cause = "there is no such file" if not path.exists() else " ".join(str(error).split())[:120]
        raise InputError(f"{path} can't be read as a calibration ({cause}). {_REMEDY}") from None
    raise InputError(f"{path} has format {version}, from a newer release. Upgrade napari-blind-decon to open it.")


def _require(condition: object, group: Any) -> None:
    if not condition:
        raise ValueError(f"{group.name} is damaged")


def _array(group: Any, name: str, *shape: int | None) -> np.ndarray:
    """Finite, and with that `shape`, in which None stands for any length."""
    found = group[name]
    _require(all(wanted in (None, n) for wanted, n in zip(shape, found.shape, strict=True)), found)
    _require(found.size <= MOST_VALUES and np.isfinite(values := np.asarray(found[()], float)).all(), found)
    return values


def _number(group: Any, name: str) -> float:
    return float(_array(group, name))


def _optional(group: Any, name: str) -> float | None:
    return _number(group, name) if name in group else None


def _window(group: Any) -> tuple[tuple[int, int], tuple[int, int]]:
    (top, bottom), (left, right) = _array(group, "window", 2, 2).astype(int).tolist()
    return (top, bottom), (left, right)


def _standing(group: Any) -> Standing:
    def trust(part: Any) -> Trust:
        _require("doubt" not in part or part["doubt"].shape == (), part)
        return Trust(_optional(part, "error"), plain_text(part["doubt"].asstr()[()]) if "doubt" in part else None)

    return Standing(trust(group["psf"]), trust(group["z"]) if "z" in group else None)


def _channel(group: Any, shape: tuple[int, int]) -> Channel:
    noise, window, view_map = group["likelihood"], None, None
    if "window" in group:
        window = _window(group)
        shape = window[0][1] - window[0][0], window[1][1] - window[1][0]
    if (part := group.get("from_first")) is not None:
        view_map = ViewMap(_array(part, "terms", None, 2), _array(part, "centre", 2), _number(part, "reach"))
        _require(len(view_map.terms) in (3, 6, 10) and view_map.reach > 0, part)
        _require(0.2 < abs(np.linalg.det(view_map.matrix)) < 5, part)
    haze = Haze(*(tuple(_array(noise["haze"], name, None).tolist()) for name in ("scales", "powers")))
    likelihood = Likelihood(_sensor(noise["sensor"], shape), haze, _number(noise, "mismatch"))
    psf, average = _psf(group["psf"]), _psf(group["average"])
    _require(not average.shape_count, group["average"])
    optics = _optics(group["optics"]) if "optics" in group else None
    return Channel(psf, average, likelihood, optics, _array(group, "onto_first", 3, 3), view_map, window)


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
    microscope = Microscope(*(_number(part["microscope"], field.name) for field in fields(Microscope)))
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

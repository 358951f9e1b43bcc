"""Writing calibration.h5. docs/files.md describes it, and reading/calibration.py reads it."""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._version import __version__
from ...model.calibration import Calibration
from ...report import FORMAT_VERSION


def write_calibration(path: Path, calibration: Calibration) -> None:
    import h5py

    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update({"format_version": FORMAT_VERSION, "version": __version__})
        _write(file, "pixel_size_nm", calibration.pixel_size_nm)
        _write(file, "window", calibration.window)
        _write(file, "standing", calibration.standing)
        for number, channel in enumerate(calibration.channels):
            _write(file, f"channels/{number}", channel)


def _write(group: Any, name: str, value: Any) -> None:
    """A record becomes a group, and its numbers datasets. What is None is left out."""
    if is_dataclass(value):
        inner = group.create_group(name)
        for field in fields(value):
            _write(inner, field.name, getattr(value, field.name))
    elif name == "axes":
        group[name] = np.array([axis[1:] for axis in value], float)
        group[name].attrs["names"] = [axis.name for axis in value]
    elif value is not None:
        group[name] = value

"""The Open Sample menu. The movies are simulated on request, so that the wheel carries no data."""

from __future__ import annotations

from typing import Any

from ..simulate import SAMPLE, circular_filaments, simulate
from .reader import calibration


def camera_sample() -> list[tuple[Any, ...]]:
    """The movie of sample_data/filaments.tif."""
    return [(simulate(SAMPLE).movie, {"name": "filaments", **calibration(SAMPLE.optics.pixel_nm, ())}, "image")]


def paper_sample() -> list[tuple[Any, ...]]:
    return [(circular_filaments()[0], {"name": "sparse filaments (use the paper method)"}, "image")]

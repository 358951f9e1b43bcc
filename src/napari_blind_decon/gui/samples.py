"""The Open Sample menu. The movies are simulated on request, so that the wheel carries no data."""

from __future__ import annotations

from typing import Any

from ..simulate import MEDIUM_INDEX, SAMPLE, SAMPLE_3D, circular_filaments, simulate
from ..stack import ArrayStack
from .contrast import contrast_limits
from .reader import calibration


def camera_sample() -> list[tuple[Any, ...]]:
    """The movie of sample_data/filaments.tif."""
    return [(simulate(SAMPLE).movie, {"name": "filaments", **calibration(SAMPLE.optics.pixel_nm, ())}, "image")]


def depth_sample() -> list[tuple[Any, ...]]:
    """It states its optics, as a file might."""
    optics, stack = SAMPLE_3D.optics, ArrayStack(simulate(SAMPLE_3D).movie)
    indices = dict.fromkeys(("immersion_index", "sample_index"), MEDIUM_INDEX)
    stack.facts = {"na": optics.aperture, "wavelength": optics.wavelength_nm, **indices}
    options = {"name": "filaments in 3D", "contrast_limits": contrast_limits(stack), **calibration(optics.pixel_nm, ())}
    return [(stack, options, "image")]


def paper_sample() -> list[tuple[Any, ...]]:
    return [(circular_filaments()[0], {"name": "sparse filaments (use the paper method)"}, "image")]

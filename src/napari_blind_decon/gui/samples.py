"""The Open Sample menu. The movies are simulated on request, so that the wheel carries no data."""

from __future__ import annotations

from typing import Any

from ..io.reading.recording import Recording
from ..simulate import MEDIUM_INDEX, SAMPLE, SAMPLE_3D, Acquisition, circular_filaments, simulate
from ..simulate.camera import SimulatedCamera
from ..simulate.movie import SAMPLE_HELIX
from ..simulate.still import Still, still
from ..simulate.views import SAMPLE_DYES, film, side_by_side
from ..stack import ArrayStack
from .contrast import contrast_limits
from .reader import calibration, movie_layer
from .source import CAMERA


def camera_sample() -> list[tuple[Any, ...]]:
    """Return the movie of sample_data/filaments.tif."""
    return [(simulate(SAMPLE).movie, {"name": "filaments", **calibration(SAMPLE.optics.pixel_nm, ())}, "image")]


def live_sample() -> list[tuple[Any, ...]]:
    """Return the first frames of a camera that goes on filming while it is followed."""
    camera = SimulatedCamera()
    (data, options, kind), _ = movie_layer(Recording(camera.path))
    return [(data, options | {"metadata": {CAMERA: camera}}, kind)]


def depth_sample() -> list[tuple[Any, ...]]:
    return _with_optics(SAMPLE_3D, "filaments in 3D")


def helix_sample() -> list[tuple[Any, ...]]:
    return _with_optics(SAMPLE_HELIX, "double helix")


def _with_optics(setup: Acquisition, name: str) -> list[tuple[Any, ...]]:
    """Return a simulated movie that states its optics, as a file might."""
    optics, stack = setup.optics, ArrayStack(simulate(setup).movie)
    indices = dict.fromkeys(("immersion_index", "sample_index"), MEDIUM_INDEX)
    stack.facts = {"na": optics.aperture, "wavelength": optics.wavelength_nm, **indices}
    options = {"name": name, "contrast_limits": contrast_limits(stack), **calibration(optics.pixel_nm, ())}
    return [(stack, options, "image")]


def dyes_sample() -> list[tuple[Any, ...]]:
    options = {"name": "two dyes", **calibration(SAMPLE_DYES.second.pixel_nm, ())}
    return [(side_by_side(film(SAMPLE_DYES)[0], 2, gap=5), options, "image")]


def stack_sample() -> list[tuple[Any, ...]]:
    """Return a z-stack through the optics of the 3D sample, without its cylindrical lens."""
    setup = Still(shape=(28, 96, 96), radius=48)
    optics, stack = setup.optics, ArrayStack(still(setup)[0])
    stack.facts = {
        "na": optics.aperture,
        "wavelength": optics.wavelength_nm,
        "z_step": setup.step_nm,
        "immersion_index": MEDIUM_INDEX,
    }
    options = calibration(optics.pixel_nm, ()) | {"axis_labels": ("z", "y", "x")}
    return [(stack, {"name": "cell z-stack", "contrast_limits": contrast_limits(stack), **options}, "image")]


def paper_sample() -> list[tuple[Any, ...]]:
    return [(circular_filaments()[0], {"name": "sparse filaments (use the paper method)"}, "image")]

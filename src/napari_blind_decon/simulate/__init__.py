"""Movies with known truth, for the samples, the tests and the benchmarks."""

from .circular import circular_filaments
from .movie import SAMPLE, SAMPLE_3D, SLANT, Acquisition, Simulation, average_image, filament_points, simulate
from .optics import FINE, MEDIUM_INDEX, Optics, optical_psf

__all__ = [
    "FINE",
    "MEDIUM_INDEX",
    "SAMPLE",
    "SAMPLE_3D",
    "SLANT",
    "Acquisition",
    "Optics",
    "Simulation",
    "average_image",
    "circular_filaments",
    "filament_points",
    "optical_psf",
    "simulate",
]

"""Blind deconvolution of fluorescence movies. The names here are the whole public API; see docs/api.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__

if TYPE_CHECKING:
    from .errors import BlindDeconError, Cancelled, InputError, OutputError
    from .io.reading.recording import open_movie
    from .io.reading.report import load_report
    from .pipeline.deconvolve import deconvolve
    from .pipeline.localize import localize
    from .pipeline.reopen import load_molecules
    from .pipeline.restore import psf_stack, restore
    from .settings import Settings
    from .solvers.accuracy import align_to_truth, filter_accuracy, kernel_accuracy
    from .solvers.descent import Perturbation
    from .solvers.msbd import solve_msbd

# Each name is imported on first use, so that `blind-decon --help` and napari's start don't wait for SciPy and Numba.
_HOMES = {
    "errors": ("BlindDeconError", "Cancelled", "InputError", "OutputError"),
    "io.reading.recording": ("open_movie",),
    "io.reading.report": ("load_report",),
    "pipeline.deconvolve": ("deconvolve",),
    "pipeline.reopen": ("load_molecules",),
    "pipeline.localize": ("localize",),
    "pipeline.restore": ("psf_stack", "restore"),
    "settings": ("Settings",),
    "solvers.accuracy": ("align_to_truth", "filter_accuracy", "kernel_accuracy"),
    "solvers.descent": ("Perturbation",),
    "solvers.msbd": ("solve_msbd",),
}

__all__ = [
    "BlindDeconError", "Cancelled", "InputError", "OutputError", "Perturbation", "Settings", "__version__",
    "align_to_truth", "deconvolve", "filter_accuracy", "kernel_accuracy", "load_molecules", "load_report", "localize",
    "open_movie", "psf_stack", "restore", "solve_msbd",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

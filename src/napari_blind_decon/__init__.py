"""Blind deconvolution of fluorescence movies. `__init__.pyi` lists the whole public API; see docs/api.md."""

import lazy_loader

# Each name is imported on first use, so that `blind-decon --help` and napari's start don't wait for SciPy and Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

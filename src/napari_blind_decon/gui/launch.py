"""The start of napari for `blind-decon gui`."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from ..errors import InputError
from ..io.reading.results import is_saved
from ..progress import Progress
from .reader import open_layers


def launch(movie: Path | None) -> None:
    """Run napari with the dock open, until its window closes."""
    saved = movie if movie and is_saved(movie) else None
    opened = open_layers(str(movie), Progress()) if movie and not saved else None
    try:
        import qtpy.QtWidgets  # noqa: F401
    except ImportError as error:
        raise InputError(f"napari needs Qt, which can't be loaded ({error}). Install it: pip install PyQt6") from None
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise InputError("There is no screen to open napari on. Use a desktop, or `blind-decon run` for the same job.")
    import napari

    viewer = napari.Viewer()
    _, dock = viewer.window.add_plugin_dock_widget("napari-blind-decon", "Blind deconvolution")
    if opened is not None:
        dock.show_movie(opened)
    if saved is not None:
        dock.saved.open(saved)
    napari.run()

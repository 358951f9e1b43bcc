"""A guard against a crash in napari 0.9.

It frees a removed layer's OpenGL objects in whichever context is current, which after a repaint is Qt's own. The
canvas's next painting can then crash, under Mesa at least.
"""

from __future__ import annotations

from contextlib import suppress

from napari import Viewer
from vispy.gloo import get_current_canvas


def guard_removals(viewer: Viewer) -> None:
    """Guard the viewer for as long as it lives, since our layers outlive the dock. A second call adds nothing."""
    viewer.layers.events.removing.connect(_enter_canvas_context)


def _enter_canvas_context(_: object) -> None:
    if (canvas := get_current_canvas()) is not None:
        with suppress(RuntimeError):  # its window has closed
            canvas.set_current()

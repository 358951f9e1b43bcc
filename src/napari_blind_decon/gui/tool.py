"""What the plugin's smaller widgets share."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import napari
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from .movies import OpenMovies
from .opengl import guard_removals
from .plots import Plot
from .widgets import Text, WheelGuard, button
from .worker import Worker

MAIN = "Blind deconvolution"


def opened(viewer: Any, name: str) -> Any:
    """Open one of the plugin's widgets, bring it to the front and return it."""
    frame, widget = viewer.window.add_plugin_dock_widget("napari-blind-decon", name, tabify=True)
    frame.show()
    frame.raise_()
    return widget


class ToolWidget(QWidget):
    """A widget with a worker and a message of its own. It follows the viewer only while it is docked."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.viewer: napari.Viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.open_movies, self.worker, self.message = OpenMovies.of(self.viewer), Worker(self), Text()
        self._attached = False
        self._parts: list[Any] = []  # magicgui widgets live only as long as their Python objects
        self.worker.started.connect(self.refresh)
        self.worker.ended.connect(self.ended)

    def lay_out(self, *parts: Any) -> None:
        """Put the parts under each other. The last takes the spare room."""
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 4, 4)
        for part in parts:
            layout.addWidget(getattr(part, "native", part))
        layout.setStretch(len(parts) - 1, 1)
        self._parts += parts
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        WheelGuard(self).guard(self)
        self._attach(True)

    def links(self) -> list[tuple[Any, Any]]:
        """Return the viewer's events that the widget follows, each with what it calls."""
        events = self.viewer.layers.events
        return [(event, self.refresh) for event in (events.inserted, events.removed, self.open_movies.changed)]

    def refresh(self, _: object = None) -> None:
        """Enable and fill the controls."""

    def button(self, text: str, tooltip: str, action: Callable[[], object]) -> Any:
        return button(text, tooltip, partial(self.guarded, action))

    def guarded(self, action: Callable[[], object]) -> None:
        self.message.say("")
        try:
            action()
        except Exception as error:
            self.ended(error)

    def ended(self, error: BaseException | None) -> None:
        if error is not None:
            self.message.say_error(error)
        self.refresh()

    def sizeHint(self) -> QSize:
        return QSize(390, 500)

    def event(self, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange and getattr(self, "_parts", None):
            self._attach(self.parent() is not None)
        return super().event(event)

    def _attach(self, attached: bool) -> None:
        if attached == self._attached:
            return
        self._attached = attached
        for event, callback in (*self.links(), (self.viewer.events.theme, self._apply_theme)):
            if attached:
                event.connect(callback)
            else:
                event.disconnect(callback)
        if attached:
            guard_removals(self.viewer)
            self._apply_theme()
            self.refresh()
        else:
            self.worker.cancel(abandon=True)

    def _apply_theme(self, _: object = None) -> None:
        for plot in self.findChildren(Plot):
            plot.set_theme(self.viewer.theme)

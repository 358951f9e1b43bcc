"""What the dock's panels share: the viewer, the form, the worker and the result on screen."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

from napari import Viewer
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QWidget

from ..errors import BlindDeconError
from ..pipeline.localize import Localization
from ..pipeline.result import Result
from ..plots import VERDICT_COLOURS
from .form import Form
from .layers import Pictures, ResultLayers
from .widgets import Text, button
from .worker import Worker


class Session(QObject):
    changed = Signal()  # the result, or whether a job is running
    layers_changed = Signal()

    def __init__(self, viewer: Viewer, dock: QWidget) -> None:
        super().__init__(dock)
        self.viewer, self.dock = viewer, dock
        self.form, self.worker, self.message = Form(), Worker(self), Text()
        self.result: Result | None = None
        self.layers: ResultLayers | None = None
        self.fista: Pictures | None = None
        self.found: Localization | None = None
        self.live_pixel_size: float | None = None  # for the plots of a solve in progress
        self.alignment_to_repeat: dict[str, Any] = {}  # from a loaded report, for the next run
        self.worker.busy_changed.connect(lambda _: self.changed.emit())
        self.worker.failed.connect(self.show_error)

    @property
    def ready(self) -> bool:
        """Whether there is a result to work on, and no job that works on it."""
        return self.layers is not None and not self.worker.busy

    def show(self, result: Result | None, layers: ResultLayers | None) -> None:
        """Start afresh from a new solve. One that failed has no layers."""
        self.result, self.layers, self.fista, self.found = result, layers, None, None
        self.changed.emit()

    def guarded(self, action: Callable[[], object]) -> Callable[..., None]:
        """The action as a callback whose errors become the dock's message."""

        def callback(*_: object) -> None:
            self.message.say("")
            try:
                action()
            except Exception as error:
                self.show_error(error)

        return callback

    def button(self, text: str, tooltip: str, action: Callable[[], object]) -> Any:
        return button(text, tooltip, self.guarded(action))

    def show_error(self, error: BaseException) -> None:
        if isinstance(error, MemoryError):
            text = "There isn't enough memory. Choose a smaller region, or close other layers."
        elif isinstance(error, BlindDeconError):
            text = str(error)
        else:
            logging.getLogger(__name__).error("Blind deconvolution failed", exc_info=error)
            text = f"Something went wrong ({type(error).__name__}: {error}). The log has details."
        self.message.say(text[:900], VERDICT_COLOURS["failed"])

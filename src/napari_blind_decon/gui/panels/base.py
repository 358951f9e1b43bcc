"""What every panel is made of."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...errors import InputError
from ..layers import MARK
from ..session import Session
from ..source import full_resolution, layer_psf
from ..widgets import ask_to_open, combo


class Panel(QWidget):
    """A column of magicgui and Qt widgets that `refresh`es whenever the session changes."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session, self.form = session, session.form
        self._parts: list[Any] = []  # magicgui widgets live only as long as their Python objects
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(4)
        session.changed.connect(self.refresh)

    def add(self, *parts: Any) -> None:
        for part in parts:
            self._parts.append(part)
            self._layout.addWidget(getattr(part, "native", part))

    def refresh(self) -> None:
        """Enable and fill the controls for the session's state."""


class PsfChoice:
    """A drop-down list of the given entries, the layers that could be a PSF, and a file."""

    BROWSE = "File…"

    def __init__(self, session: Session, label: str, tooltip: str, entries: Sequence[tuple[str, str]]) -> None:
        self._session, self._entries, self._file = session, list(entries), ""
        self.box = combo(label, tooltip, self._choices)
        self.box.native.activated.connect(session.guarded(self._browse))
        session.layers_changed.connect(self.box.reset_choices)

    def _choices(self, _: Any = None) -> list[tuple[str, Any]]:
        layers = [
            (f"Layer: {layer.name}", layer)
            for layer in self._session.viewer.layers
            if isinstance(layer, Image) and sum(n > 1 for n in full_resolution(layer).shape) == 2
            if MARK not in layer.metadata or layer.metadata[MARK][1].split(" [")[0].endswith("PSF")
        ]
        file = [(f"File: {Path(self._file).name}", self._file)] if self._file else []
        return [*self._entries, *layers, *file, (self.BROWSE, self.BROWSE)]

    def _browse(self) -> None:
        if self.box.value == self.BROWSE:
            self.choose(ask_to_open(self._session.dock, "Choose a PSF") or self._entries[0][1])

    def choose(self, value: str) -> None:
        """Select an entry by its value, or else a file."""
        if value not in (entry for _, entry in self._entries):
            self._file = value
            self.box.reset_choices()
        self.box.value = value

    def psf(self) -> Any:
        """An entry's value, a file's name, or a copy of a layer's image."""
        value = self.box.value
        if value == self.BROWSE:
            raise InputError("No PSF file was chosen. Pick File… again, or a layer.")
        return layer_psf(value) if isinstance(value, Image) else value

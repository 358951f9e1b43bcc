"""What every panel is made of."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...errors import InputError
from ..layers import is_result, tracked_layer
from ..session import Session
from ..source import full_resolution, layer_psf, without_repeats
from ..widgets import Dropdown, ask_to_open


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


PSFS = "PSFs and calibrations (*.tif *.tiff *.h5);;All files (*)"


class PsfChoice(Dropdown):
    """A list of the given entries, the layers that could be a PSF, and a file. A chosen layer stays if deleted."""

    BROWSE = "File…"

    def __init__(self, session: Session, label: str, tooltip: str, fixed: Sequence[tuple[str, str]]) -> None:
        self._session, self._fixed, self._file = session, list(fixed), ""
        super().__init__(label, tooltip, self._list)
        self.box.native.activated.connect(session.guarded(self._browse))
        session.layers_changed.connect(self.relist)

    def _list(self, wanted: Any) -> list[tuple[str, Any]]:
        present = self._session.viewer.layers
        layers = [(f"Layer: {layer.name}", layer) for layer in present if _could_be_psf(layer)]
        if isinstance(wanted, Image) and wanted not in (layer for _, layer in layers):
            layers.append((f"Layer: {wanted.name} (closed)", wanted))
        if isinstance(wanted, str) and wanted not in (self.BROWSE, *(value for _, value in self._fixed)):
            self._file = wanted
        file = [(f"File: {Path(self._file).name}", self._file)] if self._file else []
        return [*self._fixed, *layers, *file, (self.BROWSE, self.BROWSE)]

    def _browse(self) -> None:
        if self.value == self.BROWSE:
            self.value = ask_to_open(self._session.dock, "Choose a PSF", PSFS) or self._fixed[0][1]

    def psf(self) -> Any:
        """Return an entry's value, a file's name, or a copy of a layer's image."""
        if self.value == self.BROWSE:
            raise InputError("No PSF file was chosen. Pick File… again, or a layer.")
        return layer_psf(self.value) if isinstance(self.value, Image) else self.value


def _could_be_psf(layer: Any) -> bool:
    if not isinstance(layer, Image) or sum(n > 1 for n in without_repeats(full_resolution(layer)).shape) != 2:
        return False
    tracked = tracked_layer(layer.metadata)
    return tracked.role.endswith("PSF") if tracked else not is_result(layer) or "PSF" in layer.name

"""The PSFs that a picture can be deconvolved with."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QWidget

from ...errors import InputError
from ..layers import is_result
from ..movies import OpenMovies
from ..panels.base import PSFS
from ..source import layer_psf
from ..state import ChannelState
from ..widgets import Dropdown, ask_for_folder, ask_to_open

NONE, FOLDER, FILE, THEORETICAL = "Choose…", "Saved results…", "A file of a PSF or beads…", "Theoretical PSF"
LARGEST_LAYER = 129  # px


class PicturePsfChoice(Dropdown):
    def __init__(self, viewer: Viewer, parent: QWidget) -> None:
        self._viewer, self._parent, self._path = viewer, parent, Path()
        super().__init__("PSF", "The PSFs that Blind deconvolution has found come first.", self._list)
        self.box.native.activated.connect(self._browse)

    def psf(self) -> Any:
        """Return the chosen PSF as `restore` takes it, which is None for the theoretical one."""
        if self.value in (NONE, FOLDER, FILE):
            raise InputError(
                "Choose a PSF. To recover your microscope's, run Plugins ▸ Blind deconvolution on a blinking movie."
            )
        if isinstance(self.value, ChannelState):
            return self.value.result
        if isinstance(self.value, Image):
            return layer_psf(self.value)
        return None if self.value == THEORETICAL else self.value

    def _list(self, wanted: Any) -> list[tuple[str, Any]]:
        found: list[tuple[str, Any]] = [
            (f"{'3D' if state.result.channel.depth else '2D'} PSF of {movie.name_of(state)}", state)
            for movie in reversed(OpenMovies.of(self._viewer).movies)
            for state in movie.layers
            if state.result and state.run and not state.outdated
        ]
        layers = [
            (f"Layer: {layer.name}", layer)
            for layer in self._viewer.layers
            if isinstance(layer, Image) and not is_result(layer) and layer.ndim == 2
            if max(layer.level_shapes[0]) <= LARGEST_LAYER
        ]
        self._path = wanted if isinstance(wanted, Path) else self._path
        saved = [(f"Saved: {self._path.name}", self._path)] if self._path.name else []
        return [*(found or [(NONE, NONE)]), *saved, *layers, *((text, text) for text in (FOLDER, FILE, THEORETICAL))]

    def _browse(self, _: object = None) -> None:
        if self.value in (FOLDER, FILE):
            title = "Choose a PSF"
            name = (
                ask_for_folder(self._parent, title) if self.value == FOLDER else ask_to_open(self._parent, title, PSFS)
            )
            self.value = Path(name) if name else None

"""The PSFs that a picture can be deconvolved with."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

from napari.layers import Image

from ...errors import InputError
from ..layers import is_result
from ..session import Session
from ..source import layer_psf
from ..state import ChannelState
from ..widgets import Dropdown, ask_for_folder, ask_to_open
from .base import PSFS

OWN, FOLDER, FILE, THEORETICAL = (
    "From the stack itself",
    "Saved results…",
    "A file of a PSF or beads…",
    "Theoretical PSF",
)
LARGEST_LAYER = 129  # px


class PicturePsfChoice(Dropdown):
    def __init__(self, session: Session) -> None:
        self._session, self._path = session, Path()
        super().__init__("PSF", "Where the PSF comes from. Those of your movies are listed too.", self._list)
        self.box.native.activated.connect(self._browse)

    def psf(self) -> Any:
        """Return the chosen PSF as `restore` takes it, which is None for the stack's own and the theoretical one."""
        if self.value in (FOLDER, FILE):
            raise InputError("No PSF was chosen. Pick that entry again, or another.")
        if isinstance(self.value, ChannelState):
            return self.value.result
        if isinstance(self.value, Image):
            return layer_psf(self.value)
        return None if self.value in (OWN, THEORETICAL) else self.value

    def _list(self, wanted: Any) -> list[tuple[str, Any]]:
        """Return the entries. A stack's own PSF comes first, and for a 2D picture that of the latest movie."""
        chosen = self._session.movie
        found: list[tuple[str, Any]] = [
            (f"{'3D' if state.result.channel.depth else '2D'} PSF of {movie.name_of(state)}", state)
            for movie in reversed(self._session.open_movies.movies)
            for state in movie.layers
            if state.result and state.run and not state.outdated
        ]
        layers = [
            (f"Layer: {layer.name}", layer)
            for layer in self._session.viewer.layers
            if isinstance(layer, Image) and not is_result(layer) and layer.ndim == 2
            if max(layer.level_shapes[0]) <= LARGEST_LAYER
        ]
        self._path = wanted if isinstance(wanted, Path) else self._path
        saved = [(f"Saved: {self._path.name}", self._path)] if self._path.name else []
        own = [(OWN, OWN)] if chosen and math.prod(chosen.layer.level_shapes[0][:-2]) > 1 else []
        return [*own, *found, (THEORETICAL, THEORETICAL), *saved, *layers, (FOLDER, FOLDER), (FILE, FILE)]

    def _browse(self, _: object = None) -> None:
        if self.value in (FOLDER, FILE):
            dock, title = self._session.dock, "Choose a PSF"
            name = ask_for_folder(dock, title) if self.value == FOLDER else ask_to_open(dock, title, PSFS)
            self.value = Path(name) if name else None

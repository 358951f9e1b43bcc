"""The first step: opening and choosing a movie, its channel and its pixel size."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from magicgui import widgets
from napari.layers import Shapes

from ...io.reading.parts import part_starts
from ...io.reading.recording import separate_movies
from ...progress import Progress
from ...settings import Settings
from ..grid import StackGrid
from ..movies import MovieLayer
from ..reader import OpenedLayers, open_layers
from ..session import Session
from ..source import axis_name, full_resolution, is_movie
from ..state import ChannelState
from ..widgets import Dropdown, ask_for_folder, ask_to_open, button, row
from .base import Panel

NO_PIXEL_SIZE = "The file doesn't state its pixel size. Type it beside the movie, to get lengths in nm."


class MoviePanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.buttons = [
            button(text, tooltip, session.guarded(action))
            for text, tooltip, action in (
                ("Open movie…", "Open a movie or a z-stack: a TIFF, or a microscope's own file.", self._open_file),
                ("Open folder…", "Open a folder of frames, or of parts, as one movie.", self._open_folder),
            )
        ]
        self.choice = Dropdown("", "The movie or z-stack to work on. Each keeps its own results.", self._list)
        self.pixel_size = widgets.LineEdit(tooltip=Settings.model_fields["pixel_size"].description)
        self.pixel_size.native.setFixedWidth(100)
        self.indices: dict[int, Any] = {}
        self._axes = row()
        self.add(row(self.choice.box, widgets.Label(value=" Pixel"), self.pixel_size), self._axes)
        self._movie: MovieLayer | None = None
        self._described: list[tuple[int, str, int]] = []
        self.choice.changed.connect(session.guarded(self._choose))
        self.pixel_size.native.editingFinished.connect(self._finish_typing)
        session.take_typing = self._take_pixel_size
        session.layers_changed.connect(self.refresh)

    def refresh(self) -> None:
        movie, state = self.session.movie, self.session.state
        for opening in self.buttons:
            opening.enabled = not self.session.worker.busy
        with self.choice.changed.blocked():
            self.choice.value = movie
        if movie is not self._movie:
            self._movie = movie
            self._show_pixel_size()
        size = movie.pixel_size if movie else None
        self.pixel_size.native.setPlaceholderText(f"{size:g} nm" if size else "unknown")
        self.pixel_size.enabled = movie is not None and not (state.localised and not state.result)
        self._show_indices(movie, state)

    def open(self, path: str | None) -> None:
        if path:
            self.session.jobs.start(None, partial(_opened, Path(path), join=False), self._show_folder)

    def show_movie(self, opened: OpenedLayers) -> None:
        layers, notices = opened
        for data, options, _ in layers:
            self.session.viewer.add_image(data, **options)
        self.session.choose(self.session.open_movies.movies[-1])
        if "scale" not in options:
            notices = [*notices, NO_PIXEL_SIZE]
        self.session.message.say("\n".join(notices))

    def join(self) -> None:
        assert self.session.movie is not None
        self.session.jobs.start(
            None, partial(_opened, self.session.movie.files[0].parent, join=True), self._show_folder
        )

    def _show_folder(self, answer: tuple[OpenedLayers, list[Path], bool]) -> None:
        self.show_movie(answer[0])
        assert self.session.movie is not None
        self.session.movie.files, self.session.movie.is_joined = answer[1:]

    def _open_file(self) -> None:
        self.open(ask_to_open(self, "Open a movie"))

    def _open_folder(self) -> None:
        self.open(ask_for_folder(self, "Open a folder of frames"))

    def _list(self, _: object) -> list[tuple[str, Any]]:
        present = self.session.viewer.layers
        return [
            (movie.layer.name if movie.layer in present else f"{movie.layer.name} (closed)", movie)
            for movie in self.session.open_movies.movies
        ]

    def _choose(self) -> None:
        self.session.choose(self.choice.value)

    def _show_pixel_size(self) -> None:
        given = self._movie.given_pixel_size if self._movie else None
        self.pixel_size.value = f"{given:.9g} nm" if given else ""

    def _finish_typing(self) -> None:
        try:
            self._take_pixel_size()
        except Exception as error:
            self.session.show_error(error)

    def _take_pixel_size(self) -> None:
        if (movie := self._movie) is None:
            return
        size = Settings(pixel_size=self.pixel_size.value.strip() or None).pixel_size
        changed = size != movie.given_pixel_size
        movie.given_pixel_size = size
        self._show_pixel_size()
        if changed:
            self.session.message.say("")
            self.calibrate(movie)
            self.session.update()
            self.session.choose(movie)

    def calibrate(self, movie: MovieLayer) -> None:
        """Put the pixel size on the movie, its regions, and any Shapes layer that can only have been drawn on it."""
        self.session.state.controls = self.form.state()
        regions, unit = [state.controls.get("region") for state in movie.layers], movie.layer.units[-1]
        others = [m for m in self.session.open_movies.movies if m is not movie and is_movie(m.layer)]
        is_alone = not any(other.layer.units[-1].is_compatible_with(unit) for other in others)
        shapes = [layer for layer in self.session.viewer.layers if isinstance(layer, Shapes)]
        drawn = [
            layer for layer in shapes if layer.units[-1].is_compatible_with(unit) and (is_alone or layer in regions)
        ]
        movie.calibrate(drawn, [other.layer.units[-1] for other in others])

    def _show_indices(self, movie: MovieLayer | None, state: ChannelState) -> None:
        """Show a control for each axis other than time, y and x."""
        described = [
            (axis, axis_name(movie.layer, axis, state.time_axis), full_resolution(movie.layer).shape[axis])
            for axis in state.indices
            if movie is not None and not movie.is_picture
        ]
        if described != self._described:
            self._described, self.indices = described, {}
            self._axes.clear()
            for axis, name, size in described:
                box = widgets.SpinBox(max=size - 1, step=1, tooltip="Counted from 0. Each keeps its own results.")
                box.changed.connect(self.session.guarded(self._turn))
                self.indices[axis] = box
                self._axes.extend([widgets.Label(value=name.capitalize()), box])
            self.session.wheel.guard(self)
        self._axes.native.setHidden(not described)
        for axis, box in self.indices.items():
            with box.changed.blocked():
                box.value = state.indices[axis]

    def _turn(self) -> None:
        self.session.turn_to(self.session.state.time_axis, {axis: box.value for axis, box in self.indices.items()})


def _opened(path: Path, progress: Progress, *, join: bool) -> tuple[OpenedLayers, list[Path], bool]:
    """Return the layers, a folder's files where they may be separate movies, and whether those were joined."""
    if not join and (files := separate_movies(path)):
        layers, notices = open_layers(str(files[0]), progress)
        notice = f"The folder's {len(files)} files look like separate movies. This is the first."
        return (layers, [notice, *notices]), files, False
    layers, notices = open_layers(str(path), progress)
    data = layers[-1][0]
    movie = data.stacks.flat[0] if isinstance(data, StackGrid) else data
    return (layers, notices), list(movie.files) if part_starts(movie) else [], True

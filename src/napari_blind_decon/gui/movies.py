"""The viewer's movies, each with its pixel size and the state of each of its channels. They outlive the dock."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

from napari import Viewer
from napari.layers import Image, Layer, Shapes
from napari.utils.events import EventEmitter

from .contrast import Limits, contrast_limits
from .layers import ResultLayers, is_result
from .picture_work import PictureState
from .source import (
    MovieSource,
    axis_name,
    axis_roles,
    full_resolution,
    is_movie,
    is_still,
    layer_pixel_size,
    likely_time_axis,
    pixel_width,
)
from .state import ChannelState

PART = ("frames", "rows", "columns", "region")  # a movie's channels start with the same


class MovieLayer:
    """An image layer. It is kept, even if the user deletes it, while results of it are in the viewer or unsaved."""

    def __init__(self, layer: Image) -> None:
        self.layer = layer
        self.layers: dict[ChannelState, ResultLayers] = {}
        self.files: list[Path] = []  # of its folder, where they may be separate movies
        self.is_joined = True
        self.is_picture = is_still(layer)  # Run deconvolves a picture, and seeks no blinks
        self.picture = PictureState()
        self.given_pixel_size: float | None = None  # as the user typed it
        self.file_pixel_size: float | None = None  # where another reader dropped it
        self._own: tuple[float, Any] | None = None  # the layer's pixel and its unit, before either was put on it
        self._limits: dict[int, Limits] = {}  # of the channels that the layer's contrast isn't set for
        self._contrasted = 0
        self._data, self._shape = layer.data, full_resolution(layer).shape
        self.state = self._new_state(likely_time_axis(layer) if is_movie(layer) else 0, {}, {})

    @property
    def pixel_size(self) -> float | None:
        return self.given_pixel_size or self.file_pixel_size or layer_pixel_size(self.layer)

    @property
    def is_replaced(self) -> bool:
        """Whether the layer was given other data, which makes it another movie."""
        return self.layer.data is not self._data

    @property
    def is_unsaved(self) -> bool:
        return any(state.is_unsaved for state in self.layers)

    def grow(self, data: Any) -> None:
        """Give the layer its file's frames as they are now. It stays the same movie."""
        self._data, self._shape = data, data.shape
        self.layer.data = data

    def is_in(self, viewer: Viewer) -> bool:
        """Return whether the viewer still has the movie's layer, or any layer of its results."""
        return self.layer in viewer.layers or any(layers.any_in(viewer) for layers in self.layers.values())

    def name_of(self, state: ChannelState) -> str:
        chosen = [f"{axis_name(self.layer, axis, state.time_axis)} {index}" for axis, index in state.indices.items()]
        return ", ".join([self.layer.name, *chosen])

    def turn_to(self, time_axis: int, indices: dict[int, int]) -> None:
        """Make another channel, plane or position the chosen one. Indices that aren't given are 0."""
        indices = self._completed(time_axis, indices)
        known = [state for state in self.layers if (state.time_axis, state.indices) == (time_axis, indices)]
        part = {name: value for name, value in self.state.controls.items() if name in PART}
        self.state = known[0] if known else self._new_state(time_axis, indices, part)

    def match_contrast(self) -> None:
        """Give the chosen channel its own contrast limits, since channels are seldom equally bright."""
        layer, state = self.layer, self.state
        roles = axis_roles(layer, state.time_axis) if state.indices else {}
        channel = next((state.indices[axis] for axis, role in roles.items() if role == "channel"), 0)
        if channel != self._contrasted:
            self._limits[self._contrasted], self._contrasted = tuple(layer.contrast_limits), channel
            source = MovieSource.of(layer, state.time_axis, state.index_in(layer.ndim))
            layer.contrast_limits = self._limits.get(channel) or contrast_limits(source.stack)

    def calibrate(self, companions: Iterable[Shapes], units_in_use: Iterable[Any]) -> None:
        """Put the given pixel size on the layer, or else take it off again. Shapes drawn on it keep their place."""
        size, now = self.given_pixel_size or self.file_pixel_size, (pixel_width(self.layer), self.layer.units[-1])
        if size is None and self._own is None:
            return
        own = self._own or now
        self._own = None if size is None else own
        width, unit = own if size is None else _in_unit(size, [own[1], *units_in_use])
        for layer in (self.layer, *companions):
            _rescale(layer, width / now[0], None if unit == now[1] else unit)

    def _completed(self, time_axis: int, indices: dict[int, int]) -> dict[int, int]:
        sizes = self._shape[:-2] if is_movie(self.layer) else ()
        return {axis: indices.get(axis, 0) for axis, size in enumerate(sizes) if axis != time_axis and size > 1}

    def _new_state(self, time_axis: int, indices: dict[int, int], controls: dict[str, Any]) -> ChannelState:
        state = ChannelState(time_axis, self._completed(time_axis, indices), controls)
        self.layers[state] = ResultLayers()
        return state


def _in_unit(nanometres: float, units: list[Any]) -> tuple[float, Any]:
    """Return a length and its unit, which is the first of the units that is one of length, or else nm."""
    nm = type(units[0])("nm")
    unit = next((unit for unit in units if unit.is_compatible_with(nm)), nm)
    return (nanometres * nm).m_as(unit), unit


def _rescale(layer: Layer, factor: float, unit: Any) -> None:
    for name in ("scale", "translate"):
        *leading, y, x = getattr(layer, name)
        setattr(layer, name, (*leading, *(float(f"{value * factor:.12g}") for value in (y, x))))
    if unit is not None:
        layer.units = (*layer.units[:-2], unit, unit)


class OpenMovies:
    """A viewer's movies, and the chosen one."""

    _of_viewer: ClassVar[WeakKeyDictionary[Viewer, OpenMovies]] = WeakKeyDictionary()

    def __init__(self) -> None:
        self.movies: list[MovieLayer] = []
        self.chosen: MovieLayer | None = None
        self.changed = EventEmitter(type_name="changed")  # emitted when any channel's result changes

    @classmethod
    def of(cls, viewer: Viewer) -> OpenMovies:
        return cls._of_viewer.setdefault(viewer, cls())

    def update(self, viewer: Viewer, in_use: MovieLayer | None) -> list[MovieLayer]:
        """Follow the viewer's layers, and return the movies that are new."""

        def is_needed(movie: MovieLayer) -> bool:
            return not movie.is_replaced and (movie.is_in(viewer) or movie.is_unsaved or movie is in_use)

        self.movies = list(filter(is_needed, self.movies))
        known = [movie.layer for movie in self.movies]
        images = [layer for layer in viewer.layers if isinstance(layer, Image) and not is_result(layer)]
        new = [MovieLayer(layer) for layer in images if layer not in known]
        self.movies += new
        return new

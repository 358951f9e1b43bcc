"""Choosing the movie, and the part of it to use."""

from __future__ import annotations

from typing import Any

from magicgui import widgets
from napari.layers import Image, Shapes

from ...errors import InputError
from ...pipeline.source import origin
from ...settings import Settings
from ..layers import is_result
from ..placement import Placement
from ..session import Session
from ..source import (
    Source,
    axis_roles,
    check_movie,
    full_resolution,
    is_movie,
    layer_pixel_size,
    likely_time_axis,
    rectangle,
)
from ..widgets import column, combo
from .base import Panel, PsfChoice

WHOLE = "Whole frame, or as typed"
OF_ONE_MOVIE = ("frames", "rows", "columns", "pixel_size")


class DataPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.layer = combo("Movie", "The image layer whose molecules blink.", self._images)
        self.region = combo("Region", "Use the selected, or latest, rectangle of a Shapes layer.", self._regions)
        self.time_axis = combo("Time axis", "The layer's axis along which molecules blink.", self._leading_axes)
        self.indices: dict[int, Any] = {}
        self._on_screen: dict[int, int] = {}
        self._axes = column()
        self.psf = PsfChoice(session, "PSF", "Solve for the PSF, or apply one without a solve.", [("Recover it", "")])
        self.add(column(*map(self.form.__getitem__, OF_ONE_MOVIE), self.region, self.psf.box), self._axes)
        self._described: Image | None = None
        self._axis_names: list[str] | None = None
        self.layer.changed.connect(self._describe_layer)
        self.time_axis.changed.connect(self._list_axes)
        session.layers_changed.connect(self._list_layers)

    def request(self) -> tuple[Source, Settings, Placement]:
        """The chosen frames, with checked settings and their place in the viewer."""
        layer = check_movie(self.layer.value)
        self._describe_layer()
        time_axis = self.time_axis.value
        index = [self.indices[axis].value if axis in self.indices else 0 for axis in range(layer.ndim - 2)]
        values = self.form.values()
        if isinstance(self.region.value, Shapes):
            values |= rectangle(self.region.value, layer)
        values |= {role: index[axis] for axis, role in axis_roles(layer, time_axis).items()}
        values["pixel_size"] = values["pixel_size"] or layer_pixel_size(layer)
        settings = Settings(**values)
        index[time_axis], *corner = origin(settings)
        placement = Placement.of(layer, tuple(full_resolution(layer).shape), time_axis, (*index, *corner))
        return Source.of(layer, time_axis, index), settings, placement

    def show_settings(self, settings: Settings) -> None:
        """Take the choices of a saved report."""
        self.region.value = WHOLE
        self.psf.choose(settings.psf or "")
        roles = axis_roles(self.layer.value, self.time_axis.value) if is_movie(self.layer.value) else {}
        for axis, role in roles.items():
            index = getattr(settings, role) or 0
            if index > self.indices[axis].max:
                raise InputError(f"The report uses {role} {index}, which this layer doesn't have. Choose another.")
            self.indices[axis].value = index

    def _images(self, _: Any = None) -> list[tuple[str, Any]]:
        layers = self.session.viewer.layers
        return [(layer.name, layer) for layer in layers if isinstance(layer, Image) and not is_result(layer)]

    def _regions(self, _: Any = None) -> list[tuple[str, Any]]:
        shapes = [(layer.name, layer) for layer in self.session.viewer.layers if isinstance(layer, Shapes)]
        return [(WHOLE, WHOLE), *shapes]

    def _leading_axes(self, _: Any = None) -> list[tuple[str, int]]:
        layer = self.layer.value
        if not is_movie(layer):
            return []
        sizes = full_resolution(layer).shape[:-2]
        return [(f"{_axis_name(layer, axis)} ({size} long)", axis) for axis, size in enumerate(sizes)]

    def _list_layers(self) -> None:
        chosen, region = self.layer.value, self.region.value
        with self.layer.changed.blocked():
            for box, value in ((self.layer, chosen), (self.region, region)):
                box.reset_choices()
                if value in box.choices:  # a renamed layer is still the chosen one
                    box.value = value
            movies = list(filter(is_movie, self.layer.choices))
            if movies and not is_movie(self.layer.value):
                self.layer.value = movies[0]
        self._describe_layer()

    def _describe_layer(self) -> None:
        layer = self.layer.value
        size = layer_pixel_size(layer) if is_movie(layer) else None
        self.form["pixel_size"].native.setPlaceholderText(
            f"{size:g} (the layer's)" if size else "the file's, if it has one"
        )
        if layer is self._described and [name for name, _ in self._leading_axes()] == self._axis_names:
            return
        if self._described is not None and layer is not self._described:
            self.form.show(dict.fromkeys(OF_ONE_MOVIE))
        self._described, self._axis_names = layer, [name for name, _ in self._leading_axes()]
        with self.time_axis.changed.blocked():
            self.time_axis.reset_choices()
            if is_movie(layer):
                self.time_axis.value = likely_time_axis(layer)
        self._list_axes()

    def _list_axes(self) -> None:
        """A control for each further axis."""
        layer = self.layer.value
        self._axes.clear()
        self.indices = {}
        if not is_movie(layer) or layer.ndim == 3:
            return
        for axis, size in enumerate(full_resolution(layer).shape[:-2]):
            if axis != self.time_axis.value and size > 1:
                self.indices[axis] = widgets.SpinBox(
                    max=size - 1,
                    step=1,
                    label=f"{_axis_name(layer, axis)} (index)",
                    tooltip="Which one to use along this axis, counted from 0.",
                )
        self._axes.extend([self.time_axis, *self.indices.values()])
        self._on_screen = {}
        self.follow_sliders()

    def follow_sliders(self, _: object = None) -> None:
        """Choose the channel or plane that the user brings on screen."""
        layer, point = self._described, self.session.viewer.dims.point
        if layer is None or not self.indices or len(point) < layer.ndim:
            return
        shown = layer.world_to_data(point)
        for axis, box in self.indices.items():
            index = min(max(round(shown[axis]), 0), box.max)
            if self._on_screen.get(axis) != index:
                box.value = self._on_screen[axis] = index

    def chosen_indices(self) -> str:
        """The further axes in words, since their controls may be folded away."""
        return ", ".join(f"{_axis_name(self.layer.value, axis)} {box.value}" for axis, box in self.indices.items())


def _axis_name(layer: Image, axis: int) -> str:
    label = str(layer.axis_labels[axis])
    return label.capitalize() if label.isalpha() else f"Axis {axis}"

"""The "Measure and figure" widget."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from magicgui import widgets
from matplotlib.figure import Figure
from napari.layers import Shapes

from ..errors import InputError
from ..io.atomic import replacing
from ..io.saving.table import write_table
from ..io.saving.view_figure import write_view
from ..plots import Y_COLOUR
from ..table.measuring import Profile, section, within
from ..table.store import Table
from ..wording import plain_number
from .canvas import plane_on_screen, transformed, unit_of, view_of, visible_images
from .contents import DEPTH
from .layers import tracked_layer
from .plots import Plot
from .source import file_stem, layer_aspect, layer_pixel_size
from .tool import ToolWidget
from .widgets import Text, ValueTable, ask_to_save, page, row

NAME = "measurements"
HINT = "Draw a line across a structure for its profile, or a region to count its localisations."


class MeasureWidget(ToolWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.band = widgets.FloatSpinBox(
            value=300,
            min=1,
            max=1e5,
            step=50,
            tooltip="The profile is averaged over this width. It is in pixels where the image has no unit.",
        )
        self.band.native.setDecimals(0)
        self.band.native.setKeyboardTracking(False)
        self.band.changed.connect(lambda: self.guarded(self.measure))
        self.figures, self.hint = ValueTable(), Text(HINT)
        self.profile = Plot(170, "The profile of the top image along the line.")
        self.section = Plot(170, "The localisations along the line, from the side.")
        self._export = self.button("Export these localisations…", "Save the region's table.", self._save_region)
        self.region: tuple[Table, float] | None = None  # and its pixel size
        self._light_unit = "photon"  # of the region's table
        drawing = row(
            self.button("Line", "Drag a line on the canvas.", partial(self._draw, "add_line")),
            self.button(
                "Region",
                "Drag a rectangle on the canvas. Any other shape works too.",
                partial(self._draw, "add_rectangle"),
            ),
            self.button("Measure", "Measure the selected, or latest, shape on the image that shows.", self.measure),
        )
        figure = self.button(
            "Save figure…",
            "Save the current view at full resolution, with its scale and colour bars.",
            self._save_figure,
        )
        band = row(widgets.Label(value="Line width (nm)"), self.band)
        self.lay_out(
            drawing, band, figure, self.message, page(self.hint, self.figures, self._export, self.profile, self.section)
        )

    def links(self) -> list[tuple[Any, Any]]:
        return [(self.viewer.layers.events, self._follow)]

    def refresh(self, _: object = None) -> None:
        self._export.native.setHidden(self.region is None)

    def _follow(self, event: Any) -> None:
        if event.type == "data" and isinstance(event.sources[0], Shapes) and str(event.action) in ("added", "changed"):
            self.guarded(partial(self.measure, event.sources[0]))

    def _draw(self, mode: str) -> None:
        image = visible_images(self.viewer)[-1]
        if NAME not in self.viewer.layers:
            style = {"edge_color": "cyan", "face_color": "transparent", "edge_width": 2 / self.viewer.scene.camera.zoom}
            self.viewer.add_shapes(
                name=NAME, ndim=2, units=(self.viewer.layers.extent.units or image.units)[-2:], **style
            )
        shapes = self.viewer.layers[NAME]
        self.viewer.layers.move(self.viewer.layers.index(shapes), len(self.viewer.layers))
        shapes.visible, self.viewer.layers.selection.active, shapes.mode = True, shapes, mode

    def measure(self, shapes: Any = None) -> None:
        if shapes is None:
            shapes = next(
                (each for each in reversed(self.viewer.layers) if isinstance(each, Shapes) and len(each.data)), None
            )
        if shapes is None or not len(shapes.data):
            return
        which = max(shapes.selected_data, default=-1)
        vertices, kind = shapes.data[which][:, -2:], shapes.shape_type[which]
        if not np.ptp(vertices, axis=0).any():
            return
        self.hint.say("")
        self.region = None
        self.profile.plot(None)
        self.section.plot(None)
        if kind == "ellipse":
            turns = np.linspace(0, 2 * np.pi, 90)[:, None]
            vertices = (
                vertices.mean(axis=0)
                + (np.cos(turns) * (vertices[1] - vertices[0]) + np.sin(turns) * (vertices[3] - vertices[0])) / 2
            )
        self.figures.fill(
            self._along(shapes, vertices[[0, -1]]) if kind in ("line", "path") else self._inside(shapes, vertices)
        )
        self.refresh()

    def _table(self) -> tuple[Any, Table, float] | None:
        """Return the chosen movie's layer, its localisations and its pixel size, or None if it has no table."""
        movie = self.open_movies.chosen
        found = movie.state.localised if movie else None
        return (movie.layer, found.table, found.settings.pixel_size or 1) if movie and found else None

    def _along(self, shapes: Shapes, ends: np.ndarray) -> list[tuple[str, str]]:
        images = [
            each for each in visible_images(self.viewer) if getattr(tracked_layer(each.metadata), "role", "") != DEPTH
        ]
        image = (images or visible_images(self.viewer))[-1]
        size, own = layer_pixel_size(image), transformed(ends, shapes, image)
        if np.any(own.max(axis=0) < 0) or np.any(own.min(axis=0) > image.level_shapes[0][-2:]):
            raise InputError(f"The line lies outside {image.name}. Draw it on that, or show another image.")
        step, unit, name = size or 1, "nm" if size else "px", unit_of(image)
        profile = Profile.of(plane_on_screen(self.viewer, image), own, self.band.value / step, layer_aspect(image))
        self.profile.plot(partial(_draw, step * profile.along, profile.values, "-", f"Along the line ({unit})", name))
        self._show_section(shapes, ends)
        lengths = (
            ("Length", profile.along[-1]),
            ("FWHM of the peak", profile.fwhm),
            ("Between two peaks", profile.apart),
        )
        return [
            ("Image", image.name[:36]),
            *((text, f"{plain_number(value * step, 4)} {unit}") for text, value in lengths if value),
        ]

    def _show_section(self, shapes: Shapes, ends: np.ndarray) -> None:
        if (chosen := self._table()) is None:
            return
        layer, table, size = chosen
        if "z" in (table.dtype.names or ()):
            along, z = section(table, transformed(ends, shapes, layer), self.band.value / size).T
            self.section.plot(partial(_draw, size * along, z, ".", "Along the line (nm)", "z (nm)"))

    def _inside(self, shapes: Shapes, outline: np.ndarray) -> list[tuple[str, str]]:
        if (found := self._table()) is None:
            raise InputError("There are no localisations to count. Press Super-resolve, or open a table.")
        layer, table, size = found
        outline = transformed(outline, shapes, layer)
        y, x = outline.T
        area = abs(y @ np.roll(x, 1) - x @ np.roll(y, 1)) / 2 * (size / 1000) ** 2
        self.region = within(table, outline), size
        assert self.open_movies.chosen is not None and self.open_movies.chosen.state.localised is not None
        self._light_unit = self.open_movies.chosen.state.localised.light_unit
        count = len(self.region[0])
        return [
            ("Localisations", f"{count:,}"),
            ("Area", f"{plain_number(area, 3)} µm²"),
            ("Density", f"{count / max(area, 1e-9):,.0f} per µm²"),
        ]

    def _place(self, ending: str) -> tuple[Path, list[Path]]:
        """Return a name to suggest for a file, and the inputs that it must not replace."""
        movie = self.open_movies.chosen
        report = movie.state.report if movie else None
        folder = Path(report.movie or "").parent if report else Path()
        inputs: list[Path] = []
        for layer in self.viewer.layers:
            inputs += getattr(layer.data, "files", ())
            if layer.source.path:
                inputs.append(Path(layer.source.path))
            if tracked := tracked_layer(layer.metadata):
                inputs += tracked.content.inputs
        return folder / f"{file_stem(movie.layer.name if movie else '')}_{ending}", inputs

    def _save_region(self) -> None:
        assert self.region is not None
        suggestion, inputs = self._place("region.csv")
        if path := ask_to_save(self, "Save the region's localisations", suggestion, "ThunderSTORM table (*.csv)"):
            with replacing(path, inputs) as staged:
                write_table(staged, *self.region, light_unit=self._light_unit)
            self.message.say(f"Saved {path.name}.")

    def _save_figure(self) -> None:
        panes, size, aspect = view_of(self.viewer)
        suggestion, inputs = self._place("figure.png")
        if path := ask_to_save(self, "Save the view as a figure", suggestion, "Figure (*.png *.tif *.pdf)"):
            self.worker.start(
                lambda _: write_view(path, panes, size, inputs, aspect),
                lambda _: self.message.say(f"Saved {path.name}."),
            )


def _draw(x: np.ndarray, y: np.ndarray, style: str, across: str, up: str, figure: Figure) -> None:
    figure.add_axes((0.16, 0.2, 0.81, 0.75), xlabel=across, ylabel=up).plot(x, y, style, color=Y_COLOUR, markersize=2)

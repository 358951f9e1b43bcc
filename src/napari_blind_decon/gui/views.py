"""One-click views: which layers show, and whether each has a pane of its own."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from napari import Viewer
from napari.layers import Shapes
from qtpy.QtCore import QTimer

from .contents import BRIGHTNESS, CHANNELS, DEPTH, FISTA_FRAMES, FISTA_MEANS, LIVE
from .layers import LayerTarget, ResultLayers, is_result

AFTER_PAINTING_MS = 100
_hidden_by_panes: WeakSet[Any] = WeakSet()
# The movie that each viewer was last fitted to and that zoom, which tell whether the user has zoomed in since.
_fitted: WeakKeyDictionary[Viewer, tuple[Any, float]] = WeakKeyDictionary()
RAW = "raw"  # stands for the source layer


@dataclass(frozen=True)
class CanvasView:
    title: str
    needs: str  # the role without which there is nothing to see
    roles: tuple[str, ...]
    panes: bool


VIEWS = {
    "Live": CanvasView("The newest frame", LIVE[0], LIVE, True),
    "PSF": CanvasView(
        "PSF beside the movie", "PSF", (RAW, "PSF mosaic", "FISTA PSF", "second PSF", "PSF in focus", "PSF"), False
    ),
    "Frames": CanvasView("Raw and deconvolved", "deconvolved", (RAW, "sharp", "deconvolved"), True),
    "Averages": CanvasView("Time averages", "average", ("raw average", "sharp average", "average"), True),
    "FISTA": CanvasView("FISTA with both PSFs", FISTA_FRAMES[0], FISTA_FRAMES, True),
    "FISTA averages": CanvasView("FISTA's time averages", FISTA_MEANS[0], FISTA_MEANS, True),
    "Sharp": CanvasView("Sharp average", "sharp", ("raw average", "sharp average"), True),
    "Error map": CanvasView("Sharp average's error map", "sharp", ("error map", "sharp average"), True),
    "Time lapse": CanvasView("Sharp time lapse", "time lapse", (RAW, "time lapse"), True),
    "Molecules": CanvasView("Localisations on the frames", "molecules", ("molecules", RAW), False),
    "Super-resolved": CanvasView("Super-resolved image", "reconstruction", ("raw average", "reconstruction"), True),
    "Colours": CanvasView("Coloured by channel", CHANNELS[1], CHANNELS, False),
    "Depth": CanvasView("Coloured by z", DEPTH, (BRIGHTNESS, DEPTH), False),
}


def show_view(target: LayerTarget, layers: ResultLayers, *, fit: bool = True) -> None:
    """Show the channel's view, or its movie alone. The view's last layer is selected, for napari's own controls."""
    viewer, view = target.viewer, VIEWS.get(target.state.view)
    wanted = [target.source if role == RAW else layers.layer(role, viewer) for role in (view.roles if view else [RAW])]
    shown = [layer for layer in wanted if layer is not None and layer in viewer.layers]
    if shown:
        in_panes = view is not None and view.panes and len(shown) > 1
        _bring_sliders(target)
        show_layers(viewer, shown, in_panes, target.source, fit=fit, keep_zoom=target.state.view != "PSF")


def show_layers(
    viewer: Viewer, shown: list[Any], in_panes: bool, source: Any, *, fit: bool = True, keep_zoom: bool = False
) -> None:
    """Show these layers and hide the others. Shapes are hidden only by panes. The scale bar is the `source`'s."""
    camera, grid = (viewer.scene.camera.center, viewer.scene.camera.zoom), viewer.canvas.grid
    if any(layer.visible != (layer in shown) for layer in viewer.layers):
        _set(grid, "enabled", False)  # or each change would lay out the panes again
    for layer in viewer.layers:
        if layer not in shown:
            is_wanted = isinstance(layer, Shapes) and (layer.visible or layer in _hidden_by_panes)
            if is_wanted and in_panes:
                _hidden_by_panes.add(layer)
            else:
                _hidden_by_panes.discard(layer)
            _set(layer, "visible", is_wanted and not in_panes)
            _set(layer.name_overlay, "visible", False)
    if in_panes:
        _set(grid, "shape", _best_shape(len(shown), viewer.canvas.size, np.ptp(shown[-1].extent.world, axis=0)[-2:]))
        _set(grid, "stride", 1)
        _set(grid, "spacing", 4)
    for layer in shown:
        _set(layer, "visible", True)
        _set(layer.name_overlay, "visible", in_panes)
    _set(grid, "enabled", in_panes)
    # Beside a layer without units, napari would call nanometres pixels.
    is_true = viewer.layers.extent.units is not None or source.scale[-1] == 1
    _set(viewer.canvas.overlays.scale_bar, "visible", bool(is_true))
    if fit:
        _slide_onto(viewer, shown[-1])
        viewer.layers.selection.active = shown[-1]
        fitted_movie, fitted_zoom = _fitted.get(viewer, (None, 0.0))
        has_zoomed_in = fitted_movie == source.unique_id and camera[1] > 1.2 * fitted_zoom
        if not (keep_zoom and has_zoomed_in):
            camera = _framing(viewer, shown[-1:] if in_panes else shown) or camera
            _fitted[viewer] = source.unique_id, camera[1]
    viewer.scene.camera.center, viewer.scene.camera.zoom = camera
    if in_panes:  # napari fits the camera to new panes only after painting them, and doesn't paint them again
        QTimer.singleShot(AFTER_PAINTING_MS, partial(_repaint, viewer))


def _slide_onto(viewer: Viewer, layer: Any) -> None:
    """Move each slider that stands beyond the layer to its middle, or the layer's pane would be black."""
    for axis, (low, high) in enumerate(layer.extent.world.T[:-2], viewer.dims.ndim - layer.ndim):
        if not low <= viewer.dims.point[axis] <= high:
            viewer.dims.set_point(axis, (low + high) / 2)


def _repaint(viewer: Viewer) -> None:
    if viewer.layers:  # or else napari has closed
        viewer.scene.camera.zoom *= 1.0001


def end_views(viewer: Viewer) -> None:
    """Make way for a layer that the user has added. Their own layers stay as they are."""
    labelled = [layer for layer in viewer.layers if layer.name_overlay.visible]
    if any(map(is_result, labelled)):
        viewer.canvas.grid.enabled = False
        for layer in labelled:
            layer.name_overlay.visible = False
    for layer in filter(is_result, viewer.layers):
        _set(layer, "visible", False)


def _framing(viewer: Viewer, layers: list[Any]) -> tuple[Any, float] | None:
    """Return the camera's centre and zoom. napari's `fit_to_view` fails on layers with fewer axes than the viewer."""
    units = viewer.layers.extent.units
    corners = np.concatenate(
        [layer.extent.world[:, -2:] * ((1 * layer.units[-1]).m_as(units[-1]) if units else 1) for layer in layers]
    )
    low, high = np.nanmin(corners, axis=0), np.nanmax(corners, axis=0)
    if viewer.dims.ndisplay != 2 or not np.all(high > low):
        return None
    return (0, *(low + high) / 2), 0.93 * np.min(viewer.canvas.viewbox_size(viewer.layers) / (high - low))


def _set(target: Any, name: str, value: Any) -> None:
    if getattr(target, name) != value:  # each setting repaints
        setattr(target, name, value)


def _best_shape(panes: int, canvas: tuple[int, int], field: np.ndarray) -> tuple[int, int]:
    """Return the rows and columns in which the field shows largest. One row wins unless it is clearly smaller."""

    def scale(rows: int) -> float:
        room = np.divide(canvas, (rows, math.ceil(panes / rows)))
        return float(np.min(room / np.maximum(field, 1e-30))) * (1.2 if rows == 1 else 1)

    rows = max(range(1, panes + 1), key=scale)
    return rows, math.ceil(panes / rows)


def _bring_sliders(target: LayerTarget) -> None:
    """Move the sliders onto the channel that is to be shown."""
    dims, source, state = target.viewer.dims, target.source, target.state
    if dims.ndim < source.ndim:
        return
    if all(label.isalpha() for label in source.axis_labels):  # another movie's channels may share this one's slider
        _set(dims, "axis_labels", ("–",) * (dims.ndim - source.ndim) + tuple(source.axis_labels))
    index = (*state.index_in(source.ndim), 0, 0)
    place, axes = source.data_to_world(index), [axis - source.ndim for axis in state.indices]
    point = {axis: place[axis] for axis in axes}
    if moved := {dims.ndim + axis: value for axis, value in point.items() if dims.point[axis] != value}:
        dims.set_point(list(moved), list(moved.values()))

"""Reading what the canvas shows, at each layer's full resolution."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from ..errors import InputError
from ..io.saving.view_figure import Shown
from .contents import BRIGHTNESS, CHANNELS, DEPTH
from .layers import tracked_layer
from .source import full_resolution, layer_aspect, layer_pixel_size

LARGEST_SIDE = 8192
UNITS = dict.fromkeys(("reconstruction", BRIGHTNESS, *CHANNELS), "localisations per pixel") | {DEPTH: "z (nm)"}


def visible_images(viewer: Viewer) -> list[Image]:
    """Return the grey image layers that show, from the bottom up."""
    if viewer.dims.ndisplay != 2 or tuple(viewer.dims.displayed) != (viewer.dims.ndim - 2, viewer.dims.ndim - 1):
        raise InputError("This needs the xy view. Go back to 2D, with y and x on screen.")
    images = [layer for layer in viewer.layers if isinstance(layer, Image) and layer.visible and not layer.rgb]
    if not images:
        raise InputError("No image is showing. Choose a view under Show.")
    return images


def plane_on_screen(viewer: Viewer, layer: Image) -> np.ndarray:
    index = np.round(layer.world_to_data(viewer.dims.point)[:-2]).astype(int)
    return np.asarray(full_resolution(layer)[tuple(np.clip(index, 0, layer.level_shapes[0][:-2] - 1).tolist())])


def transformed(places: np.ndarray, source: Any, target: Any) -> np.ndarray:
    """Return places that are given as (y, x) in the source layer's pixels, in the target layer's."""
    probes = [(*[0] * (source.ndim - 2), *place) for place in ((0, 0), (1, 0), (0, 1))]
    world = np.array([source.data_to_world(probe)[-2:] for probe in probes])
    if source.units[-1].is_compatible_with(target.units[-1]):
        world *= (1 * source.units[-1]).m_as(target.units[-1])
    lead = target.data_to_world(np.zeros(target.ndim))[:-2]
    corner, *steps = (np.array(target.world_to_data((*lead, *place))[-2:]) for place in world)
    return corner + places[..., -2:] @ (np.array(steps) - corner)


def unit_of(layer: Image) -> str:
    tracked = tracked_layer(layer.metadata)
    role = tracked.role if tracked else ""
    return "share of the light" if "PSF" in role else UNITS.get(role, "counts")


def corners_on_screen(viewer: Viewer, layer: Any) -> np.ndarray:
    """Return the (y, x) of a pane's four corners, in a layer's pixels."""
    units = viewer.layers.extent.units
    half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / viewer.scene.camera.zoom / 2
    world = np.array(viewer.scene.camera.center[-2:]) + half * [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    if units and units[-1].is_compatible_with(layer.units[-1]):
        world *= (1 * units[-1]).m_as(layer.units[-1])
    lead = layer.data_to_world(np.zeros(layer.ndim))[:-2]
    return np.array([layer.world_to_data((*lead, *corner))[-2:] for corner in world])


def view_of(viewer: Viewer) -> tuple[list[list[Shown]], float | None, float]:
    """Return each pane's images on the grid of the finest, the width of its pixels in nm, and their aspect."""
    images = visible_images(viewer)
    finest = min(images, key=lambda layer: layer_pixel_size(layer) or abs(layer.scale[-1]))
    seen = corners_on_screen(viewer, finest)
    filled = np.vstack(
        [transformed(np.array([[0, 0], layer.level_shapes[0][-2:]]) - 0.5, layer, finest) for layer in images]
    )
    low = np.ceil(np.maximum(seen.min(axis=0), filled.min(axis=0))).astype(int)
    shape = np.floor(np.minimum(seen.max(axis=0), filled.max(axis=0))).astype(int) + 1 - low
    if shape.min() < 2 or shape.max() > LARGEST_SIDE:
        raise InputError(f"The canvas must show 2 to {LARGEST_SIDE} pixels a side of an image. Pan or zoom.")
    grid, shown = np.moveaxis(np.indices(shape, np.float32), 0, -1) + low, []
    for layer in images:
        plane, places = (
            plane_on_screen(viewer, layer),
            np.floor(transformed(grid, finest, layer) + 0.5).astype(np.int32),
        )
        inside = np.clip(places, 0, np.array(plane.shape) - 1)
        values = np.where((inside == places).all(axis=-1), plane[inside[..., 0], inside[..., 1]], np.nan)
        colours = layer.colormap.map(np.linspace(0, 1, 256))[:, :3]
        shown.append(Shown(values, tuple(layer.contrast_limits), layer.gamma, colours, layer.blending, unit_of(layer)))
    panes = [[each] for each in shown] if viewer.canvas.grid.enabled else [shown]
    return panes, layer_pixel_size(finest), layer_aspect(finest)

"""A restored picture as napari's layers, with its calibration and its channels' names and colours."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from napari.utils.colormaps import Colormap
from napari.utils.transforms import CompositeAffine

from ...io.legend import Colour
from ...io.saving.restored import PictureLayout
from ..layers import MARK
from ..movies import MovieLayer, OpenMovies
from ..reader import without_markup
from ..source import layer_pixel_size
from .work import RestoreAnswer


def calibrate(viewer: Viewer, source: Image, layout: PictureLayout) -> None:
    """Put the voxel size and the time step on the picture's layer, since the result must lie on it."""
    others = [layer for layer in viewer.layers if layer is not source and not is_made_from(layer, source)]
    own_size = layer_pixel_size(source)
    if layout.pixel_size_nm and not np.isclose(layout.pixel_size_nm, own_size or 0):
        known = [movie for movie in OpenMovies.of(viewer).movies if movie.layer is source]
        movie = known[0] if known else MovieLayer(source)
        movie.given_pixel_size = layout.pixel_size_nm
        movie.calibrate([], [layer.units[-1] for layer in others])
    unit_type = type(source.units[-1])
    for letter, step, unit in (("Z", layout.z_step_nm, "nm"), ("T", layout.legend.time_step_s, "s")):
        if step is None or letter not in layout.axes:
            continue
        axis, quantity = layout.axes.index(letter) - source.ndim, step * unit_type(unit)
        # Where layers that share a slider disagree on its kind of unit, napari drops all units, also the scale bar's.
        if all(quantity.is_compatible_with(layer.units[axis]) for layer in others if layer.ndim >= -axis):
            _set_step(source, axis, quantity)


def _set_step(layer: Image, axis: int, step: Any) -> None:
    scale, translate, units = list(layer.scale), list(layer.translate), list(layer.units)
    if not step.is_compatible_with(units[axis]):
        units[axis] = step.units
    factor = step.m_as(units[axis]) / abs(scale[axis])
    if not np.isclose(factor, 1) or units[axis] != layer.units[axis]:
        scale[axis] *= factor
        translate[axis] *= factor
        layer.scale, layer.translate, layer.units = scale, translate, units


def is_made_from(layer: Any, source: Image) -> bool:
    """Return whether the layer is a preview or a result of that picture."""
    return layer.metadata.get(MARK) in (f"preview of {source.unique_id}", f"restored of {source.unique_id}")


def add_layers(viewer: Viewer, source: Image, answer: RestoreAnswer, role: str) -> dict[str, Image]:
    """Add one layer, or one for each channel where the file names or colours them. They are returned by name."""
    image, layout, layers = answer.restoration.image, answer.job.layout, {}
    legend, corner, channels = layout.legend, answer.corner, answer.job.part["C"]
    is_split = len(channels) > 1 and bool(legend.names or legend.colours)
    for n in range(len(channels) if is_split else 1):
        data, colormap = image, source.colormap
        label = without_markup(legend.names[n]) if legend.names else ""
        if is_split:  # it shows wherever the picture's own slider for the channel stands
            data = np.broadcast_to(image[(slice(None),) * layout.axes.index("C") + (slice(n, n + 1),)], image.shape)
        is_one_of_several = is_split or answer.request.settings.channel is not None
        if is_one_of_several and (not label or legend.names.count(legend.names[n]) > 1):
            label = f"{label} channel {channels[n]}".strip()
        if legend.colours and (is_split or colormap.name == "gray"):  # or else the user has chosen one
            colormap = _colormap(legend.colours[n])
        layers[" ".join(filter(None, (role, label, f"[{source.name}]")))] = viewer.add_image(
            data,
            contrast_limits=answer.limits[n if is_split else answer.shown_channel],
            colormap=colormap,
            blending="additive" if is_split else "translucent",
            metadata={MARK: f"{role} of {source.unique_id}"},
            rgb=False,
            multiscale=False,
            **_geometry(source, corner),
        )
    return layers


def _colormap(colour: Colour) -> Colormap:
    return Colormap([(0, 0, 0), np.divide(colour, 255)], name=f"#{bytes(colour).hex()}")


def _geometry(source: Image, corner: list[int]) -> dict[str, Any]:
    """Return the options of a layer that begins at that index of the source."""
    own = {name: getattr(source, name) for name in ("scale", "rotate", "shear", "units", "axis_labels")}
    to_physical = CompositeAffine(
        source.scale, source.translate, rotate=source.rotate, shear=source.shear, ndim=source.ndim
    )
    return {**own, "translate": to_physical(corner), "affine": source.affine.affine_matrix}

"""A restored picture as napari's layers, with its calibration and its channels' names and colours."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from napari.utils.colormaps import Colormap
from napari.utils.transforms import CompositeAffine

from ..deconvolution.restore.export import with_shape
from ..io.legend import Colour
from ..io.saving.restored import PictureLayout
from .contents import GAP, PSF_STYLE
from .layers import MARK
from .movies import MovieLayer
from .picture_work import RestoreAnswer
from .reader import without_markup
from .source import layer_pixel_size
from .views import show_layers

BEFORE_AND_AFTER, BESIDE_PSF = "Before and after", "PSF beside the picture"


def replace_layers(viewer: Viewer, movie: MovieLayer, answer: RestoreAnswer) -> None:
    """Add an answer's layers, and remove those that it outdates. A layer that the user renamed is theirs, and stays."""
    source, is_preview = movie.layer, answer.request.is_preview
    earlier = [each for each in viewer.layers if _role_of(each, source) and each.name.endswith(f"[{source.name}]")]
    index = source.world_to_data(viewer.dims.point) if source in viewer.layers else ()
    _calibrate(viewer, movie, answer.job.layout)
    layers = {} if is_preview else _add_psf(viewer, source, answer)
    layers |= _add_results(viewer, source, answer, "preview" if is_preview else "restored")
    for each in earlier:
        is_covered = not is_preview and (answer.request.settings.channel is None or each.name in layers)
        if is_covered or _role_of(each, source) == "preview":
            viewer.layers.remove(each)
    for name, layer in layers.items():
        layer.name = name
    movie.picture.layers = list(layers.values())
    if source in viewer.layers:  # a new z step would leave the slider on another plane
        viewer.dims.set_point(range(-source.ndim, 0), source.data_to_world(index))


def show_picture(viewer: Viewer, movie: MovieLayer, *, fit: bool) -> None:
    """Show the picture's view, or the picture alone."""
    source, view = movie.layer, movie.picture.view
    roles = {BEFORE_AND_AFTER: ("preview", "restored"), BESIDE_PSF: ("PSF",)}.get(view, ())
    made = [layer for layer in movie.picture.layers if _role_of(layer, source) in roles and layer in viewer.layers]
    if source in viewer.layers:
        show_layers(viewer, [source, *made], view == BEFORE_AND_AFTER and bool(made), source, fit=fit)
        if view == BESIDE_PSF and made and (answer := movie.picture.answer) and "Z" in answer.job.layout.axes:
            axis = answer.job.layout.axes.index("Z") - source.ndim
            viewer.dims.set_point(axis, made[0].data_to_world(np.array(made[0].data.shape) // 2)[axis])


def _calibrate(viewer: Viewer, movie: MovieLayer, layout: PictureLayout) -> None:
    """Put the voxel size and the time step on the picture's layer, since the result must lie on it."""
    source = movie.layer
    others = [layer for layer in viewer.layers if layer is not source and not _role_of(layer, source)]
    if layout.pixel_size_nm and not np.isclose(layout.pixel_size_nm, layer_pixel_size(source) or 0):
        movie.file_pixel_size = layout.pixel_size_nm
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


def _role_of(layer: Any, source: Image) -> str:
    """Return whether the layer is that picture's "preview", "restored" one or "PSF", or else nothing."""
    role, _, whose = str(layer.metadata.get(MARK, "")).partition(" of ")
    return role if whose == str(source.unique_id) else ""


def _add_psf(viewer: Viewer, source: Image, answer: RestoreAnswer) -> dict[str, Image]:
    """Add each channel's PSF to the left of the picture, with its focus in the stack's middle plane."""
    layout, psfs, corner = answer.job.layout, answer.restoration.psfs, answer.corner
    side = max(psf.shape[-1] for psf in psfs.values())
    volume = len(answer.job.part["Z"]), side, side
    images = np.array([with_shape(psfs.get(n, np.zeros((1, 1, 1))), volume) for n in answer.job.part["C"]])
    if "C" in layout.axes and "Z" in layout.axes[: layout.axes.index("C")]:
        images = images.swapaxes(0, 1)
    shape = (*layout.shape[:-2], side, side)
    own = [length if letter in "CZYX" else 1 for letter, length in zip(layout.axes, shape, strict=True)]
    layer = viewer.add_image(
        np.broadcast_to(images.reshape(own), shape),
        contrast_limits=(0, float(images.max())),
        metadata={MARK: f"PSF of {source.unique_id}"},
        rgb=False,
        multiscale=False,
        **PSF_STYLE,
        **_geometry(source, [*corner[:-1], corner[-1] - GAP - side]),
    )
    return {f"PSF [{source.name}]": layer}


def _add_results(viewer: Viewer, source: Image, answer: RestoreAnswer, role: str) -> dict[str, Image]:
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

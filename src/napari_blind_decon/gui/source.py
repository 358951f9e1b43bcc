"""Reading what the user chose from napari's layers."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Shapes

from ..errors import InputError
from ..io.reading.picture import Picture, open_picture
from ..io.reading.pixel_size import aspect_of, in_nanometres, length_in_nanometres
from ..io.reading.psf import on_square_pixels
from ..io.reading.reader import CHOICES
from ..io.reading.recording import Recording
from ..model.given import GivenPsf
from ..preprocess.blinking import are_planes
from ..progress import Progress
from ..stack import ArrayStack, LazyStack, check_square
from .grid import StackGrid

_TIME_LABELS = ("t", "time", "frame", "frames")
_LETTERS = dict.fromkeys(_TIME_LABELS, "T") | {"z": "Z", "plane": "Z", "c": "C", "channel": "C", "position": "P"}
STILL = "napari-blind-decon still"  # in the metadata of a layer whose file is a picture or a z-stack
CAMERA = "napari-blind-decon camera"  # and of the sample whose file a simulated camera writes
SERIES = "napari-blind-decon series"  # also in the metadata: which of its file's unlike positions it is


def full_resolution(layer: Image) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def without_repeats(data: Any) -> Any:
    """Return the data with only one copy of an image that a layer repeats for every frame."""
    repeats = [stride == 0 for stride in data.strides] if isinstance(data, np.ndarray) else []
    return data[tuple(slice(1 if repeat else None) for repeat in repeats)] if any(repeats) else data


def is_movie(layer: Image | None) -> bool:
    return layer is not None and not layer.rgb and layer.ndim >= 3


def is_still(layer: Image) -> bool:
    """Return whether a layer is a picture, or says that it is a z-stack and doesn't blink."""
    labels, data = [str(label).lower() for label in layer.axis_labels], full_resolution(layer)
    is_stack = STILL in layer.metadata or ("z" in labels and not set(labels) & set(_TIME_LABELS))
    if layer.rgb or layer.ndim == 2 or not is_stack:
        return not layer.rgb and layer.ndim == 2
    along = labels.index("z") if "z" in labels[:-2] else int(np.argmax(data.shape[:-2]))

    def read(z: int, rows: slice, columns: slice) -> np.ndarray:
        return np.asarray(data[tuple(z * (axis == along) for axis in range(layer.ndim - 2))])[rows, columns]

    try:
        return are_planes(read, (data.shape[along], *data.shape[-2:]))
    except InputError:  # a plane can't be read, which Run will say
        return True


def check_movie(layer: Image | None) -> Image:
    if layer is None:
        raise InputError("There is no image layer. Open a movie first, or try File ▸ Open Sample.")
    if layer.rgb:
        raise InputError(
            f"'{layer.name}' is a colour (RGB) layer. Open its file with Open movie…, which splits the colours."
        )
    if layer.ndim < 3:
        raise InputError(
            f"'{layer.name}' is a single 2D image, but the PSF comes from how molecules blink between frames. "
            "Choose a movie."
        )
    return layer


def axis_name(layer: Image, axis: int, time_axis: int | None = None) -> str:
    """Return an axis' label, or else its role beside that time axis, or else its number."""
    label = str(layer.axis_labels[axis])
    role = None if time_axis is None else axis_roles(layer, time_axis).get(axis)
    return label if label.isalpha() else role or f"axis {axis}"


def likely_time_axis(layer: Image) -> int:
    labels = [str(label).lower() for label in layer.axis_labels[:-2]]
    named = [axis for axis, label in enumerate(labels) if label in _TIME_LABELS]
    return named[0] if named else int(np.argmax(full_resolution(layer).shape[:-2]))


def axis_roles(layer: Image, time_axis: int) -> dict[int, str]:
    """Return the setting that chooses along each other axis. Unlabelled axes have their channels innermost."""
    shape = full_resolution(layer).shape
    axes = [axis for axis in range(layer.ndim - 2) if axis != time_axis and shape[axis] > 1]
    roles = {axis: layer.axis_labels[axis] for axis in axes if layer.axis_labels[axis] in CHOICES}
    free = [role for role in CHOICES[::-1] if role not in roles.values()]
    return roles | dict(zip([axis for axis in axes[::-1] if axis not in roles], free, strict=False))


def pixel_width(layer: Image) -> float:
    """Return a pixel's width in the layer's own unit."""
    return float(abs(layer.scale[-1]) * np.linalg.norm(layer.affine.linear_matrix[:, -1]))


def layer_pixel_size(layer: Image) -> float | None:
    """Return a pixel's width in nm, or None if the layer's scale has no unit of length."""
    return in_nanometres(pixel_width(layer), str(layer.units[-1]))


def layer_aspect(layer: Image) -> float:
    """Return a pixel's height over its width, by the layer's scale."""
    height, width = np.abs(layer.scale[-2:]).tolist()
    along_y, along_x = layer.units[-2:]
    if along_y.is_compatible_with(along_x):
        height = (height * along_y).m_as(along_x)
    return aspect_of(width, height)


def layer_psf(layer: Image) -> GivenPsf:
    if layer.rgb:
        raise InputError(f"'{layer.name}' is a colour (RGB) layer, but a PSF is grey. Choose another.")
    images = on_square_pixels(without_repeats(full_resolution(layer)), layer_aspect(layer))
    return GivenPsf.of_array(images, layer_pixel_size(layer))


def rectangle(shapes: Shapes, layer: Image) -> dict[str, tuple[int, int]]:
    """Return the rows and columns of the layer under the selected shape, or else the latest one."""
    if not len(shapes.data):
        raise InputError(
            f"The Shapes layer '{shapes.name}' is empty. Draw a rectangle on it, or choose the whole frame."
        )
    vertices = shapes.data[max(shapes.selected_data, default=-1)]
    corners = []
    for vertex in vertices:
        world = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        world[-2:] = shapes.data_to_world(vertex)[-2:]
        for axis in (-2, -1):
            if shapes.units[axis] != layer.units[axis] and shapes.units[axis].is_compatible_with(layer.units[axis]):
                world[axis] = (world[axis] * shapes.units[axis]).to(layer.units[axis]).magnitude
        corners.append(np.round(layer.world_to_data(world)[-2:], 6))
    size = full_resolution(layer).shape[-2:]
    low = np.clip(np.ceil(np.min(corners, axis=0)), 0, size).astype(int).tolist()
    high = np.clip(np.floor(np.max(corners, axis=0)) + 1, 0, size).astype(int).tolist()
    if low[0] >= high[0] or low[1] >= high[1]:
        raise InputError(f"The shape on '{shapes.name}' doesn't cover any of '{layer.name}'. Draw it on the movie.")
    return {"rows": (low[0], high[0]), "columns": (low[1], high[1])}


@dataclass(frozen=True)
class MovieSource:
    """A layer's frames, safe to use in the worker whatever happens to the layer."""

    stack: LazyStack
    file: Path | None
    pixel_aspect: float = 1.0  # by the layer's scale
    pixel_size_nm: float | None = None
    data: Any = None  # the layer's, where our own reader made that
    others: tuple[int, ...] = ()  # the index in it

    @classmethod
    def of(cls, layer: Image, time_axis: int, index: list[int]) -> MovieSource:
        """Return a layer's frames at `index`, which has an entry for each axis before y and x. Time's is ignored."""
        data, others = full_resolution(layer), tuple(i for axis, i in enumerate(index) if axis != time_axis)
        pixel = layer_aspect(layer), layer_pixel_size(layer)
        if isinstance(data, LazyStack):
            return cls(data, None, *pixel, data)
        if isinstance(data, StackGrid) and data.time_axis == time_axis:
            return cls(data.stacks[others], None, *pixel, data, others)
        key: Any = (*others[:time_axis], slice(None), *others[time_axis:], slice(None), slice(None))
        return cls(ArrayStack(data, key), Path(layer.source.path) if layer.source.path else None, *pixel)

    def within(self, data: Any) -> MovieSource:
        """Return the same channel of the layer's data, now that its file has grown."""
        return replace(self, stack=data.stacks[self.others] if isinstance(data, StackGrid) else data, data=data)

    def with_file_facts(self, progress: Progress) -> LazyStack:
        """Return the frames with the pixel size that another reader dropped, and their file safe from exports."""
        check_square(self.pixel_aspect, self.pixel_size_nm)
        if self.file is not None and self.file.exists():
            self.stack.path, self.stack.files = self.file, (self.file,)
            try:
                recording = Recording(self.file, progress)
                movie = recording.first_movie()
            except InputError:
                return self.stack
            if movie.shape[1:] == self.stack.shape[1:]:
                self.stack.pixel_size_nm, self.stack.files = movie.pixel_size_nm, movie.files
                self.stack.pixel_aspect = movie.pixel_aspect
                self.stack.facts = {} if recording.choices else movie.facts
                if len(movie) != len(self.stack) and not recording.choices:
                    self.stack.notices = (
                        f"The layer has {len(self.stack)} frames, but its file has {len(movie)}. Try Open movie….",
                    )
        return self.stack


@dataclass(frozen=True)
class PictureSource:
    """A layer as an ordinary picture, safe to use in the worker whatever happens to the layer."""

    picture: Picture
    roles: tuple[str, ...]

    @classmethod
    def of(cls, layer: Image) -> PictureSource:
        data, labels = full_resolution(layer), [str(label).lower() for label in layer.axis_labels[:-2]]
        steps = [_z_step(layer, axis, label) for axis, label in enumerate(labels)]
        axes = "".join(_LETTERS.get(label, "Z" if step else "Q") for label, step in zip(labels, steps, strict=True))
        facts = {"z_step": step} if "Z" in axes and (step := steps[axes.index("Z")]) else {}
        lazy = data.stacks.flat[0] if isinstance(data, StackGrid) else data if isinstance(data, LazyStack) else None
        path = layer.source.path if lazy is None else lazy.path
        facts = facts if lazy is None else {**lazy.facts, **facts}
        picture = Picture(data, axes + "YX", data.shape, layer_pixel_size(layer), (facts,), path=path and Path(path))
        picture = replace(picture, series=layer.metadata.get(SERIES))
        return cls(picture, () if lazy is None else ("time", *labels[1:]))

    def with_file_facts(self, progress: Progress) -> Picture:
        picture = self.picture
        if picture.path is None or not picture.path.exists():
            return picture
        try:
            described = picture.described_by(open_picture(picture.path, progress, picture.series), self.roles)
        except InputError:
            if self.roles:  # our own reader filled the gaps with black
                raise
            return replace(picture, files=(picture.path,))
        if self.roles:
            return described
        axes = "".join(own if own != "Q" else its for own, its in zip(picture.axes, described.axes, strict=True))
        return replace(described, axes=axes, facts=tuple({**each, **picture.facts[0]} for each in described.facts))


def _z_step(layer: Image, axis: int, label: str) -> float | None:
    """Return an axis' step in nm. A step of 1 µm is napari's default scale, unless the axis is labelled as z."""
    step = abs(float(layer.scale[axis])), str(layer.units[axis])
    if _LETTERS.get(label) == "Z" and length_in_nanometres(*step) == 1000:
        return 1000.0
    return in_nanometres(*step)


def file_stem(name: str) -> str:
    """Return a layer's name, made fit for a file."""
    return re.sub(r"[^\w.+-]+", "_", name).strip("_.") or "movie"

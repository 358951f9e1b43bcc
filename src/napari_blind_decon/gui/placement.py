"""Where a result belongs in the viewer: on the part of the source layer that it came from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.transforms import CompositeAffine

from ..stack import LazyStack
from .grid import StackGrid
from .source import full_resolution


@dataclass(frozen=True)
class Placement:
    """A layer's place, counted in the source's pixels, so that it can follow a change of their size."""

    time_axis: int
    start: tuple[float, ...]  # the source's index of the result's first element
    still: bool = False  # one image, which shows at every time but only on its own channel
    zoom: float = 1  # so many times finer, with the same outer edges
    stride: int = 1  # each frame stands for so many of the source's

    def at(self, corner: Any, zoom: float = 1) -> Placement:
        """Return the place of an image that begins at that row and column of the whole source."""
        start = [0 if axis == self.time_axis else index for axis, index in enumerate(self.start[:-2])]
        return Placement(self.time_axis, (*start, *corner), True, zoom)

    def image(self, zoom: float = 1) -> Placement:
        """Return the place of an image of the chosen rows and columns."""
        return self.at(self.start[-2:], zoom)

    def embedded(self, data: np.ndarray | LazyStack, source: Image) -> Any:
        """Return an image, or frames, with the axes that `options` describes."""
        ones = (1,) * (len(self.start) - 3)
        if isinstance(data, LazyStack):
            return StackGrid([data], ones, self.time_axis) if ones else data
        if self.time_axis == 0:  # napari itself repeats a layer along the first axes that it lacks
            return data.reshape(ones + data.shape)
        length = full_resolution(source).shape[self.time_axis]
        return np.broadcast_to(data, (*ones[: self.time_axis], length, *ones[self.time_axis :], *data.shape))

    def points(self, rows: np.ndarray) -> np.ndarray:
        """Return the localisations' coordinates in the whole source's pixels."""
        points = np.tile(np.array(self.start, float), (len(rows), 1))
        points[:, self.time_axis], points[:, -2], points[:, -1] = rows["frame"], rows["y"], rows["x"]
        return points

    def options(self, source: Image) -> dict[str, Any]:
        """Return the layer's geometry, for that of the source as it is now."""
        parts = (source.scale, source.translate, source.rotate, source.shear, source.affine.affine_matrix)
        scale, translate, rotate, shear, affine = (np.array(part, float) for part in parts)
        start = np.array(self.start, float)
        start[-2:] += 0.5 / self.zoom - 0.5
        start[self.time_axis] += (self.stride - 1) / 2
        corner = CompositeAffine(scale, translate, rotate=rotate, shear=shear, ndim=len(start))(start)
        scale[-2:] /= self.zoom
        scale[self.time_axis] *= self.stride
        dropped = int(self.still and self.time_axis == 0)
        kept = slice(dropped, None)
        return {
            "scale": scale[kept],
            "translate": corner[kept],
            "rotate": rotate[kept, kept],
            "shear": shear[kept, kept] if shear.ndim == 2 else shear[dropped * (len(start) - 1) :],
            "affine": affine[kept, kept],
            "units": tuple(source.units)[kept],
            "axis_labels": tuple(source.axis_labels)[kept],
        }

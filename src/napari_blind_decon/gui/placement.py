"""Where a result belongs in the viewer: on the part of the source layer that it came from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.transforms import CompositeAffine

from ..stack import LazyStack
from .grid import StackGrid


@dataclass(frozen=True)
class Placement:
    """A copy of the source's geometry, so that the layer itself may be deleted."""

    name: str
    source_id: Any
    shape: tuple[int, ...]
    time_axis: int
    start: tuple[int, ...]  # the source's index of the result's first element
    scale: np.ndarray
    translate: np.ndarray
    rotate: np.ndarray
    shear: np.ndarray
    affine: np.ndarray
    units: tuple[Any, ...]
    axis_labels: tuple[str, ...]

    @classmethod
    def of(cls, layer: Image, shape: tuple[int, ...], time_axis: int, start: tuple[int, ...]) -> Placement:
        geometry = (layer.scale, layer.translate, layer.rotate, layer.shear, layer.affine.affine_matrix)
        scale, translate, rotate, shear, affine = (np.array(part, float) for part in geometry)
        labels = tuple(layer.units), tuple(layer.axis_labels)
        return cls(
            layer.name, layer.unique_id, shape, time_axis, start, scale, translate, rotate, shear, affine, *labels
        )

    def embedded(self, frames: LazyStack) -> Any:
        """The frames with the source's number of axes."""
        return frames if len(self.shape) == 3 else StackGrid([frames], (1,) * (len(self.shape) - 3), self.time_axis)

    def points(self, molecules: np.ndarray) -> np.ndarray:
        """Coordinates in the source's own pixels."""
        points = np.tile(np.array(self.start, float), (len(molecules), 1))
        points[:, self.time_axis], points[:, -2], points[:, -1] = molecules["frame"], molecules["y"], molecules["x"]
        return points

    def options(
        self, *, flat: bool, offset: tuple[float, float] = (0, 0), zoom: float = 1, whole: bool = False
    ) -> dict[str, Any]:
        """Layer options for a result `offset` px from the chosen part, or from the `whole` source.

        A `flat` one is 2D, and shows at every time. One `zoom` times finer has the same outer edges.
        """
        start = np.zeros(len(self.shape)) if whole else np.array(self.start, float)
        start[-2:] += np.add(offset, 0.5 / zoom - 0.5)
        to_physical = CompositeAffine(self.scale, self.translate, rotate=self.rotate, shear=self.shear, ndim=len(start))
        kept = slice(-2 if flat else 0, None)
        shear = self.shear[kept, kept] if self.shear.ndim == 2 else self.shear[-1:] if flat else self.shear
        return {
            "scale": self.scale[kept] / zoom,
            "translate": to_physical(start)[kept],
            "rotate": self.rotate[kept, kept],
            "shear": shear,
            "affine": self.affine[-3:, -3:] if flat else self.affine,
            "units": self.units[kept],
            "axis_labels": self.axis_labels[kept],
        }

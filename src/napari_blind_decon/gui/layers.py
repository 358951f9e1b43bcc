"""The layers that show a result. The user's own layers are never touched."""

from __future__ import annotations

import gc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer

from ..pipeline.comparison import Comparison
from ..pipeline.localize import Localization
from ..pipeline.result import Result
from .placement import Placement
from .reader import contrast_limits

MARK = "napari-blind-decon"  # key in the metadata of every layer made here
GAP = 3  # px between things shown side by side
MOST_POINTS = 500_000  # napari searches all points at each step of the slider
BLIND_LAYERS = ("average", "deconvolved", "PSF")
FISTA_LAYERS = ("FISTA average", "FISTA", "FISTA PSF")
PSF_STYLE: dict[str, Any] = {"colormap": "magma", "gamma": 0.6}
Step = Callable[[], object]


@dataclass(frozen=True)
class Pictures:
    """What the worker prepares for a stack's layers, so that the GUI thread computes nothing slow."""

    mean: np.ndarray
    frame_limits: tuple[float, float]
    mean_limits: tuple[float, float]

    @classmethod
    def of(cls, frames: Any, mean: np.ndarray) -> Pictures:
        return cls(mean, contrast_limits(frames, from_zero=True), contrast_limits(mean, from_zero=True))


def is_result(layer: Any) -> bool:
    return MARK in layer.metadata


class ResultLayers:
    """The layers of one run, by role. Any of them may have been renamed or deleted."""

    def __init__(self, viewer: Viewer, placement: Placement, pictures: Pictures) -> None:
        self._viewer, self._placement, self._pictures = viewer, placement, pictures
        self._layers: dict[str, Any] = {}
        self._flipped, self._psf_centre = False, (0, 0)

    def removals_of_earlier(self) -> list[Step]:
        """Steps that remove what was made from an earlier PSF of the same source, and won't be refilled."""
        refilled = [self._name(role) for role in BLIND_LAYERS]
        return [partial(self._remove, layer) for layer in self._own() if layer.name not in refilled]

    def add_average(self, result: Result) -> None:
        self._flipped = result.report.settings.flip
        self._image("average", result.mean(), self._signed(self._pictures.mean_limits), flat=True)

    def add_frames(self, result: Result) -> None:
        self._image(
            "deconvolved",
            self._placement.embedded(result.frames),
            self._signed(self._pictures.frame_limits),
            flat=False,
        )

    def add_psf(self, result: Result) -> None:
        limits = self._signed((0, float(np.abs(result.psf).max())))
        self._psf_centre = (result.psf.shape[0] // 2, -GAP - 1 - result.psf.shape[1] // 2)
        self._image("PSF", result.psf, limits, **PSF_STYLE, **self._psf_place(result.psf))

    def add_mosaic(self, result: Result) -> None:
        """The local PSFs, enlarged, each over its own part of the movie."""
        if result.psf_map is not None:
            image, step = result.psf_map.mosaic()
            corner = tuple(result.psf_map.bounds[0] + 0.5)
            self._image("PSF mosaic", image, (0, 1), **PSF_STYLE, flat=True, whole=True, offset=corner, zoom=1 / step)
            self._layers["PSF mosaic"].blending = "additive"

    def follow(self, result: Result) -> None:
        """Show a new alignment in those layers that are still there."""
        flips, self._flipped = self._flipped != result.report.settings.flip, result.report.settings.flip
        data = {"average": result.mean(), "deconvolved": self._placement.embedded(result.frames), "PSF": result.psf}
        for role, layer in self._present(*data).items():
            low, high = layer.contrast_limits
            layer.data = data[role]
            if flips:
                layer.contrast_limits_range = (-max(abs(low), abs(high)) * 2, max(abs(low), abs(high)) * 2)
            layer.contrast_limits = (-high, -low) if flips else (low, high)
            if role == "PSF":
                layer.translate = self._placement.options(**self._psf_place(result.psf))["translate"]

    def comparison_steps(self, comparison: Comparison, pictures: Pictures) -> list[Step]:
        frames, psf = self._placement.embedded(comparison.frames), comparison.psf
        return [
            partial(self._image, "FISTA average", pictures.mean, pictures.mean_limits, flat=True),
            partial(self._image, "FISTA", frames, pictures.frame_limits, flat=False),
            partial(self._image, "FISTA PSF", psf, (0, float(psf.max())), **PSF_STYLE, flat=True),
        ]

    def arrange(self, side_by_side: bool) -> None:
        """Lay FISTA's layers over the blind ones, or to the right of the movie. Its PSF is beyond them."""
        width, first_column = self._placement.shape[-1], self._placement.start[-1]
        move = width + GAP - first_column if side_by_side else 0
        for role, layer in self._present(*FISTA_LAYERS).items():
            if role == "FISTA PSF":
                left = width + GAP + (self._pictures.mean.shape[1] + GAP) * side_by_side
                layer.translate = self._placement.options(flat=True, whole=True, offset=(0, left))["translate"]
            else:
                layer.translate = self._placement.options(flat=role != "FISTA", offset=(0, move))["translate"]
        self._viewer.reset_view()

    def molecule_steps(self, found: Localization, limits: tuple[float, float]) -> list[Step]:
        zoom = found.report.settings.zoom
        points = self._placement.points(found.molecules[:MOST_POINTS])
        style = {"size": 3, "face_color": "transparent", "border_color": "cyan", "border_width": 0.06}
        options = self._placement.options(flat=False, whole=True)
        return [
            partial(self._image, "reconstruction", found.reconstruction, limits, "inferno", flat=True, zoom=zoom),
            partial(
                self._add, "molecules", partial(self._viewer.add_points, ndim=points.shape[1], **style), points, options
            ),
        ]

    def show_chosen_part(self) -> None:
        """Bring the sliders onto the result, and everything into view."""
        for layer in self._present("deconvolved").values():
            dims, (low, high) = self._viewer.dims, layer.extent.world
            for axis in range(-layer.ndim, -2):
                if not low[axis] <= dims.point[axis] <= high[axis]:
                    dims.set_point(dims.ndim + axis, low[axis])
        self._viewer.reset_view()

    def _psf_place(self, psf: np.ndarray) -> dict[str, Any]:
        """To the left of the movie. Its centre stays put while a shift enlarges its array."""
        return {"flat": True, "whole": True, "offset": tuple(np.subtract(self._psf_centre, np.array(psf.shape) // 2))}

    def _signed(self, limits: tuple[float, float]) -> tuple[float, float]:
        return (-limits[1], -limits[0]) if self._flipped else limits

    def _present(self, *roles: str) -> dict[str, Any]:
        return {role: layer for role, layer in self._layers.items() if role in roles and layer in self._viewer.layers}

    def _image(
        self,
        role: str,
        data: Any,
        limits: tuple[float, float],
        colormap: str = "gray",
        gamma: float = 1.0,
        **place: Any,
    ) -> None:
        options = self._placement.options(**place)
        style = {"contrast_limits": limits, "colormap": colormap, "gamma": gamma, "rgb": False, "multiscale": False}
        layer = self._add(role, partial(self._viewer.add_image, **style), data, options)
        span = limits[1] - limits[0]
        layer.contrast_limits_range = (limits[0] - span / 2, limits[1] + span)
        layer.contrast_limits = limits

    def _name(self, role: str) -> str:
        return f"{role} [{self._placement.name}]"

    def _own(self) -> list[Any]:
        """Results of this source. One that the user renamed is theirs now."""
        source = str(self._placement.source_id)
        return [layer for layer in self._viewer.layers if layer.metadata.get(MARK) == (source, layer.name)]

    def _remove(self, layer: Any) -> None:
        if layer in self._own():
            gc.unfreeze()  # napari collects the layer's OpenGL objects as it removes it
            self._viewer.layers.remove(layer)

    def _add(self, role: str, add: Any, data: Any, options: dict[str, Any]) -> Any:
        """Refill the role's earlier layer, which is quicker than replacing it, or else add one."""
        name = self._name(role)
        layer = next((layer for layer in self._own() if layer.name == name), None)
        if layer is None:
            layer = add(data, name=name, metadata={MARK: ("", name)}, **options)
            layer.metadata[MARK] = (str(self._placement.source_id), layer.name)  # napari may have numbered the name
        else:
            layer.data, layer.visible = data, True
            for attribute, value in options.items():
                current = layer.affine.affine_matrix if attribute == "affine" else getattr(layer, attribute)
                if not np.array_equal(np.array(current, object), np.array(value, object)):  # each change repaints
                    setattr(layer, attribute, value)
        self._layers[role] = layer
        return layer

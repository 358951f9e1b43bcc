"""Keeping a channel's layers up to date. A layer that the user renamed is theirs, and keeps its data."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from napari import Viewer
from napari.layers import Image

from ..table.filters import FILTERS, values_of
from .contents import CLOSE_UP, DEPTH, LayerContent, contents
from .state import ChannelState
from .threads import collectable

MARK = "napari-blind-decon"  # in the metadata of every layer made here; its value finds the layer's `TrackedLayer`
Step = Callable[[], object]


@dataclass(eq=False)
class TrackedLayer:
    """One of our layers, with what was last put in it."""

    layer: Any
    role: str
    content: LayerContent
    title: str  # the name that was asked for
    name: str  # the one that it got, which napari may have numbered
    geometry: dict[str, Any]


_tracked: WeakValueDictionary[str, TrackedLayer] = WeakValueDictionary()


def is_result(layer: Any) -> bool:
    return MARK in layer.metadata


def tracked_layer(metadata: dict[str, Any]) -> TrackedLayer | None:
    return _tracked.get(metadata.get(MARK, ""))


@dataclass(frozen=True)
class LayerTarget:
    """Where, and under what name, a channel's results are shown."""

    viewer: Viewer
    source: Image
    state: ChannelState
    name: str


class ResultLayers:
    """The layers of one channel's results, by role."""

    def __init__(self) -> None:
        self._current: dict[
            str, TrackedLayer
        ] = {}  # also those that the user deleted, so that they don't come back unasked
        self._kept: list[TrackedLayer] = []

    def any_in(self, viewer: Viewer) -> bool:
        return any(tracked.layer in viewer.layers for tracked in (*self._current.values(), *self._kept))

    def holds(self, layer: Any) -> bool:
        return any(tracked.layer is layer for tracked in self._current.values())

    def visible_roles(self, viewer: Viewer) -> set[str]:
        return {
            role for role, tracked in self._current.items() if tracked.layer in viewer.layers and tracked.layer.visible
        }

    def layer(self, role: str, viewer: Viewer) -> Any:
        tracked = self._current.get(role)
        return tracked.layer if tracked and tracked.layer in viewer.layers else None

    def forget_deleted(self, viewer: Viewer, roles: Collection[str]) -> None:
        """Let the next steps add these roles' layers again, if the user deleted them."""
        for role in roles:
            if self.layer(role, viewer) is None:
                self._current.pop(role, None)

    def steps(self, target: LayerTarget) -> list[Step]:
        """Return a step for each layer that is behind. Removals come last, since an emptied viewer can crash."""
        wanted = contents(target.state)
        self._kept = [tracked for tracked in self._kept if tracked.layer in target.viewer.layers]
        for tracked in self._kept:
            _place(tracked, tracked.content, target.source)
        roles = [role for role, content in wanted.items() if self._is_behind(role, content, target)]
        unwanted = [role for role in self._current if role not in wanted]
        return [partial(self._update, role, target) for role in (*roles, *unwanted)]

    def _is_behind(self, role: str, content: LayerContent, target: LayerTarget) -> bool:
        if (tracked := self._current.get(role)) is None:
            return True
        if tracked.layer not in target.viewer.layers:
            return False
        changed = (tracked.content.origin, tracked.title) != (content.origin, _title(role, content, target))
        return changed or bool(_differences(tracked, content.placement.options(target.source)))

    def _update(self, role: str, target: LayerTarget) -> None:
        content, tracked = contents(target.state).get(role), self._current.get(role)
        if tracked is not None and tracked.layer not in target.viewer.layers:
            if content is None:
                del self._current[role]
            return
        is_renamed = tracked is not None and tracked.layer.name != tracked.name
        if tracked is not None and is_renamed and (content is None or content.origin != tracked.content.origin):
            self._kept.append(self._current.pop(role))
            tracked = None
        if content is None:
            if tracked is not None:
                self._remove(self._current.pop(role), target.viewer)
        elif tracked is None:
            self._current[role] = _add(role, content, target)
        else:
            if content.origin != tracked.content.origin:
                _refill(tracked, content, target.source)
            _place(tracked, content, target.source)
            tracked.content, tracked.title = content, _title(role, content, target)
            if not is_renamed and tracked.layer.name != tracked.title:
                tracked.layer.name = tracked.title
                tracked.name = tracked.layer.name

    def _remove(self, tracked: TrackedLayer, viewer: Viewer) -> None:
        if all(layer.ndim < tracked.layer.ndim for layer in viewer.layers if layer is not tracked.layer):
            tracked.layer.name, tracked.layer.visible = (
                f"{tracked.name} (outdated)",
                False,
            )  # removing it could crash napari
            tracked.content = replace(tracked.content, caveat="outdated")
            self._kept.append(tracked)
        else:
            with collectable():  # napari collects the layer's OpenGL objects as it removes it
                viewer.layers.remove(tracked.layer)


def _title(role: str, content: LayerContent, target: LayerTarget) -> str:
    title = f"{role} [{target.name}]"
    return f"{title} ({content.caveat})" if content.caveat else title


def _add(role: str, content: LayerContent, target: LayerTarget) -> TrackedLayer:
    """Add a layer, which stays hidden until a view shows it."""
    key, title, geometry = uuid.uuid4().hex, _title(role, content, target), content.placement.options(target.source)
    options = {"name": title, "metadata": {MARK: key}, "visible": False, **content.style, **geometry}
    layer: Any
    if content.limits is None:
        points = content.data()
        layer = target.viewer.add_points(points, ndim=points.shape[1], features=_features(content), **options)
    else:
        data, limits = content.placement.embedded(content.data(), target.source), _signed(content.limits, content)
        layer = target.viewer.add_image(data, contrast_limits=limits, rgb=False, multiscale=False, **options)
        _set_limits(layer, limits)
        layer.colorbar.visible = role == DEPTH
        if role == DEPTH:
            layer.colorbar.position = "top_left"  # on the right, the canvas's edge cuts off its labels' last digits
    _tracked[key] = tracked = TrackedLayer(layer, role, content, title, layer.name, geometry)
    return tracked


def _refill(tracked: TrackedLayer, content: LayerContent, source: Image) -> None:
    layer, earlier = tracked.layer, tracked.content
    if content.limits is None:
        layer.data = content.data()
        layer.features = _features(content)
        return
    users = _signed(layer.contrast_limits, earlier)
    layer.data = content.placement.embedded(content.data(), source)
    limits = users if content.limits == earlier.limits else content.limits
    if CLOSE_UP in (earlier.caveat, content.caveat) and content.limits != earlier.limits and earlier.limits:
        factor = content.limits[1] / earlier.limits[1]  # the user's contrast carries over to pixels of another size
        limits = users[0] * factor, users[1] * factor
    _set_limits(layer, _signed(limits, content))


def _features(content: LayerContent) -> dict[str, np.ndarray]:
    """Return each point's row in the table, and the values that it can be filtered by, with lengths in nm."""
    assert content.table is not None
    rows, size = content.table.rows, content.table.result.settings.pixel_size or 1
    names = [
        name
        for name in (*FILTERS.values(), "uncertainty_z", "detections", "channel", "share")
        if name in (rows.dtype.names or ())
    ]
    renamed = {"photons": "counts"} if content.table.result.light_unit == "ADU" else {}
    return {"row": np.arange(len(rows)), **{renamed.get(name, name): values_of(rows, name, size) for name in names}}


def _signed(limits: Any, content: LayerContent) -> tuple[float, float]:
    """Return the contrast limits, negated where the layer's sign is flipped."""
    return (-limits[1], -limits[0]) if content.flipped else (limits[0], limits[1])


def _set_limits(layer: Image, limits: tuple[float, float]) -> None:
    span = limits[1] - limits[0]
    layer.contrast_limits_range = (limits[0] - span, limits[1] + span)
    layer.contrast_limits = limits


def _differences(tracked: TrackedLayer, geometry: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in geometry.items()
        if not np.array_equal(np.array(tracked.geometry[name], object), np.array(value, object))
    }


def _place(tracked: TrackedLayer, content: LayerContent, source: Image) -> None:
    """Give the layer its geometry. Only what changed is set, since each setting repaints."""
    geometry = content.placement.options(source)
    for name, value in _differences(tracked, geometry).items():
        setattr(tracked.layer, name, value)
    tracked.geometry = geometry

"""Keeping a state's layers as its contents say. A layer that the user renamed is theirs, and keeps its data."""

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
from .contents import DEPTH, Content, contents
from .state import ChannelState
from .threads import collectable

MARK = "napari-blind-decon"  # in the metadata of every layer made here; its value finds the layer's `Made`
Step = Callable[[], object]


@dataclass(eq=False)
class Made:
    """A layer, with what was last put in it."""

    layer: Any
    role: str
    content: Content
    title: str  # the name that was asked for
    name: str  # the one that it got, which napari may have numbered
    geometry: dict[str, Any]


_made: WeakValueDictionary[str, Made] = WeakValueDictionary()


def is_result(layer: Any) -> bool:
    return MARK in layer.metadata


def made_by_us(metadata: dict[str, Any]) -> Made | None:
    return _made.get(metadata.get(MARK, ""))


@dataclass(frozen=True)
class Stage:
    """Where, and under what name, a state is shown."""

    viewer: Viewer
    source: Image
    state: ChannelState
    name: str


class ResultLayers:
    def __init__(self) -> None:
        self._current: dict[str, Made] = {}  # also those that the user deleted, so that they don't come back unasked
        self._kept: list[Made] = []

    def any_in(self, viewer: Viewer) -> bool:
        return any(made.layer in viewer.layers for made in (*self._current.values(), *self._kept))

    def holds(self, layer: Any) -> bool:
        return any(made.layer is layer for made in self._current.values())

    def visible_roles(self, viewer: Viewer) -> set[str]:
        return {role for role, made in self._current.items() if made.layer in viewer.layers and made.layer.visible}

    def layer(self, role: str, viewer: Viewer) -> Any:
        made = self._current.get(role)
        return made.layer if made and made.layer in viewer.layers else None

    def forget_deleted(self, viewer: Viewer, roles: Collection[str]) -> None:
        """Let the next steps add these roles' layers again, if the user deleted them."""
        for role in roles:
            if self.layer(role, viewer) is None:
                self._current.pop(role, None)

    def steps(self, stage: Stage) -> list[Step]:
        """One for each layer that is behind. Removals come last, since napari can crash on an emptied viewer."""
        wanted = contents(stage.state)
        self._kept = [made for made in self._kept if made.layer in stage.viewer.layers]
        for made in self._kept:
            _place(made, made.content, stage.source)
        roles = [role for role, content in wanted.items() if self._is_behind(role, content, stage)]
        return [partial(self._update, role, stage) for role in (*roles, *(r for r in self._current if r not in wanted))]

    def _is_behind(self, role: str, content: Content, stage: Stage) -> bool:
        if (made := self._current.get(role)) is None:
            return True
        if made.layer not in stage.viewer.layers:
            return False
        changed = (made.content.origin, made.title) != (content.origin, _title(role, content, stage))
        return changed or bool(_differences(made, content.placement.options(stage.source)))

    def _update(self, role: str, stage: Stage) -> None:
        content, made = contents(stage.state).get(role), self._current.get(role)
        if made is not None and made.layer not in stage.viewer.layers:
            if content is None:
                del self._current[role]
            return
        is_theirs = made is not None and made.layer.name != made.name
        if made is not None and is_theirs and (content is None or content.origin != made.content.origin):
            self._kept.append(self._current.pop(role))
            made = None
        if content is None:
            if made is not None:
                self._remove(self._current.pop(role), stage.viewer)
        elif made is None:
            self._current[role] = _add(role, content, stage)
        else:
            if content.origin != made.content.origin:
                _refill(made, content, stage.source)
            _place(made, content, stage.source)
            made.content, made.title = content, _title(role, content, stage)
            if not is_theirs and made.layer.name != made.title:
                made.layer.name = made.title
                made.name = made.layer.name

    def _remove(self, made: Made, viewer: Viewer) -> None:
        if all(layer.ndim < made.layer.ndim for layer in viewer.layers if layer is not made.layer):
            made.layer.name, made.layer.visible = f"{made.name} (outdated)", False  # removing it could crash napari
            made.content = replace(made.content, caveat="outdated")
            self._kept.append(made)
        else:
            with collectable():  # napari collects the layer's OpenGL objects as it removes it
                viewer.layers.remove(made.layer)


def _title(role: str, content: Content, stage: Stage) -> str:
    return f"{role} [{stage.name}]" + f" ({content.caveat})" * bool(content.caveat)


def _add(role: str, content: Content, stage: Stage) -> Made:
    """Hidden, until a view shows it."""
    key, title, geometry = uuid.uuid4().hex, _title(role, content, stage), content.placement.options(stage.source)
    options = {"name": title, "metadata": {MARK: key}, "visible": False, **content.style, **geometry}
    layer: Any
    if content.limits is None:
        points = content.data()
        layer = stage.viewer.add_points(points, ndim=points.shape[1], features=_features(content), **options)
    else:
        data, limits = content.placement.embedded(content.data(), stage.source), _signed(content.limits, content)
        layer = stage.viewer.add_image(data, contrast_limits=limits, rgb=False, multiscale=False, **options)
        _set_limits(layer, limits)
        layer.colorbar.visible = role == DEPTH
        if role == DEPTH:
            layer.colorbar.position = "top_left"  # on the right, the canvas's edge cuts off its labels' last digits
    _made[key] = made = Made(layer, role, content, title, layer.name, geometry)
    return made


def _refill(made: Made, content: Content, source: Image) -> None:
    layer, earlier = made.layer, made.content
    if content.limits is None:
        layer.data = content.data()
        layer.features = _features(content)
        return
    users = _signed(layer.contrast_limits, earlier)
    layer.data = content.placement.embedded(content.data(), source)
    _set_limits(layer, _signed(users if content.limits == earlier.limits else content.limits, content))


def _features(content: Content) -> dict[str, np.ndarray]:
    """Each point's row in the table, and the values that it can be filtered by, with lengths in nm."""
    assert content.molecules is not None
    rows, size = content.molecules.rows, content.molecules.found.settings.pixel_size or 1
    names = [
        name
        for name in (*FILTERS.values(), "uncertainty_z", "detections", "channel", "share")
        if name in (rows.dtype.names or ())
    ]
    renamed = {"photons": "counts"} if content.molecules.found.light_unit == "ADU" else {}
    return {"row": np.arange(len(rows)), **{renamed.get(name, name): values_of(rows, name, size) for name in names}}


def _signed(limits: Any, content: Content) -> tuple[float, float]:
    return (-limits[1], -limits[0]) if content.flipped else (limits[0], limits[1])


def _set_limits(layer: Image, limits: tuple[float, float]) -> None:
    span = limits[1] - limits[0]
    layer.contrast_limits_range = (limits[0] - span, limits[1] + span)
    layer.contrast_limits = limits


def _differences(made: Made, geometry: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in geometry.items()
        if not np.array_equal(np.array(made.geometry[name], object), np.array(value, object))
    }


def _place(made: Made, content: Content, source: Image) -> None:
    """Only what changed is set, since each setting repaints."""
    geometry = content.placement.options(source)
    for name, value in _differences(made, geometry).items():
        setattr(made.layer, name, value)
    made.geometry = geometry

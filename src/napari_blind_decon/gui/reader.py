"""Movies as lazy layers: napari's reader contribution, and the dock's Open movie button."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, plain_text
from ..io.reading.picture import stated_z_step
from ..io.reading.recording import Recording, is_worth_opening, separate_movies
from ..io.reading.results import is_saved
from ..progress import Progress
from ..stack import ArrayStack, LazyStack
from .contrast import contrast_limits
from .grid import StackGrid
from .source import SERIES, STILL

LayerData = tuple[Any, dict[str, Any], str]
OpenedLayers = tuple[list[LayerData], list[str]]  # the layers, and notices for the user


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """Return a reader for a stack, its parts, or a folder of frames. Single images are left to other plugins."""
    paths = path if isinstance(path, list) else [path]
    if len(paths) == 1 and is_saved(Path(paths[0])):
        return _hand_to_dock
    if not paths or not is_worth_opening(paths):
        return None

    def read(_: Any) -> list[LayerData]:
        from napari.utils.notifications import show_warning

        try:
            files = separate_movies(Path(paths[0]))
            layers, notices = _each_apart(files) if files else movie_layers(Recording(paths[0], more=paths[1:]))
        except InputError as error:
            raise InputError(without_markup(str(error))) from None
        for notice in notices:
            show_warning(without_markup(notice))
        return layers

    return read


def _each_apart(files: list[Path]) -> OpenedLayers:
    """Return layers for each of a folder's movies, of which only the last shows."""
    opened = [movie_layers(Recording(file)) for file in files]
    layers = [layer for own, _ in opened for layer in own]
    for _, options, _ in layers[:-1]:
        options["visible"] = False
    notice = (
        f"The folder's {len(files)} files look like separate movies, so each is a layer. "
        "To join them, use the dock's Open folder…."
    )
    return layers, [notice, *opened[-1][1]]


def _hand_to_dock(path: str | list[str]) -> list[Any]:
    """Open saved results in the dock, since they are more than layers."""
    import napari

    viewer: Any = napari.current_viewer()
    dock = viewer.window.add_plugin_dock_widget("napari-blind-decon", "Blind deconvolution")[1]
    dock.saved.open(Path(path if isinstance(path, str) else path[0]))
    return [(None,)]


def open_layers(path: str, progress: Progress) -> OpenedLayers:
    return movie_layers(Recording(path, progress))


def movie_layers(recording: Recording) -> OpenedLayers:
    """Return one layer, or one for each of a file's unlike series. Then only the longest shows, and it comes last."""
    parts = sorted(map(recording.at, recording.unlike_positions), key=lambda part: part.claimed_frames) or [recording]
    layers, notices = zip(*map(movie_layer, parts), strict=True)
    for _, options, _ in layers[:-1]:
        options["visible"] = False
    told = notices[-1]
    if len(parts) > 1:
        told = [f"The file's {len(parts)} series differ, so each is a layer. This is the longest.", *told]
    return list(layers), told


def movie_layer(recording: Recording) -> tuple[LayerData, list[str]]:
    """Return a layer and notices for the user. Its axes are time, any positions, planes and channels, y and x."""
    present = recording.present()
    grid = [max(choice[name] for choice in present) + 1 for name in recording.choices]
    choices = (dict(zip(recording.choices, index, strict=True)) for index in product(*map(range, grid)))
    first = recording.first_movie()
    absent = ArrayStack(np.broadcast_to(first.dtype.type(0), first.shape))  # a position whose file isn't here
    movies: list[LazyStack] = [recording.movie(**choice) if choice in present else absent for choice in choices]
    notices = list(dict.fromkeys(notice for movie in movies for notice in movie.notices))
    if len(set(map(len, movies))) > 1:
        notices.append(
            f"Channels or positions differ in length. The slider covers the {min(map(len, movies))} frames in all."
        )
    if len(sizes := {movie.pixel_size_nm for movie in movies if movie is not absent}) > 1:
        notices.append("Its positions differ in pixel size. Type that of the position that you use.")
    options = {
        "name": without_markup(recording.path.name.split(".ome.")[0].removesuffix(recording.path.suffix)),
        "contrast_limits": contrast_limits(first),
        "rgb": False,
        "multiscale": False,
        **calibration(sizes.pop() if len(sizes) == 1 else None, tuple(recording.choices), first.pixel_aspect),
    }
    if len(first) == 1 or (recording.letters.get("time") == "Z" and stated_z_step(recording)):
        options["metadata"] = {STILL: True}
    if recording.position is not None:
        options["name"] += f" position {recording.position}"
        options["metadata"] = options.get("metadata", {}) | {SERIES: recording.position}
    return (StackGrid(movies, tuple(grid), 0) if grid else movies[0], options, "image"), notices


def calibration(pixel_size_nm: float | None, choices: tuple[str, ...], pixel_aspect: float = 1.0) -> dict[str, Any]:
    """Return the layer options for a movie whose axes are time, the choices, y and x."""
    options: dict[str, Any] = {"axis_labels": ("frame", *choices, "y", "x")}
    if pixel_size_nm:
        leading = 1 + len(choices)
        options["scale"] = (*[1] * leading, pixel_size_nm * pixel_aspect, pixel_size_nm)
        options["units"] = (*["pixel"] * leading, "nm", "nm")
    return options


def without_markup(text: str) -> str:
    """Return text that is safe in a layer's name or a notification, where napari would interpret HTML."""
    return plain_text(text).replace("<", "‹").replace(">", "›")

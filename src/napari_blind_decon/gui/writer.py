"""napari's File ▸ Save for our layers. Any other layer is passed on to napari's own writer."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from napari_builtins.io import napari_write_image, napari_write_points

from ..errors import InputError, OutputError
from ..io.atomic import replacing
from ..io.saving.table import write_table
from ..io.saving.tiffs import write_frames, write_image
from ..stack import LazyStack
from ..table.store import CHUNK_ROWS, Table
from .grid import StackGrid
from .layers import TrackedLayer, tracked_layer
from .reader import without_markup
from .source import without_repeats

REMEDIES = {"outdated": "Press Run", "unfinished": "Show Time averages in the dock, and let them finish"}


@contextmanager
def _refusing_aloud() -> Iterator[None]:
    """Raise refusals as errors that napari shows. It takes a ValueError for "no writer", and drops its text."""
    try:
        yield
    except InputError as error:
        raise OutputError(without_markup(str(error))) from None


@_refusing_aloud()
def write_image_layer(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    """Write a TIFF with its pixel size. Lazy frames are streamed."""
    tracked, stacks = _current(meta), list(data.stacks.flat) if isinstance(data, StackGrid) else [data]
    if tracked is None and not isinstance(stacks[0], LazyStack):
        return list(filter(None, [napari_write_image(path, data, meta)]))
    if len(stacks) > 1:
        raise InputError(f"'{meta['name']}' has several channels, planes or positions. Copy its own file instead.")
    (content,), size = stacks, _pixel_size(meta)
    inputs: Collection[Path] = tracked.content.inputs if tracked else content.files
    with replacing(Path(path), inputs) as partial:
        if isinstance(content, LazyStack):
            write_frames(partial, content.stream(), content.shape, size, content.dtype)
        else:
            write_image(partial, np.squeeze(without_repeats(content)), size, ome=".ome." in Path(path).name.lower())
    return [path]


@_refusing_aloud()
def write_points_layer(path: str, data: np.ndarray, meta: dict[str, Any]) -> list[str]:
    """Write ThunderSTORM's table, with all its columns and rows, less those whose points the user deleted."""
    tracked = _current(meta)
    if tracked is None or tracked.content.table is None:
        return list(filter(None, [napari_write_points(path, data, meta)]))
    points, rows, size = tracked.content.data(), np.asarray(meta["features"].get("row", []), int), _pixel_size(meta)
    if len(np.unique(rows)) != len(data) or not np.array_equal(points[rows], data):
        raise InputError(
            f"Points were added to '{meta['name']}' or moved, and those have no fit. "
            "Use the dock's Export localisations…, or napari's own writer for the bare points."
        )
    if size is None:
        raise InputError("The table is in nanometres, but the layer has no pixel size. Give it in the dock.")
    deleted = np.setdiff1d(np.arange(len(points)), rows)
    with replacing(Path(path), tracked.content.inputs) as partial:
        result = tracked.content.table.result
        write_table(partial, _without(result.table, deleted), size, light_unit=result.light_unit)
    return [path]


def _without(table: Table, deleted: np.ndarray) -> Table:
    first = table.rows(0, int(deleted.max(initial=-1)) + 1)
    rest = (table.rows(start, start + CHUNK_ROWS) for start in range(len(first), len(table), CHUNK_ROWS))
    return Table(chain([np.delete(first, deleted)], rest), table.dtype)


def _current(meta: dict[str, Any]) -> TrackedLayer | None:
    tracked = tracked_layer(meta.get("metadata", {}))
    if tracked is not None and tracked.content.caveat in REMEDIES:
        remedy = REMEDIES[tracked.content.caveat]
        raise InputError(f"'{meta['name']}' is {tracked.content.caveat}, so it isn't saved. {remedy}.")
    return tracked


def _pixel_size(meta: dict[str, Any]) -> float | None:
    size, unit = abs(meta["scale"][-1]) * np.linalg.norm(np.asarray(meta["affine"])[:-1, -2]), meta["units"][-1]
    return float(f"{(size * unit).to('nm').magnitude:.9g}") if unit.is_compatible_with("nm") else None

"""Which part of the super-resolved image to draw again, as the user zooms in."""

from __future__ import annotations

import math

import numpy as np
from napari import Viewer

from ..table.close_up import Region, finest_zoom
from .canvas import corners_on_screen
from .contents import TABLE_IMAGES
from .movies import MovieLayer
from .state import ChannelState

MARGIN = 0.25  # of the view on each side, so that a short pan needs no new drawing


def wanted_region(viewer: Viewer, movie: MovieLayer, state: ChannelState) -> Region | None:
    """Return the region that should be drawn for the canvas as it is, or None where the whole image will do."""
    drawn = state.localised.drawn if state.localised else None
    is_from_above = tuple(viewer.dims.displayed) == (viewer.dims.ndim - 2, viewer.dims.ndim - 1)
    if drawn is None or not is_from_above or movie.layers[state].visible_roles(viewer).isdisjoint(TABLE_IMAGES):
        return None
    corners = corners_on_screen(viewer, movie.layer) + 0.5
    low, high = corners.min(axis=0), corners.max(axis=0)
    on_screen = max(viewer.canvas.viewbox_size(viewer.layers)) / max((high - low).max(), 1e-9)  # for a camera pixel
    zoom = min(2 ** math.floor(math.log2(max(on_screen, 1))), finest_zoom(drawn))
    first = np.array(drawn.source.origin[1:])

    def region(margin: float) -> Region:
        ends = np.floor(low - margin * (high - low)), np.ceil(high + margin * (high - low))
        (top, left), (bottom, right) = np.clip(ends, first, first + drawn.source.shape[1:]).astype(int).tolist()
        return Region((top, bottom), (left, right), zoom)

    seen = region(0)
    if zoom < 2 * drawn.zoom or min(np.diff([seen.rows, seen.columns]).ravel()) < 1:
        return None
    return state.region if state.region and state.region.holds(seen) else region(MARGIN)

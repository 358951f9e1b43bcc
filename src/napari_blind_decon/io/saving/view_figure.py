"""A figure for a paper: images at their full resolution, with a scale bar and colour bars."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...errors import InputError
from ...plots import draw_scale_bar
from ..atomic import replacing
from .figure import drawable

FORMS = {".png": "png", ".tif": "tiff", ".tiff": "tiff", ".pdf": "pdf"}
LEAST_SIDE, PANE_INCHES, BAR_INCHES = 900, 3.0, 0.7  # a smaller image is enlarged by a whole number of px
LARGEST_SIDE = 16_384  # px, after oblong pixels are stretched
BAR_STEPS = 1024


@dataclass(frozen=True)
class Shown:
    """An image as it is on screen."""

    values: np.ndarray
    limits: tuple[float, float]
    gamma: float
    colours: np.ndarray  # RGB, from the low limit to the high
    blending: str
    unit: str

    @property
    def scale(self) -> ScalarMappable:
        return ScalarMappable(PowerNorm(self.gamma, *self.limits, clip=True), ListedColormap(self.colours))

    def draw_bar(self, axes: Axes) -> None:
        """Draw the colours along an even axis of values, from one limit to the other."""
        low, high = self.limits
        values = low + (high - low) * (np.arange(BAR_STEPS) + 0.5) / BAR_STEPS
        axes.imshow(self.scale.to_rgba(values[:, None]), origin="lower", extent=(0, 1, low, high), aspect="auto")
        axes.set_xticks([])
        axes.yaxis.tick_right()
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter("{x:.6g}")
        axes.yaxis.set_label_position("right")
        axes.set_ylabel(drawable(self.unit), size=7, labelpad=1, parse_math=False)
        axes.tick_params(labelsize=6, length=2, pad=1)


def _blended(pane: list[Shown]) -> np.ndarray:
    total = np.zeros((*pane[0].values.shape, 3), np.float32)
    for shown in pane:
        own, lacks = shown.scale.to_rgba(np.nan_to_num(shown.values))[..., :3], np.isnan(shown.values)[..., None]
        ways: dict[str, Callable[..., np.ndarray]] = {"additive": np.add, "multiplicative": np.multiply}
        total = np.where(lacks, total, ways[shown.blending](total, own) if shown.blending in ways else own)
    return np.clip(total, 0, 1)


def write_view(
    path: Path,
    panes: list[list[Shown]],
    pixel_size_nm: float | None,
    inputs: Collection[Path],
    aspect: float = 1.0,
) -> None:
    """Write images that are all on one grid. Its pixels are `pixel_size_nm` wide, and `aspect` times as high."""
    if path.suffix.lower() not in FORMS:
        raise InputError(f"A figure can't be saved as {path.name}. End its name with .png, .tif or .pdf.")
    figure = view_figure(panes, pixel_size_nm, aspect)
    with replacing(path, inputs) as partial:
        figure.savefig(partial, format=FORMS[path.suffix.lower()], dpi=figure.dpi)


def view_figure(panes: list[list[Shown]], pixel_size_nm: float | None, aspect: float) -> Figure:
    """Return the figure, in which a length is the same along both axes and no pixel of the grid is lost."""
    rows, columns = panes[0][0].values.shape
    height, width = _drawn_size(rows, columns, aspect)
    dpi = round(max(height, width) / PANE_INCHES)
    bar, margin = round(BAR_INCHES * dpi), round(0.08 * dpi)
    across = sum(width + bar * len(pane) for pane in panes) + margin
    down = height + 2 * margin
    figure = Figure(((across + 0.01) / dpi, (down + 0.01) / dpi), dpi)

    def axes_at(left: float, breadth: float) -> Axes:
        return figure.add_axes((left / across, margin / down, breadth / across, height / down))

    left = margin
    for pane in panes:
        axes = axes_at(left, width)
        axes.imshow(_blended(pane), interpolation="none", aspect="auto")
        axes.set_axis_off()
        draw_scale_bar(axes, columns, pixel_size_nm)
        left += width
        for shown in pane:
            shown.draw_bar(axes_at(left + 0.08 * bar, 0.12 * bar))
            left += bar
    return figure


def _drawn_size(rows: int, columns: int, aspect: float) -> tuple[int, int]:
    """Return an image's height and width in the figure's own pixels."""
    height = rows * max(aspect, 1)
    width = columns * max(1 / aspect, 1)
    if max(height, width) > LARGEST_SIDE:
        raise InputError(f"The figure would be over {LARGEST_SIDE:,} px a side. Zoom in, or check the layer's scale.")
    factor = math.ceil(LEAST_SIDE / max(height, width))
    return round(factor * height), round(factor * width)

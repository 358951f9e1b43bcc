"""A figure for a paper: images at their full resolution, with a scale bar and colour bars."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure

from ..errors import InputError
from ..plots import draw_scale_bar
from .atomic import replacing
from .figure import drawable

FORMS = {".png": "png", ".tif": "tiff", ".tiff": "tiff", ".pdf": "pdf"}
LEAST_SIDE, PANE_INCHES, BAR_INCHES = 900, 3.0, 0.7  # a smaller image is enlarged by a whole number of px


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


def _blended(pane: list[Shown]) -> np.ndarray:
    total = np.zeros((*pane[0].values.shape, 3), np.float32)
    for shown in pane:
        own, lacks = shown.scale.to_rgba(np.nan_to_num(shown.values))[..., :3], np.isnan(shown.values)[..., None]
        ways: dict[str, Callable[..., np.ndarray]] = {"additive": np.add, "multiplicative": np.multiply}
        total = np.where(lacks, total, ways[shown.blending](total, own) if shown.blending in ways else own)
    return np.clip(total, 0, 1)


def write_view(path: Path, panes: list[list[Shown]], pixel_size_nm: float | None, inputs: Collection[Path]) -> None:
    """All images are on one grid."""
    if path.suffix.lower() not in FORMS:
        raise InputError(f"A figure can't be saved as {path.name}. End its name with .png, .tif or .pdf.")
    height, width = panes[0][0].values.shape
    factor = -(-LEAST_SIDE // max(height, width))
    dpi = round(factor * max(height, width) / PANE_INCHES)
    bar, margin = round(BAR_INCHES * dpi), round(0.08 * dpi)
    across, down = sum(factor * width + bar * len(pane) for pane in panes) + margin, factor * height + 2 * margin
    figure, left = Figure(((across + 0.01) / dpi, (down + 0.01) / dpi), dpi), margin
    for pane in panes:
        axes = figure.add_axes((left / across, margin / down, factor * width / across, factor * height / down))
        axes.imshow(_blended(pane), interpolation="none", aspect="auto")
        axes.set_axis_off()
        draw_scale_bar(axes, width, pixel_size_nm)
        left += factor * width
        for shown in pane:
            place = figure.add_axes(
                ((left + 0.08 * bar) / across, margin / down, 0.12 * bar / across, factor * height / down)
            )
            figure.colorbar(shown.scale, place, format="%.4g").set_label(
                drawable(shown.unit), size=7, labelpad=1, parse_math=False
            )
            place.tick_params(labelsize=6, length=2, pad=1)
            left += bar
    with replacing(path, inputs) as partial:
        figure.savefig(partial, format=FORMS[path.suffix.lower()], dpi=dpi)

"""The one-page figure for a lab notebook."""

from __future__ import annotations

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..errors import plain_text
from ..plots import VERDICT_COLOURS, draw_descent, draw_drift, draw_field, draw_profiles, draw_psf, draw_scale_bar
from ..psf.variation import PsfMap
from ..report import Report
from ..settings import Settings


def write_figure(
    path: Path, form: str, report: Report, psf: np.ndarray, local: PsfMap | None, images: dict[str, np.ndarray]
) -> None:
    """An A4 page with the verdict, some titled images, the PSF and the settings."""
    figure = Figure(figsize=(8.27, 11.69))
    name = plain_text(Path(report.movie).name) if report.movie else "Blind deconvolution"
    figure.text(
        0.07, 0.955, textwrap.shorten(name, 70, placeholder="…") or name[:70], size=14, weight="bold", parse_math=False
    )
    figure.text(0.07, 0.93, f"Verdict: {report.verdict}", size=12, color=VERDICT_COLOURS[report.verdict], weight="bold")
    pictures = len(images) + bool(drift := report.molecules.drift if report.molecules else ())
    columns = pictures if pictures < 4 else 2 + (pictures > 4 or local is not None)
    rows = -(-pictures // columns)
    heights = [1.5] * rows + [1] * (1 + (local is not None))
    bottom = max(0.26, 0.9 - 0.21 * len(heights))
    grid = figure.add_gridspec(
        len(heights), 1, left=0.07, right=0.95, top=0.89, bottom=bottom, height_ratios=heights, hspace=0.35
    )
    above = grid[:rows].subgridspec(rows, max(2, columns), wspace=0.2, hspace=0.2)
    places = [above[place] for place in range(pictures)]
    for place, (title, image) in zip(places, images.items(), strict=False):
        axes = figure.add_subplot(place, title=title, xticks=[], yticks=[])
        axes.imshow(image, cmap="gray", clim=np.quantile(image, [0.005, 0.998]))
        draw_scale_bar(axes, report.shape[2], report.settings.pixel_size)
    if drift:
        draw_drift(figure.add_subplot(places[len(images)]), drift)
    typical = grid[rows].subgridspec(1, 3, wspace=0.35)
    draw_psf(figure.add_subplot(typical[0]), psf)
    draw_profiles(figure.add_subplot(typical[1]), psf, report.settings.pixel_size)
    draw_descent(figure.add_subplot(typical[2]), report.objective)
    if local is not None:
        field = grid[-1].subgridspec(1, 3, wspace=0.35)
        axes = figure.add_subplot(field[0], title="Local PSFs over the field", xticks=[], yticks=[])
        axes.imshow(np.sqrt(local.mosaic()[0]), cmap="magma", interpolation="nearest")
        draw_field(figure.add_subplot(field[1]), figure.add_subplot(field[2]), local, report.settings.pixel_size)
    for axes in figure.axes:
        axes.title.set_fontsize(9)
        axes.tick_params(labelsize=8)
    lines = [wrapped for line in _description(report) for wrapped in textwrap.wrap(plain_text(line), 115) or [""]]
    figure.text(
        0.07, bottom - 0.05, "\n".join(lines[: round(62 * bottom)]), size=8, va="top", linespacing=1.5, parse_math=False
    )
    figure.savefig(path, format=form, dpi=200)


def _description(report: Report) -> list[str]:
    usual = Settings().model_dump()
    changed = [f"{name} = {value}" for name, value in report.settings.model_dump().items() if value != usual[name]]
    frames, height, width = report.shape
    return [
        *report.lines(),
        "",
        f"{frames:,} frames of {height} × {width} px. Settings not at default: {', '.join(changed) or 'none'}.",
        f"napari-blind-decon {report.version}, {report.settings.method} method, seed {report.seed}.",
    ]

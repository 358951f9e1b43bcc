"""The one-page figure for a lab notebook."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ... import plots
from ...describe import headline, report_lines
from ...errors import plain_text
from ...model.images.planes import PsfStack
from ...model.variation import PsfMap
from ...report import Report
from ...settings import Settings
from ..paths import file_name_in, named_files
from .report import redactor_for
from .tiffs import COLOURS

PAGE, PICTURE_ROW, PLOT_ROW, LINE = (8.27, 11.69), 2.6, 1.9, 0.17  # inches


@dataclass(frozen=True)
class Page:
    """A page with the verdict, some titled images, the PSF and the settings. It is A4, or longer if need be."""

    report: Report
    psf: np.ndarray
    local: PsfMap | None
    planes: PsfStack | None
    images: dict[str, np.ndarray]
    depths: np.ndarray | None  # of the last image
    shapes: np.ndarray | None = None  # of a PSF with lobes

    def write(self, path: Path, form: str) -> None:
        report, rows = self.report, self._plot_rows()
        columns = len(self.images) if len(self.images) < 4 else 2 + (len(self.images) > 4 or len(rows) > 2)
        heights = [PICTURE_ROW] * -(-len(self.images) // max(columns, 1)) + [PLOT_ROW] * len(rows)
        lines = [part for line in _description(report) for part in textwrap.wrap(plain_text(line), 115) or [""]][:60]
        height = max(PAGE[1], 2.2 + sum(heights) + LINE * len(lines))
        figure, top, bottom = Figure((PAGE[0], height)), 1 - 1.3 / height, 1 - (1.1 + sum(heights)) / height
        name = plain_text(file_name_in(report.movie)) if report.movie else "Blind deconvolution"
        figure.text(0.07, 1 - 0.5 / height, drawable(name[:70]), size=14, weight="bold", parse_math=False)
        colour = plots.VERDICT_COLOURS[report.verdict]
        figure.text(0.07, 1 - 0.8 / height, f"Verdict: {headline(report)}", size=12, color=colour, weight="bold")
        grid = figure.add_gridspec(
            len(heights), 1, left=0.08, right=0.93, top=top, bottom=bottom, height_ratios=heights, hspace=0.5
        )
        if self.images:
            self._draw_images(figure, grid[: -len(rows)].subgridspec(len(heights) - len(rows), max(2, columns)))
        for place, (count, draw) in enumerate(rows, -len(rows)):
            cells = grid[place].subgridspec(1, count, wspace=0.4)
            draw(*(figure.add_subplot(cells[n]) for n in range(count)))
        for axes in figure.axes:
            axes.title.set_fontsize(9)
            axes.tick_params(labelsize=8)
        text = drawable("\n".join(lines))
        figure.text(0.07, bottom - 0.6 / height, text, size=8, va="top", linespacing=1.5, parse_math=False)
        figure.savefig(path, format=form, dpi=200)

    def _draw_images(self, figure: Figure, places: Any) -> None:
        for number, (title, image) in enumerate(self.images.items()):
            axes = figure.add_subplot(places[number], title=title, xticks=[], yticks=[])
            if image.ndim == 3:
                levels = np.quantile(image, 0.998, axis=(1, 2), keepdims=True) + 1e-30
                axes.imshow(np.clip(np.tensordot(image / levels, COLOURS[: len(image)], (0, 0)), 0, 1))
            elif self.depths is not None and number == len(self.images) - 1:
                plots.draw_depths(axes, image, self.depths)
            else:
                axes.imshow(image, cmap="gray", clim=np.quantile(image, [0.005, 0.998]))
            plots.draw_scale_bar(axes, self.report.shape[2], self.report.settings.pixel_size)

    def _plot_rows(self) -> list[tuple[int, Callable[..., None]]]:
        """Return each row of plots, as its number of axes and the function that draws on them."""
        rows: list[tuple[int, Callable[..., None]]] = []
        if self.psf.size:
            rows.append((3, self._draw_psf))
        if self.shapes is not None:
            rows.append((1, partial(plots.draw_shapes, images=self.shapes, title="The PSF through the focus")))
        if self.local:
            rows.append((3, self._draw_field))
        if self.planes:
            rows.append((4, self._draw_volume))
        if self.report.timeline or self.report.molecules or self.report.over_time:
            rows.append((3, self._draw_time))
        return rows

    def _draw_psf(self, image: Axes, profiles: Axes, descent: Axes) -> None:
        plots.draw_psf(image, self.psf)
        plots.draw_profiles(profiles, self.psf, self.report.settings.pixel_size)
        plots.draw_descent(descent, self.report.objective)

    def _draw_field(self, mosaic: Axes, width: Axes, ellipticity: Axes) -> None:
        assert self.local is not None
        mosaic.set(title="Local PSFs over the field", xticks=[], yticks=[])
        mosaic.imshow(np.sqrt(self.local.mosaic()[0]), cmap="magma", interpolation="nearest")
        plots.draw_field(width, ellipticity, self.local, self.report.settings.pixel_size)

    def _draw_volume(self, xz: Axes, yz: Axes, phase: Axes, bars: Axes) -> None:
        assert self.planes is not None
        plots.draw_sections(xz, yz, self.planes, self.report.settings.pixel_size)
        if (depth := self.report.depth) and depth.mask_phase:
            plots.draw_mask(phase, depth)
            plots.draw_precision(bars, depth)
        elif not (depth and self.report.aberrations):
            phase.set_visible(False)
            bars.set_visible(False)
        else:
            plots.draw_pupil(phase, bars, self.report.aberrations, depth.aberration_errors)
            box = bars.get_position()  # the names need room
            bars.set_position((box.x0 + 0.4 * box.width, box.y0, 0.7 * box.width, box.height))

    def _draw_time(self, timeline: Axes, focus: Axes, drift: Axes) -> None:
        plots.draw_timeline(timeline, self.report)
        focus.set_visible(bool(self.report.over_time))
        if self.report.over_time:
            plots.draw_focus(focus, self.report)
        if self.report.molecules and self.report.molecules.drift:
            plots.draw_drift(drift, self.report.molecules)
        else:
            drift.set_visible(False)


def drawable(text: str) -> str:
    """Return the text with the characters that the page's font lacks spelled out, in place of empty boxes."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return "".join(c if c == "\n" or font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in text)


def _description(report: Report) -> list[str]:
    usual = Settings().model_dump()
    file_names = {name: file_name_in(file) for name, file in named_files(report.settings).items()}
    values = report.settings.model_dump() | file_names
    changed = [f"{name} = {value}" for name, value in values.items() if value != usual[name]]
    frames, height, width = report.shape
    return [
        *map(redactor_for(report), report_lines(report)),
        "",
        f"{frames:,} frames of {height} × {width} px. Changed settings: {', '.join(changed) or 'none'}.",
        f"napari-blind-decon {report.version}, {report.settings.method} method, seed {report.seed}.",
    ]

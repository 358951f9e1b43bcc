"""Plots of a PSF, for the dock and for the one-page figure."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import plain_text
from ..psf.measures import resized
from ..report import Report
from ..settings import Settings

X_COLOUR, Y_COLOUR = "#e69f00", "#3a9bdc"
VERDICT_COLOURS = {"reliable": "#1b7f4b", "doubtful": "#a86400", "failed": "#c0392b"}
SHOWN_SIZE = 41  # px; a frame-sized PSF is shown about its centre


def draw_psf(axes: Axes, psf: np.ndarray) -> None:
    """On a square-root scale, which brings out the rings, where aberrations show."""
    shown = resized(psf, tuple(min(n, SHOWN_SIZE) for n in psf.shape))
    peak = float(shown.flat[np.abs(shown).argmax()]) or 1.0
    limits = sorted((0, np.sign(peak)))
    axes.imshow(np.sign(shown) * np.sqrt(np.abs(shown / peak)), cmap="magma", interpolation="nearest", clim=limits)
    axes.set(xticks=[], yticks=[], title=f"PSF (√ scale), {shown.shape[1]} px")


def draw_profiles(axes: Axes, psf: np.ndarray, pixel_size_nm: float | None) -> None:
    row, column = np.unravel_index(np.abs(psf).argmax(), psf.shape)
    unit, peak = pixel_size_nm or 1, abs(float(psf[row, column])) or 1.0
    for name, colour, values in (("x", X_COLOUR, psf[row]), ("y", Y_COLOUR, psf[:, column])):
        axes.plot((np.arange(len(values)) - len(values) // 2) * unit, values / peak, color=colour, label=name)
    reach = 0.35 * min(max(psf.shape), SHOWN_SIZE) * unit
    axes.set(xlim=(-reach, reach), xlabel="nm" if pixel_size_nm else "px", title="Profiles")
    axes.legend(frameon=False, handlelength=1, borderaxespad=0.1, loc="upper right")


def draw_descent(axes: Axes, objective: Sequence[float]) -> None:
    if not len(objective):  # a supplied PSF had none
        axes.set_visible(False)
        return
    axes.plot(np.divide(objective, min(objective) or 1), ".-", color=Y_COLOUR, markersize=3)
    axes.set(xlabel="MGD step", title="Convergence (objective / best)")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def draw_drift(axes: Axes, drift: Sequence[tuple[float, float, float]]) -> None:
    frames, y, x = np.transpose(drift)
    axes.plot(frames, x, color=X_COLOUR, label="x")
    axes.plot(frames, y, color=Y_COLOUR, label="y")
    axes.set(xlabel="Frame", title="Drift (nm)")
    axes.legend(frameon=False, handlelength=1, ncols=2)


def write_figure(path: Path, form: str, report: Report, psf: np.ndarray, images: dict[str, np.ndarray]) -> None:
    """An A4 page with the verdict, the PSF, some titled images and the settings."""
    figure = Figure(figsize=(8.27, 11.69))
    name = plain_text(Path(report.movie).name) if report.movie else "Blind deconvolution"
    figure.text(
        0.07, 0.955, textwrap.shorten(name, 70, placeholder="…") or name[:70], size=14, weight="bold", parse_math=False
    )
    figure.text(0.07, 0.93, f"Verdict: {report.verdict}", size=12, color=VERDICT_COLOURS[report.verdict], weight="bold")
    grid = figure.add_gridspec(2, 1, left=0.07, right=0.95, top=0.89, bottom=0.4, height_ratios=[1, 1.3], hspace=0.35)
    top = grid[0].subgridspec(1, 3, wspace=0.35)
    draw_psf(figure.add_subplot(top[0]), psf)
    draw_profiles(figure.add_subplot(top[1]), psf, report.settings.pixel_size)
    draw_descent(figure.add_subplot(top[2]), report.objective)
    drift = report.molecules.drift if report.molecules else ()
    below = grid[1].subgridspec(1, max(2, len(images) + bool(drift)), wspace=0.25)
    for place, (title, image) in enumerate(images.items()):
        axes = figure.add_subplot(below[place], title=title, xticks=[], yticks=[])
        axes.imshow(image, cmap="gray", clim=np.quantile(image, [0.005, 0.998]))
    if drift:
        draw_drift(figure.add_subplot(below[len(images)]), drift)
    for axes in figure.axes:
        axes.title.set_fontsize(9)
        axes.tick_params(labelsize=8)
    lines = [wrapped for line in _description(report) for wrapped in textwrap.wrap(plain_text(line), 115) or [""]]
    figure.text(0.07, 0.36, "\n".join(lines[:28]), size=8, va="top", linespacing=1.5, parse_math=False)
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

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


class PsfPanels:
    """The PSF, its profiles through the peak, and the descent. Drawing again only changes their data, which is quick."""

    def __init__(self, image: Axes, profiles: Axes, descent: Axes) -> None:
        self._image = image.imshow(np.zeros((3, 3)), cmap="magma", interpolation="nearest", norm="linear")
        image.set(xticks=[], yticks=[])
        self._profiles = [profiles.plot([], [], color=c, label=n)[0] for n, c in (("x", X_COLOUR), ("y", Y_COLOUR))]
        profiles.legend(frameon=False, handlelength=1, borderaxespad=0.1)
        profiles.set_title("Profiles")
        (self._descent,) = descent.plot([], [], ".-", color=Y_COLOUR, markersize=3)
        descent.set(xlabel="MGD step", title="Convergence: objective over its best")
        descent.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        self._axes = image, profiles, descent

    def draw(self, psf: np.ndarray | None, objective: Sequence[float], pixel_size_nm: float | None) -> None:
        """Either of `psf` and `objective` may be absent, and then stays as it was."""
        image, profiles, descent = self._axes
        if psf is not None:
            row, column = np.unravel_index(np.abs(psf).argmax(), psf.shape)
            peak = float(psf[row, column]) or 1.0
            shown = resized(psf, tuple(min(n, SHOWN_SIZE) for n in psf.shape))
            # A square root brings out the rings, where aberrations show.
            self._image.set_data(np.sign(shown) * np.sqrt(np.abs(shown / peak)))
            self._image.set_clim(*sorted((0, np.sign(peak))))
            self._image.set_extent((0, shown.shape[1], shown.shape[0], 0))
            image.set_title(f"PSF (√ scale), {shown.shape[1]} px")
            unit = pixel_size_nm or 1
            for line, values in zip(self._profiles, (psf[row], psf[:, column]), strict=True):
                line.set_data((np.arange(len(values)) - len(values) // 2) * unit, values / abs(peak))
            reach = max(shown.shape) * 0.35 * unit
            limits = sorted(np.sign(peak) * np.array([-0.05, 1.05]))
            profiles.set(xlim=(-reach, reach), ylim=limits, xlabel="nm" if pixel_size_nm else "px")
        if len(objective):
            self._descent.set_data(np.arange(len(objective)), np.divide(objective, min(objective) or 1))
            descent.relim()
            descent.autoscale_view()

    def clear(self) -> None:
        self._image.set_data(np.zeros((3, 3)))
        for line in (*self._profiles, self._descent):
            line.set_data([], [])


def draw_drift(axes: Axes, drift: Sequence[tuple[float, float, float]]) -> None:
    frames, y, x = np.transpose(drift)
    axes.plot(frames, x, color=X_COLOUR, label="x")
    axes.plot(frames, y, color=Y_COLOUR, label="y")
    axes.set(xlabel="Frame", title="Drift (nm)")
    axes.legend(frameon=False, handlelength=1)


def write_figure(path: Path, form: str, report: Report, psf: np.ndarray, images: dict[str, np.ndarray]) -> None:
    """An A4 page with the verdict, the PSF, some titled images and the settings."""
    figure = Figure(figsize=(8.27, 11.69))
    name = plain_text(Path(report.movie).name) if report.movie else "Blind deconvolution"
    figure.text(
        0.07, 0.955, textwrap.shorten(name, 70, placeholder="…") or name[:70], size=14, weight="bold", parse_math=False
    )
    figure.text(0.07, 0.93, f"Verdict: {report.verdict}", size=12, color=VERDICT_COLOURS[report.verdict], weight="bold")
    grid = figure.add_gridspec(2, 1, left=0.07, right=0.95, top=0.89, bottom=0.4, height_ratios=[1, 1.3], hspace=0.35)
    top = grid[0].subgridspec(1, 3, wspace=0.35).subplots()
    PsfPanels(*top).draw(psf, report.objective, report.settings.pixel_size)
    top[2].set_title("Convergence")
    drift = report.molecules.drift if report.molecules else ()
    below = grid[1].subgridspec(1, max(2, len(images) + bool(drift)), wspace=0.25)
    for place, (title, image) in enumerate(images.items()):
        axes = figure.add_subplot(below[place], title=title, xticks=[], yticks=[])
        axes.imshow(image, cmap="gray", clim=np.quantile(image, [0.005, 0.998]))
    if drift:
        draw_drift(figure.add_subplot(below[len(images)]), drift)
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
        f"{frames:,} frames of {height} × {width} px. Settings other than the defaults: {', '.join(changed) or 'none'}.",
        f"napari-blind-decon {report.version}, {report.settings.method} method, seed {report.seed}.",
    ]

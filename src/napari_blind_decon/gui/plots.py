"""The dock's plots, in napari's colours. They are drawn in a thread, since matplotlib would stall napari."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from napari.utils.theme import get_theme
from qtpy.QtCore import QTimer
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel, QSizePolicy

from ..calibrate.readings import Reading
from ..model.images.planes import PsfStack
from ..model.variation import PsfMap
from ..plots import (
    Terms,
    draw_centring,
    draw_descent,
    draw_drift,
    draw_field,
    draw_focus,
    draw_mask,
    draw_misses,
    draw_over_time,
    draw_precision,
    draw_profiles,
    draw_psf,
    draw_psf_pair,
    draw_pupil,
    draw_sections,
    draw_shapes,
    draw_timeline,
)
from ..report import DepthSummary, MoleculeSummary, Registration, Report
from .threads import beside_gui

REST_SECONDS = 0.4  # between two drawings, each of which takes time from the solve
Drawing = Callable[[Figure], None]


class Plot(QLabel):
    """Shows the latest drawing that it was given, and skips those that it had no time for."""

    def __init__(self, height: int, tooltip: str) -> None:
        super().__init__()
        self.setFixedHeight(height)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setToolTip(tooltip)
        self._theme, self._rested_at, self._outdated = "dark", 0.0, False
        self._drawing: Drawing | None = None
        self._picture: Future[np.ndarray] | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(40)
        self._timer.timeout.connect(self._advance)
        self.hide()

    @property
    def is_drawing(self) -> bool:
        return self._picture is not None and not self._picture.done()

    @property
    def is_current(self) -> bool:
        return not self._timer.isActive()

    def plot(self, drawing: Drawing | None) -> None:
        """Show a drawing, or hide the plot if it is None."""
        self._drawing = drawing
        self.setHidden(drawing is None)
        if drawing is None:
            self.clear()
        self._redraw()

    def set_theme(self, name: str) -> None:
        self._theme = name
        self._redraw()

    def resizeEvent(self, _: Any) -> None:
        self._redraw()

    def _redraw(self) -> None:
        self._outdated = True
        self._timer.start()

    def _advance(self) -> None:
        ratio = self.devicePixelRatioF()
        if self._picture is not None:
            if not self._picture.done():
                return
            picture, self._picture, self._rested_at = self._picture, None, time.monotonic() + REST_SECONDS
            if picture.exception() is not None:
                self.setText("This can't be plotted.")
            elif self._drawing is not None:
                self.setPixmap(_pixmap(picture.result(), ratio))
        if self._drawing is None or not self._outdated:
            self._timer.stop()
        elif time.monotonic() >= self._rested_at:
            self._outdated, self._picture = False, Future()
            size = max(self.width(), 100), self.height(), ratio
            job = self._picture, self._drawing, size, get_theme(self._theme)
            threading.Thread(target=_render, args=job, name="blind-decon-plot").start()


def _pixmap(pixels: np.ndarray, ratio: float) -> QPixmap:
    data = pixels.tobytes()
    pixmap = QPixmap.fromImage(QImage(data, pixels.shape[1], pixels.shape[0], QImage.Format.Format_RGBA8888).copy())
    pixmap.setDevicePixelRatio(ratio)
    return pixmap


@beside_gui()
def _render(picture: Future[np.ndarray], drawing: Drawing, size: tuple[int, int, float], theme: Any) -> None:
    try:
        paper, ink = theme.background.as_hex(), theme.text.as_hex()
        figure = Figure((size[0] / 100, size[1] / 100), 100 * size[2], facecolor=paper)
        drawing(figure)
        for axes in figure.axes:
            axes.set_facecolor(paper)
            axes.tick_params(colors=ink, labelsize=7, length=2, pad=1)
            axes.xaxis.labelpad = 1
            axes.spines[:].set_color(theme.secondary.as_hex())
            axes.spines[["top", "right"]].set_visible(False)
        for text in figure.findobj(Text):
            text.set(color=ink, size=7.5)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        picture.set_result(np.array(canvas.buffer_rgba()))
    except Exception as error:
        picture.set_exception(error)


def psf_drawing(psf: np.ndarray, pixel_size_nm: float | None) -> Drawing:
    def draw(figure: Figure) -> None:
        draw_psf(figure.add_axes((0.01, 0.02, 0.38, 0.83)), psf)
        draw_profiles(figure.add_axes((0.49, 0.2, 0.49, 0.65)), psf, pixel_size_nm)

    return draw


def aligned_drawing(psf: np.ndarray) -> Drawing:
    return lambda figure: draw_centring(
        figure.add_axes((0.01, 0.02, 0.38, 0.81)), figure.add_axes((0.49, 0.25, 0.49, 0.58)), psf
    )


def psf_pair_drawing(recovered: np.ndarray, compared: np.ndarray) -> Drawing:
    def draw(figure: Figure) -> None:
        images = [figure.add_axes((left, 0.02, 0.24, 0.8)) for left in (0, 0.25)]
        draw_psf_pair(images, figure.add_axes((0.58, 0.27, 0.4, 0.55)), {"Recovered": recovered, "Compared": compared})

    return draw


def descent_drawing(objective: Sequence[float]) -> Drawing | None:
    """Return the drawing of the solver's convergence, or None for a supplied PSF."""
    return (lambda figure: draw_descent(figure.add_axes((0.12, 0.3, 0.86, 0.5)), objective)) if objective else None


def field_drawing(local: PsfMap, pixel_size_nm: float | None) -> Drawing:
    return lambda figure: draw_field(
        figure.add_axes((0.02, 0.03, 0.42, 0.82)), figure.add_axes((0.52, 0.03, 0.42, 0.82)), local, pixel_size_nm
    )


def drift_drawing(summary: MoleculeSummary) -> Drawing:
    return lambda figure: draw_drift(figure.add_axes((0.14, 0.23, 0.83, 0.62)), summary)


def focus_drawing(report: Report) -> Drawing:
    return lambda figure: draw_focus(figure.add_axes((0.14, 0.27, 0.72, 0.55)), report)


def readings_drawing(readings: Sequence[Reading], pixel_size_nm: float | None) -> Drawing:
    """Return a small plot over time for each figure that any stretch has shown."""
    frames, width, focus, molecules, spherical = np.array(readings, float).T
    width *= pixel_size_nm or 1
    usual = np.nan_to_num(np.fmax.reduce(width))
    series = [
        (f"FWHM ({'nm' if pixel_size_nm else 'px'})", width, (0.85 * usual, 1.05 * usual)),
        ("Molecules in a frame", molecules, (0, 1)),
        ("Focus (nm)", focus, (-100, 100)),
        ("Spherical (rad)", spherical, (-0.1, 0.1)),
    ]
    series = [each for each in series if np.isfinite(each[1]).any()]
    rows = -(-len(series) // 2)

    def draw(figure: Figure) -> None:
        for number, (title, values, span) in enumerate(series):
            row, column = divmod(number, 2)
            box = 0.1 + column / 2, (rows - 1 - row + 0.2) / rows, 0.38, 0.57 / rows
            draw_over_time(figure.add_axes(box), frames, values, title, span)

    return draw


def timeline_drawing(report: Report) -> Drawing:
    return lambda figure: draw_timeline(figure.add_axes((0.13, 0.26, 0.76, 0.57)), report)


def sections_drawing(planes: PsfStack, pixel_size_nm: float | None) -> Drawing:
    return lambda figure: draw_sections(
        figure.add_axes((0.12, 0.04, 0.42, 0.8)), figure.add_axes((0.56, 0.04, 0.42, 0.8)), planes, pixel_size_nm
    )


def shapes_drawing(images: np.ndarray) -> Drawing:
    return lambda figure: draw_shapes(figure.add_axes((0, 0.02, 1, 0.72)), images, "The PSF through the focus")


def precision_drawing(depth: DepthSummary) -> Drawing:
    def draw(figure: Figure) -> None:
        left = 0.42 if depth.mask_phase else 0.1
        draw_precision(figure.add_axes((left, 0.24, 0.96 - left, 0.6)), depth)
        if depth.mask_phase:
            draw_mask(figure.add_axes((0, 0.05, 0.3, 0.78)), depth)

    return draw


def misses_drawing(registration: Registration) -> Drawing:
    return lambda figure: draw_misses(figure.add_axes((0.1, 0.12, 0.8, 0.74)), registration)


def pupil_drawing(aberrations: Terms, errors: Terms) -> Drawing:
    return lambda figure: draw_pupil(
        figure.add_axes((0, 0.05, 0.3, 0.78)), figure.add_axes((0.64, 0.12, 0.33, 0.72)), aberrations, errors
    )


def before_after_drawing(before: np.ndarray, after: np.ndarray, aspect: float) -> Drawing:
    """Return the drawing of two xz sections, whose planes are `aspect` pixels apart."""

    def draw(figure: Figure) -> None:
        is_tall = aspect * len(before) > 0.4 * before.shape[1]
        boxes = [(0, 0, 0.49, 0.88), (0.51, 0, 0.49, 0.88)] if is_tall else [(0, 0.51, 1, 0.39), (0, 0.01, 1, 0.39)]
        for box, title, image in zip(boxes, ("Before, in xz", "After"), (before, after), strict=True):
            axes = figure.add_axes(box, title=title, xticks=[], yticks=[])
            axes.imshow(image, "magma", vmax=np.nanquantile(image, 0.998), aspect=aspect, origin="lower")

    return draw

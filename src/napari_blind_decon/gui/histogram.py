"""A histogram whose limits can be dragged."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtCore import QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget

from ..plots import X_COLOUR, Y_COLOUR
from ..settings import Limits

HEIGHT, MARGIN, AXIS = 48, 4, 13  # px


class Histogram(QWidget):
    dragged = Signal(object)  # with the limits, once they are let go; one at an end of the axis is None

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(HEIGHT)
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self.setToolTip("Drag a limit to filter. Drag it to the end of the axis to remove it.")
        self._counts, self._edges = np.zeros(1), np.array([0.0, 1.0])
        self._shares = [0.0, 1.0]  # where each limit lies, as a share of the axis
        self._held = -1  # which limit is being dragged, or -1 for neither
        self._limits: list[float | None] = [None, None]

    def show_counts(self, counts: np.ndarray, edges: np.ndarray, limits: Limits | None) -> None:
        if self._held < 0:
            self._counts, self._edges, self._limits = counts, edges, list(limits or (None, None))
            ends = enumerate(self._limits)
            self._shares = [
                side if end is None else float(np.interp(end, edges[[0, -1]], (0, 1))) for side, end in ends
            ]
            self.update()

    def paintEvent(self, _: Any) -> None:
        painter, floor, width = QPainter(self), HEIGHT - AXIS, (self.width() - 2 * MARGIN) / len(self._counts)
        for n, height in enumerate(floor * self._counts / max(self._counts.max(), 1)):
            colour = QColor(Y_COLOUR)
            colour.setAlpha(255 if self._shares[0] <= (n + 0.5) / len(self._counts) <= self._shares[1] else 70)
            painter.fillRect(QRectF(MARGIN + n * width, floor - height, width + 0.5, height), colour)
        for share in self._shares:
            painter.fillRect(QRectF(MARGIN + share * (self.width() - 2 * MARGIN) - 1.5, 0, 3, floor), QColor(X_COLOUR))
        font = painter.font()
        font.setPixelSize(AXIS - 3)
        painter.setFont(font)
        for side, end in ((Qt.AlignmentFlag.AlignLeft, self._edges[0]), (Qt.AlignmentFlag.AlignRight, self._edges[-1])):
            painter.drawText(QRectF(0, floor, self.width(), AXIS), side, f"{self._rounded(end):.9g}")
        painter.end()

    def mousePressEvent(self, event: Any) -> None:
        self._held = int(self._share_at(event) > sum(self._shares) / 2)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self._held >= 0:
            room = (self._shares[0] + 0.02, 1) if self._held else (0, self._shares[1] - 0.02)
            share = self._shares[self._held] = float(np.clip(self._share_at(event), *room))
            value = self._rounded(np.interp(share, (0, 1), self._edges[[0, -1]]))
            self._limits[self._held] = None if share == self._held else value
            self.update()

    def mouseReleaseEvent(self, _: Any) -> None:
        self._held = -1
        self.dragged.emit(tuple(self._limits))

    def _share_at(self, event: Any) -> float:
        return (event.position().x() - MARGIN) / (self.width() - 2 * MARGIN)

    def _rounded(self, value: float) -> float:
        return round(float(value), 2 - int(np.floor(np.log10(np.ptp(self._edges)))))

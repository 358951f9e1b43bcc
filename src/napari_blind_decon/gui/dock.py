"""The "Blind deconvolution" dock: it lays out the panels, and ties them to the viewer while it is docked."""

from __future__ import annotations

from typing import Any

import napari
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QFrame, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from .panels.align import AlignPanel
from .panels.data import DataPanel
from .panels.expert import ExpertPanel
from .panels.export import ExportPanel
from .panels.fista import FistaPanel
from .panels.molecules import MoleculePanel
from .panels.run import RunPanel
from .panels.verdict import VerdictPanel
from .reader import LayerData
from .session import Session
from .widgets import Section, WheelGuard

WIDTH = 390


class Dock(QWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        # napari's proxy would wrap each layer anew, and layers are told apart by identity.
        self.session = session = Session(getattr(napari_viewer, "__wrapped__", napari_viewer), self)
        self.data, self.verdict = DataPanel(session), VerdictPanel(session)
        self.top, self.align, self.fista = RunPanel(session, self.data), AlignPanel(session), FistaPanel(session)
        self.molecules, self.export = MoleculePanel(session), ExportPanel(session)
        self.expert = ExpertPanel(session, self.data, self.fista)
        self.sections = {
            title: Section(title, tooltip, panel)
            for title, tooltip, panel in (
                ("Choose the data", "Frames, region, channel, pixel size, or a saved PSF.", self.data),
                ("Align shift and sign", "Move or flip the PSF, with no new solve.", self.align),
                ("Compare with FISTA", "Deconvolve with another PSF, and score both.", self.fista),
                ("Find molecules", "Make a super-resolved image and a molecule table.", self.molecules),
                ("Expert settings", "The method, the PSF's size, and the paper's parameters.", self.expert),
            )
        }
        self._lay_out()
        session.form.recall()
        self._attached = False
        self._attach(True)
        session.changed.emit()

    def show_movie(self, opened: tuple[LayerData, list[str]]) -> None:
        self.top.show_movie(opened)

    def _lay_out(self) -> None:
        content = QWidget()
        scrolled = QVBoxLayout(content)
        scrolled.setContentsMargins(0, 0, 4, 0)
        for part in (self.verdict, *self.sections.values(), self.export, self.expert.buttons.native):
            scrolled.addWidget(part)
        scrolled.addStretch()
        self.scroller = QScrollArea()
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 6, 2, 6)
        layout.addWidget(self.top)
        layout.addWidget(self.scroller, 1)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(WIDTH - 30)
        WheelGuard(self).guard(content)

    def sizeHint(self) -> QSize:
        return QSize(WIDTH, 700)

    def event(self, event: Any) -> bool:
        # napari closes a dock by taking its parent away; no close event comes.
        if event.type() == QEvent.Type.ParentChange and hasattr(self, "_attached"):
            self._attach(self.parent() is not None)
        return super().event(event)

    def _attach(self, attached: bool) -> None:
        if attached == self._attached:
            return
        self._attached, viewer = attached, self.session.viewer
        events = viewer.layers.events
        links: list[Any] = [(event, self._list_layers) for event in (events.inserted, events.removed, events.renamed)]
        links += [(viewer.events.theme, self._apply_theme), (viewer.dims.events.point, self.data.follow_sliders)]
        for event, callback in links:
            (event.connect if attached else event.disconnect)(callback)
        if attached:
            self._list_layers()
            self._apply_theme()
        else:
            self.session.worker.cancel(abandon=True)
            self.session.form.remember()

    def _list_layers(self, _: object = None) -> None:
        self.session.layers_changed.emit()

    def _apply_theme(self, _: object = None) -> None:
        theme = self.session.viewer.theme
        for plot in (self.verdict.plots, self.verdict.field, self.molecules.drift):
            plot.set_theme(theme)

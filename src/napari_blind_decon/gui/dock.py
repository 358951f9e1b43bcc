"""The "Blind deconvolution" dock: it lays out the panels, and ties them to the viewer while it is docked.

The steps, each with its main buttons, never scroll. Under them is a tab of details for each.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import napari
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import (
    QGridLayout,
    QHBoxLayout,
    QSizePolicy,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from .opengl import guard_removals
from .panels.align import AlignPanel
from .panels.depth import DepthPanel
from .panels.expert import ExpertPanel
from .panels.export import ExportPanel
from .panels.fista import FistaPanel
from .panels.molecules import MoleculePanel
from .panels.movie import MoviePanel
from .panels.part import PartPanel
from .panels.repeat import RepeatStep
from .panels.run import RunStep
from .panels.saved import SavedStep
from .panels.sharp import SharpPanel
from .panels.status import StatusPanel
from .panels.verdict import VerdictPanel
from .panels.views import ViewPanel
from .plots import Plot
from .reader import LayerData
from .session import Session
from .threads import compiler
from .widgets import Section, heading, page, row

WIDTH = 390
# Underlined, so that they aren't taken for the buttons above them.
TAB_STYLE = """
    QTabBar::tab { padding: 3px 6px; min-width: 0; background: transparent; border: none; border-radius: 0 }
    QTabBar::tab:selected { border-bottom: 3px solid #3a9bdc }
"""


class Dock(QWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        # napari's proxy would wrap each layer anew, and layers are told apart by identity.
        self.session = session = Session(getattr(napari_viewer, "__wrapped__", napari_viewer), self)
        self.movies, self.part, self.expert = MoviePanel(session), PartPanel(session), ExpertPanel(session)
        self.verdict, self.align, self.fista = VerdictPanel(session), AlignPanel(session), FistaPanel(session)
        self.sharp, self.molecules, self.export = SharpPanel(session), MoleculePanel(session), ExportPanel(session)
        self.depth, self.saved = DepthPanel(session), SavedStep(session)
        self.views, self.status = ViewPanel(session), StatusPanel(session)
        self.run = RunStep(session, self.movies, self.part)
        self._repeat = RepeatStep(session, self.movies, self.part, self.fista)
        self._lay_out()
        session.form.recall()
        session.form.restore({}, with_habits=True)
        self._attached = False
        self._attach(True)
        compiler.start_once()

    def show_movie(self, opened: tuple[LayerData, list[str]]) -> None:
        self.movies.show_movie(opened)

    def show_tab(self, title: str) -> None:
        self.tabs.setCurrentIndex([self.tabs.tabText(i) for i in range(self.tabs.count())].index(title))

    def _lay_out(self) -> None:
        self.experts = Section(
            "Expert settings", "The method, the PSF's size, and the paper's parameters.", self.expert
        )
        self._loading = row(self.saved.button, self._repeat.button, self.expert.restore)
        self.tabs = QTabWidget()
        self.tabs.setUsesScrollButtons(False)
        self.tabs.tabBar().setStyleSheet(TAB_STYLE)
        for title, tooltip, parts in (
            ("Movie", "Which part to use, and how.", (self.part, self._loading.native, self.experts)),
            ("PSF", "Whether to believe the PSF, and what it looks like.", (self.verdict,)),
            ("3D", "The 3D PSF and its aberrations.", (self.depth,)),
            ("Align", "Move or flip the PSF, with no new solve.", (self.align,)),
            ("Images", "Sharp frames, and FISTA with another PSF.", (self.sharp, self.fista)),
            ("Molecules", "What was found, and the settings for finding them.", (self.molecules,)),
            ("Export", "Single files, and their forms.", (self.export,)),
        ):
            self.tabs.setTabToolTip(self.tabs.addTab(page(*parts), title), tooltip)
        self.show_tab("PSF")
        self.saved.button.native.clicked.connect(lambda: self.show_tab("Molecules"))
        for button, title in (
            (self.run.button, "PSF"),
            (self.sharp.button, "Images"),
            (self.fista.button, "Images"),
            (self.molecules.button, "Molecules"),
        ):
            button.native.clicked.connect(lambda _=False, title=title: self.show_tab(title))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 4, 4)
        layout.setSpacing(5)
        layout.addLayout(self._steps())
        layout.addWidget(self.run.both.native)
        layout.addWidget(self.status)
        layout.addWidget(self.tabs, 1)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(WIDTH - 10)
        self.session.wheel.guard(self)

    def _steps(self) -> QGridLayout:
        """A row for each step, with room for more buttons beside its main one."""
        grid = QGridLayout()
        grid.setSpacing(4)
        grid.setColumnStretch(1, 1)
        steps: dict[str, list[Any]] = {
            "1 Movie": self.movies.buttons,
            "2 PSF": [self.run.button, self.verdict.headline],
            "3 Images": [self.sharp.button, self.fista.button],
            "4 Molecules": [self.molecules.button, self.molecules.headline],
            "5 Export": [self.export.all, self.export.psf],
            "Show": [self.views],
        }
        for title, parts in steps.items():
            place, label, line = grid.rowCount(), heading(title), QHBoxLayout()
            for part in parts:
                if isinstance(part, QWidget):
                    line.addWidget(part, 1)
                else:
                    part.native.setMinimumWidth(104)
                    line.addWidget(part.native)
            line.addStretch()
            grid.addWidget(label, place, 0)
            grid.addLayout(line, place, 1)
            if parts is self.movies.buttons:
                grid.addWidget(self.movies, place + 1, 0, 1, 2)
        return grid

    def sizeHint(self) -> QSize:
        return QSize(WIDTH, 600)

    def event(self, event: Any) -> bool:
        # napari closes a dock by taking its parent away; no close event comes.
        if event.type() == QEvent.Type.ParentChange and hasattr(self, "_attached"):
            self._attach(self.parent() is not None)
        return super().event(event)

    def _attach(self, attached: bool) -> None:
        if attached == self._attached:
            return
        self._attached, session, viewer = attached, self.session, self.session.viewer
        events = viewer.layers.events
        links: list[Any] = [
            (events.inserted, session.make_way_for),
            (events.inserted, session.follow_layers),
            (events.removed, session.follow_layers),
            (events, session.follow_edits),
            (viewer.dims.events.point, session.follow_sliders),
            (viewer.events.theme, self._apply_theme),
        ]
        for event, callback in links:
            (partial(event.connect, position="last") if attached else event.disconnect)(callback)
        if attached:
            guard_removals(viewer)
            session.attach()
            self._apply_theme()
        else:
            session.detach()

    def _apply_theme(self, _: object = None) -> None:
        for plot in self.findChildren(Plot):
            plot.set_theme(self.session.viewer.theme)

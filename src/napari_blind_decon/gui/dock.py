"""The "Blind deconvolution" dock: it lays out the panels, and ties them to the viewer while it is docked.

The main job never scrolls: movie, Run, FISTA and export. Further steps, and each one's tab, appear when they apply.
An ordinary picture or z-stack has the same Run and export, and a panel of its own in place of the tabs.
So has a movie while it is followed.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import napari
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import (
    QMenu,
    QPushButton,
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
from .panels.follow import FollowStep
from .panels.live import LivePanel
from .panels.load_report import LoadReportStep
from .panels.movie import MoviePanel
from .panels.open_results import OpenResultsStep
from .panels.options import OptionsPanel
from .panels.picture import PicturePanel
from .panels.quality import QualityPanel
from .panels.remedies import RemedyPanel
from .panels.run import RunStep
from .panels.sharp import SharpPanel
from .panels.status import StatusPanel
from .panels.table import TablePanel
from .panels.unsaved import UnsavedPanel
from .panels.views import ViewPanel
from .plots import Plot
from .reader import OpenedLayers
from .session import Session
from .threads import compiler
from .tool import opened
from .unsaved import CloseGuard
from .widgets import FoldingSection, line, page, row

WIDTH = 390
TOOLS = "Queue of movies", "Measure and figure", "Compare and track PSFs"
# Underlined, so that they aren't taken for the buttons above them.
TAB_STYLE = """
    QTabBar::tab { padding: 3px 5px; min-width: 0; background: transparent; border: none; border-radius: 0 }
    QTabBar::tab:selected { border-bottom: 3px solid #3a9bdc }
"""


class Dock(QWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        # napari's proxy would wrap each layer anew, and layers are told apart by identity.
        self.session = session = Session(getattr(napari_viewer, "__wrapped__", napari_viewer), self)
        self.movies, self.part, self.expert = MoviePanel(session), OptionsPanel(session), ExpertPanel(session)
        self.verdict, self.align, self.fista = QualityPanel(session), AlignPanel(session), FistaPanel(session)
        self.sharp, self.molecules, self.picture = SharpPanel(session), TablePanel(session), PicturePanel(session)
        self.export = ExportPanel(session, self.picture)
        self.depth, self.saved = DepthPanel(session), OpenResultsStep(session, self.show_tab)
        self.views, self.status = ViewPanel(session), StatusPanel(session)
        self.kept = UnsavedPanel(session)
        self.run = RunStep(session, self.movies, self.part, self.picture)
        self.follow = FollowStep(session, self.run, self.part)
        self.live = LivePanel(session, self.follow)
        self.remedies = RemedyPanel(
            session, self.run, self.movies, self.sharp.button.native.click, lambda: self.show_tab("3D")
        )
        self._repeat = LoadReportStep(session, self.movies, self.part, self.fista)
        self._lay_out()
        session.form.recall()
        session.form.restore({}, with_remembered=True)
        self._attached, self._guard = False, CloseGuard(session)
        self._attach(True)
        compiler.start_once()

    def show_movie(self, movie: OpenedLayers) -> None:
        self.movies.show_movie(movie)

    def show_tab(self, title: str) -> None:
        index = [self.tabs.tabText(i) for i in range(self.tabs.count())].index(title)
        self._asked_for = title
        self.tabs.setTabVisible(index, True)
        self.tabs.setCurrentIndex(index)

    def _lay_out(self) -> None:
        self.experts = FoldingSection(
            "Expert settings", "The method, the PSF's size, and the paper's parameters.", self.expert
        )
        self._loading = row(self._repeat.button, self.expert.restore)
        self.tabs = QTabWidget()
        self.tabs.setUsesScrollButtons(False)
        self.tabs.tabBar().setStyleSheet(TAB_STYLE)
        for title, tooltip, parts in (
            ("Quality", "What the PSF looks like, and whether it is reliable.", (self.verdict,)),
            ("Align", "Move or flip the PSF, without running again.", (self.align,)),
            ("FISTA", "Compare the recovered PSF with another.", (self.fista,)),
            ("Sharp", "Frames that are deconvolved on a finer grid.", (self.sharp,)),
            ("3D", "The 3D PSF and its aberrations.", (self.depth,)),
            ("Table", "The localisations, with their drift and filters.", (self.molecules,)),
            ("Files", "Export single files.", (self.export,)),
            ("Options", "Which part of the movie to use, and how.", (self.part, self._loading.native, self.experts)),
        ):
            self.tabs.setTabToolTip(self.tabs.addTab(page(*parts), title), tooltip)
        self.show_tab("Quality")
        further = (self.sharp.button, "Sharp"), (self.depth.button, "3D"), (self.molecules.button, "Table")
        for button, title in ((self.run.button, "Quality"), (self.fista.button, "FISTA"), *further):
            button.native.clicked.connect(lambda _=False, title=title: self.show_tab(title))
        self.run.button.native.setMinimumWidth(100)
        self.run.button.native.setStyleSheet("font-weight: bold")
        self._exporting = line(self.fista.button, self.picture.preview, self.export.psf, self.export.all)
        self._linking = line(self.session.form["link"])
        self._further = line(*(button for button, _ in further))
        headlines = line(self.verdict.headline), line(self.picture.headline)
        self._picture_page, self._live_page = page(self.picture), page(self.live)
        self._either = [  # what a movie shows, and what a picture shows in its place
            headlines,
            (self.fista.button.native, self.picture.preview.native),
            (self.views, self.picture.view_row.native),
        ]
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 4, 4)
        layout.setSpacing(4)
        for part in (
            line(*self.movies.buttons, self.saved.button),
            self.movies,
            self.kept,
            line(self.run.button, self.follow.switch, *headlines),
            self._exporting,
            self._further,
            line(self.views, self.picture.view_row, self._more_tools()),
            self._linking,
            self.status,
            self.remedies,
        ):
            layout.addWidget(part)
        layout.addWidget(self.tabs, 1)
        layout.addWidget(self._picture_page, 1)
        layout.addWidget(self._live_page, 1)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(WIDTH - 10)
        self.session.wheel.guard(self)
        self.session.changed.connect(self._show_what_applies)

    def _more_tools(self) -> QPushButton:
        made = QPushButton("More tools ▾")
        made.setToolTip("The queue, measurements and comparisons, and what the chosen layer is taken for.")
        made.setStyleSheet("QPushButton::menu-indicator { image: none }")
        made.setMenu(menu := QMenu(made))
        for name in TOOLS:
            menu.addAction(name).triggered.connect(lambda _=False, name=name: opened(self.session.viewer, name))
        menu.addSeparator()
        for name, is_picture in (("Treat as a blinking movie", False), ("Treat as a picture or z-stack", True)):
            menu.addAction(name).triggered.connect(
                self.session.guarded(partial(self.session.treat_as, picture=is_picture))
            )
        return made

    def _show_what_applies(self) -> None:
        state, current = self.session.state, self.tabs.tabText(self.tabs.currentIndex())
        applies = {
            "Sharp": state.sharp is not None,
            "3D": state.has_z,
            "Table": state.localised is not None,
            "Files": state.report,
        }
        for of_movie, of_picture in self._either:
            of_movie.setHidden(self.session.is_picture)
            of_picture.setHidden(not self.session.is_picture)
        self._picture_page.setHidden(not self.session.is_picture)
        is_live = state.live is not None
        self.tabs.setHidden(self.session.is_picture or is_live)
        self._live_page.setHidden(not is_live)
        self._exporting.setHidden(is_live)
        self.follow.switch.native.setHidden(self.session.is_picture)
        self._further.setHidden(state.run is None or self.session.is_picture or is_live)
        self._linking.setHidden(state.localised is None or self.session.is_picture or is_live)
        self._linking.setEnabled(not self.session.worker.busy)
        for index in range(self.tabs.count()):
            title = self.tabs.tabText(index)
            is_asked_for = state.run is not None and title == current == self._asked_for
            self.tabs.setTabVisible(index, bool(applies.get(title, True)) or is_asked_for)
        if self.tabs.tabText(self.tabs.currentIndex()) != current:
            self.show_tab("Table" if state.localised and not state.result else "Quality")

    def sizeHint(self) -> QSize:
        return QSize(WIDTH, 600)

    def event(self, event: Any) -> bool:
        # napari closes a dock by taking its parent away; no close event comes.
        if event.type() == QEvent.Type.ParentChange and hasattr(self, "_attached"):
            self._attach(self.parent() is not None)
        if event.type() == QEvent.Type.Show and getattr(self, "_attached", False):
            self._guard.watch(self.window())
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
            (viewer.layers.selection.events.active, session.follow_selection),
            (viewer.dims.events.point, session.follow_sliders),
            (viewer.scene.camera.events.zoom, session.follow_camera),
            (viewer.scene.camera.events.center, session.follow_camera),
            (viewer.events.theme, self._apply_theme),
        ]
        for event, callback in links:
            if attached:
                event.connect(callback, position="last")
            else:
                event.disconnect(callback)
        self._guard.watch(self.window() if attached else None)
        if attached:
            guard_removals(viewer)
            session.attach()
            self._apply_theme()
        else:
            session.detach()

    def _apply_theme(self, _: object = None) -> None:
        for plot in self.findChildren(Plot):
            plot.set_theme(self.session.viewer.theme)

"""Linking, filtering and drawing the table. The image follows each change."""

from __future__ import annotations

from functools import partial

from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from ...pipeline.result import REFINING
from ...settings import Limits, Settings, specs
from ...table.filters import FILTERS
from ..histogram import Histogram
from ..session import Session
from ..state import TableDisplay
from ..widgets import heading
from .base import Panel

DRAGGED = "dye_limits", *FILTERS
DRAWING = tuple(spec.name for spec in specs("table") if spec.name != "link")  # that switch is beside the view
(_PHOTONS,) = specs("filter_photons")
LIGHT = {  # the filter's label and tooltip, by the table's unit
    "photon": (_PHOTONS.title, _PHOTONS.help),
    "ADU": ("Counts (ADU)", "Keep localisations with A to B of the camera's counts."),
}


class FilterPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.histograms = {name: Histogram() for name in DRAGGED}
        self._boxes = {name: QWidget() for name in DRAGGED}
        for name, box in self._boxes.items():
            field = self.form.group("dyes", name) if name == "dye_limits" else self.form.group(name)
            layout = QVBoxLayout(box)
            layout.setContentsMargins(0, 0, 0, 0)
            layout.setSpacing(2)
            layout.addWidget(field.native)
            layout.addWidget(self.histograms[name])
            self._parts.append(field)
            self.add(box)
            if name == "dye_limits":
                self.add(heading("Draw and filter"), self.form.group(*DRAWING))
            self.histograms[name].dragged.connect(partial(self._drag, name))
        self._follow = session.guarded(self._refine)
        for name in REFINING:
            is_typed = name in (*DRAGGED, "dyes")  # so it is applied once the typing ends
            signal = self.form[name].native.editingFinished if is_typed else self.form[name].changed
            signal.connect(self._follow)
        self._shown: TableDisplay | None = None

    def refresh(self) -> None:
        state = self.session.state
        drawn = state.table
        self.setEnabled(not self.session.worker.busy)
        if drawn is not None and drawn is not self._shown and not state.refining:
            self.form.show(drawn.result.settings.model_dump(include=set(REFINING)))
        self._shown = drawn
        title, self.form["filter_photons"].tooltip = LIGHT[drawn.result.light_unit if drawn else "photon"]
        self._boxes["filter_photons"].findChild(QLabel).setText(title)  # magicgui's own way would resize it
        for name, box in self._boxes.items():
            counts = drawn.histograms.get(name) if drawn else None
            box.setHidden(counts is None and not self.form[name].value)
            self.histograms[name].setHidden(counts is None)
            if drawn and counts:
                limits = (state.refining or drawn.result.settings.model_dump(include={name}))[name]
                if name == "dye_limits" and drawn.result.report.dyes:
                    limits = limits or drawn.result.report.dyes.limits
                self.histograms[name].show_counts(*counts, limits)

    def _drag(self, name: str, limits: Limits) -> None:
        self.form.show({name: None if limits == (None, None) else limits})
        self._follow()

    def _refine(self) -> None:
        state = self.session.state
        wanted = Settings(**self.form.values(*REFINING)).model_dump(include=set(REFINING))
        if state.localised and wanted != (state.refining or state.localised.settings.model_dump(include=set(REFINING))):
            state.refining, state.paused = wanted, False
            self.session.update()

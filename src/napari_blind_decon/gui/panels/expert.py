"""Settings that most runs leave alone, and loading those of a saved report."""

from __future__ import annotations

from ...saving.reports import load_settings
from ...settings import Settings, specs
from ..form import REMEMBERED
from ..session import Session
from ..widgets import ask_to_open, row
from .align import ALIGNMENT
from .base import Panel
from .data import DataPanel
from .fista import FistaPanel


class ExpertPanel(Panel):
    def __init__(self, session: Session, data: DataPanel, fista: FistaPanel) -> None:
        super().__init__(session)
        self._data, self._fista = data, fista
        self._paper = self.form.group(*(spec.name for spec in specs("paper")))
        self.buttons = row(
            session.button("Load report…", "Take the settings of a saved report, to repeat its run.", self._load),
            session.button("Restore defaults", "Set every remembered setting back.", self._restore),
        )
        self.add(self.form.group("method", "psf_size", "refit", "seed"), self._paper)
        self.form["method"].changed.connect(self.refresh)

    def refresh(self) -> None:
        is_paper = self.form["method"].value == "paper"
        self._paper.enabled = is_paper
        self.form["psf_size"].enabled = self.form["refit"].enabled = not is_paper
        self.buttons.enabled = not self.session.worker.busy

    def _load(self) -> None:
        if path := ask_to_open(self, "Load a report", "Report (*.json)"):
            settings = load_settings(path)
            values = settings.model_dump()
            self.session.alignment_to_repeat = {name: values.pop(name) for name in (*ALIGNMENT, "centre", "align_to")}
            self.form.show(values)
            self._fista.show_choice(settings.fista)
            self._data.show_settings(settings)
            self.refresh()
            self.session.message.say("The report's settings are loaded. Press Run to repeat it.")

    def _restore(self) -> None:
        self.form.show(Settings().model_dump(include=set(REMEMBERED)))
        self.form.remember()
        self.refresh()

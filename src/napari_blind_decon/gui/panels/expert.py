"""Settings that most runs leave alone."""

from __future__ import annotations

from ...settings import specs
from ..session import Session
from ..widgets import button
from .base import Panel


class ExpertPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._paper = self.form.group("seed", *(spec.name for spec in specs("paper")))
        self.restore = button("Restore defaults", "Set every remembered setting back to its default.", self._restore)
        self.add(self.form.group("method", "psf_size", "refit"), self._paper)
        self.form["method"].changed.connect(self.refresh)

    def refresh(self) -> None:
        is_paper = self.form["method"].value == "paper"
        self._paper.native.setHidden(not is_paper)
        self.form["psf_size"].enabled = self.form["refit"].enabled = not is_paper

    def _restore(self) -> None:
        self.form.forget_remembered()
        self.refresh()

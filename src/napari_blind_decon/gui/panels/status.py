"""The dock's progress and its message."""

from __future__ import annotations

from dataclasses import replace

from ...compiled import COMPILING
from ...progress import Update
from ..progress_line import ProgressLine
from ..session import Session
from ..threads import compiler
from .base import Panel


class StatusPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.add(ProgressLine(session.worker, self.cancel, self._worded), session.message)

    def cancel(self) -> None:
        self.session.jobs.cancel()
        self.session.message.say("" if self.session.worker.busy else "Cancelled.")

    def _worded(self, update: Update) -> Update:
        update = Update(COMPILING) if compiler.is_compiling and self.session.worker.busy else update
        if (subject := self.session.jobs.subject) and subject[0] is not self.session.movie:
            return replace(update, stage=f"Another movie: {update.stage}")
        return update

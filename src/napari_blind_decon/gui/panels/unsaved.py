"""What the dock offers for unsaved results whose layers were all deleted."""

from __future__ import annotations

from ..session import Session
from ..widgets import Text, row
from .base import Panel

KEPT = "This movie's layers are gone. Its results aren't saved, so they are kept here."


class UnsavedPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._buttons = row(
            session.button("Bring back", "Show the movie and its results again.", session.bring_back),
            session.button("Discard", "Drop the results, and free their memory.", session.discard),
        )
        self.add(Text(KEPT), self._buttons)
        session.layers_changed.connect(self.refresh)
        self.hide()

    def refresh(self) -> None:
        session, movie = self.session, self.session.movie
        self.setHidden(movie is None or movie.is_in(session.viewer) or not movie.is_unsaved)
        self._buttons.enabled = not session.worker.busy

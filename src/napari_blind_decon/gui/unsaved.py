"""Asking before napari closes on work that took long and isn't saved."""

from __future__ import annotations

from typing import Any

from qtpy.compat import isalive
from qtpy.QtCore import QEvent, QObject

from .session import Session
from .widgets import confirmed


class CloseGuard(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._window: Any = None

    def watch(self, window: Any) -> None:
        if self._window is not None and isalive(self._window):
            self._window.removeEventFilter(self)
        self._window = window
        if window is not None:
            window.installEventFilter(self)

    def eventFilter(self, window: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        movies = self._session.open_movies.movies
        names = [movie.layer.name for movie in movies if any(state.has_much_unsaved for state in movie.layers)]
        question = f"The results of {', '.join(names)} took a long time, and aren't saved. Close anyway?"
        if not names or confirmed(window, question):
            return False
        event.ignore()
        return True

"""The buttons for the one-click views."""

from __future__ import annotations

from functools import partial

from ..session import Session
from ..views import VIEWS
from ..widgets import button, row
from .base import Panel

IN_A_ROW = 3


class ViewPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        tooltips = {"": "The raw movie alone."} | {name: view.tooltip for name, view in VIEWS.items()}
        self._buttons = {
            name: button(name or "Raw", tooltip, session.guarded(partial(session.show, name)))
            for name, tooltip in tooltips.items()
        }
        for made in self._buttons.values():
            made.native.setCheckable(True)
            made.native.setStyleSheet("padding: 3px 2px")
        buttons = list(self._buttons.values())
        self.add(*(row(*buttons[first : first + IN_A_ROW]) for first in range(0, len(buttons), IN_A_ROW)))

    def refresh(self) -> None:
        session = self.session
        offered = ["", *session.views()] if session.movie else []
        for name, made in self._buttons.items():
            made.enabled = name in offered
            made.native.setChecked(name in offered and name == session.study.view)

"""Buttons for the one-click views."""

from __future__ import annotations

from functools import partial

from ..session import Session
from ..views import VIEWS
from ..widgets import button, row
from .base import Panel

MAIN = ("", "PSF", "Frames", "Averages"), ("Sharp", "Molecules", "Super-resolved", "Depth", "Colours")


class ViewPanel(Panel):
    def __init__(self, session: Session, *rows: tuple[str, ...]) -> None:
        """With the named views, by default the main ones. The empty name is the raw movie."""
        super().__init__(session)
        tooltips = {"": "The raw movie alone."} | {name: view.tooltip for name, view in VIEWS.items()}
        self._buttons = {
            name: button(name or "Raw", tooltips[name], session.guarded(partial(session.show, name)))
            for names in rows or MAIN
            for name in names
        }
        for made in self._buttons.values():
            made.native.setCheckable(True)
            made.native.setStyleSheet("padding: 3px 2px")
        self.add(*(row(*map(self._buttons.__getitem__, names)) for names in rows or MAIN))

    def refresh(self) -> None:
        session = self.session
        offered = ["", *session.views()] if session.movie else []
        for name, made in self._buttons.items():
            made.enabled = name in offered
            if name in ("Sharp", "Colours"):  # which share the room
                made.native.setHidden((name == "Sharp") == ("Colours" in offered))
            made.native.setChecked(name in offered and name == session.study.view)

"""The list of views."""

from __future__ import annotations

from typing import Any

from magicgui import widgets

from ..session import Session
from ..views import VIEWS
from ..widgets import Dropdown, row
from .base import Panel


class ViewPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.choice = Dropdown("Show", "What the canvas shows.", self._list)
        self.choice.box.native.activated.connect(session.guarded(lambda: session.show(self.choice.value)))
        self.add(row(widgets.Label(value="Show"), self.choice.box))

    def _list(self, _: object) -> list[tuple[str, Any]]:
        return [("Raw movie", ""), *((VIEWS[name].title, name) for name in self.session.views())]

    def refresh(self) -> None:
        self.choice.value, self.choice.box.enabled = self.session.state.view, self.session.movie is not None

"""Open results: a saved table, to filter and draw with no new fit."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from ...pipeline.localization import load_molecules
from ...pipeline.source import origin
from ...progress import Progress
from ...saving.results import report_beside
from ..reader import calibration, without_markup
from ..session import Session
from ..study import Drawn
from ..widgets import ask_to_open, button
from .molecules import view_of

KINDS = "Saved results (*report.json *molecules.csv)"


class SavedStep:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.button = button(
            "Open results…", "Open saved molecules, to filter and draw them.", session.guarded(self._ask)
        )
        session.changed.connect(lambda: setattr(self.button, "enabled", not session.worker.busy))

    def open(self, path: Path) -> None:
        self._session.jobs.start(
            None, partial(_load, path), partial(self._show, report_beside(path).absolute().parent.name)
        )

    def _ask(self) -> None:
        if path := ask_to_open(self._session.dock, "Open saved results", KINDS):
            self.open(Path(path))

    def _show(self, name: str, drawn: Drawn) -> None:
        """An empty layer stands in for the movie, which may be gone."""
        session, report = self._session, drawn.found.report
        empty = np.broadcast_to(np.uint8(0), np.add(origin(report.settings), report.shape))
        options = calibration(report.settings.pixel_size, ())
        session.viewer.add_image(empty, name=without_markup(f"{name} (saved)"), contrast_limits=(0, 1), **options)
        session.choose(session.shelf.movies[-1], show=False)
        session.study.drawn = drawn
        assert session.movie is not None
        session.present(session.movie, session.study, view_of(session.study))


def _load(path: Path, progress: Progress) -> Drawn:
    return Drawn.of(load_molecules(path, on_progress=progress.on_update, should_stop=progress.should_stop))

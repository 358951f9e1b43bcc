"""The Super-resolve step."""

from __future__ import annotations

from ...pipeline.deconvolve import with_pixel_size
from ...pipeline.localize import Localization, localize_result
from ...progress import Progress
from ...settings import specs
from ..layers import MOST_POINTS
from ..plots import Plot, drift_drawing
from ..reader import contrast_limits
from ..session import Session
from ..widgets import Text
from .base import Panel

SETTINGS = tuple(spec.name for spec in specs("molecules"))


class MoleculePanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._start = session.button(
            "Super-resolve", "Find every frame's molecules with the PSF, and draw them.", self._run
        )
        self.summary, self.drift = Text(), Plot(130, "The drift that was taken out of the table.")
        self.add(self.form.group(*SETTINGS), self._start, self.summary, self.drift)
        self._shown: Localization | None = None

    def refresh(self) -> None:
        self._start.enabled = self.session.ready
        found, result = self.session.found, self.session.result
        if found is self._shown:
            return
        self._shown, lines, summary = found, [], found.report.molecules if found else None
        if found and result and summary:
            lines = [*summary.lines(), *(note for note in found.report.notices if note not in result.report.notices)]
            if summary.count > MOST_POINTS:
                lines.append(f"The Points layer has the first {MOST_POINTS:,}; the image and the table have all.")
        self.summary.say("\n".join(lines))
        self.drift.plot(drift_drawing(summary.drift) if summary and summary.drift else None)

    def _run(self) -> None:
        result = self.session.result
        assert result is not None
        values = self.form.values(*SETTINGS, "pixel_size")
        values["pixel_size"] = values["pixel_size"] or result.report.settings.pixel_size
        settings = result.report.settings.changed(**values)
        self.form.remember()

        def work(progress: Progress) -> tuple[Localization, tuple[float, float]]:
            found = localize_result(with_pixel_size(result, settings.pixel_size), settings, progress)
            return found, contrast_limits(found.reconstruction, from_zero=True)

        self.session.worker.start(work, self._show)

    def _show(self, answer: tuple[Localization, tuple[float, float]]) -> None:
        session, (found, limits) = self.session, answer
        assert session.layers is not None and session.result is not None
        session.found, session.result = found, with_pixel_size(session.result, found.report.settings.pixel_size)
        session.worker.in_steps(session.layers.molecule_steps(found, limits))

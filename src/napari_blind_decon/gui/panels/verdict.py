"""Whether to believe the PSF, and what it looks like."""

from __future__ import annotations

from ...pipeline.deconvolve import measures_of
from ...pipeline.localize import Localization
from ...plots import VERDICT_COLOURS
from ...progress import Update
from ..plots import Plot, field_drawing, psf_drawing
from ..session import Session
from ..widgets import Text
from .base import Panel

INTRODUCTION = "Choose a movie of blinking molecules and press Run. No beads or optical parameters are needed."
HEADLINES = {
    "reliable": "Reliable",
    "doubtful": "Doubtful: don't rely on this PSF",
    "failed": "Failed: no PSF was found",
}
DOUBTFUL_TABLE = "Doubtful: don't rely on this table"


class VerdictPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.headline, self.measures, self.reasons = Text(), Text(), Text()
        self.plots = Plot(250, "The PSF, its profiles through the peak, and how the solver converged.")
        self.field = Plot(150, "How the PSF's width and ellipticity change over the field.")
        self.add(self.headline, self.reasons, self.measures, self.plots, self.field)
        self._shown: object = self
        self._found: Localization | None = None
        session.worker.should_wait = lambda: self.plots.is_drawing
        session.worker.progressed.connect(self._show_live)

    def refresh(self) -> None:
        result = self.session.result
        if (result is self._shown and self.session.found is self._found) or self.session.worker.busy:
            return
        self._shown, self._found = result, self.session.found
        local = result.psf_map if result and result.report.verdict != "failed" else None
        self.field.plot(field_drawing(local, result.report.settings.pixel_size) if result and local else None)
        if result is None:
            self._show_texts("", None, INTRODUCTION, "")
            self.plots.plot(None)
            return
        report = self._found.report if self._found else result.report
        headline = HEADLINES[report.verdict] if report.verdict == result.report.verdict else DOUBTFUL_TABLE
        reasons = "\n".join(
            [
                *report.reasons,
                *(report.variation.lines() if report.variation else ()),
                *(f"Note: {notice}" for notice in report.notices),
            ]
        )
        failed = report.verdict == "failed"
        self._show_texts(headline, VERDICT_COLOURS[report.verdict], reasons, "" if failed else report.psf.line())
        self.plots.plot(None if failed else psf_drawing(result.psf, report.objective, report.settings.pixel_size))

    def _show_live(self, update: Update) -> None:
        pixel_size = self.session.live_pixel_size
        if update.psf is not None and update.psf is not self._shown:
            self._shown = update.psf
            self.plots.plot(psf_drawing(update.psf, update.objective, pixel_size))
            self._show_texts("Not judged yet", "#5a626c", "", measures_of(update.psf, pixel_size).line())

    def _show_texts(self, headline: str, colour: str | None, reasons: str, measures: str) -> None:
        self.headline.say(headline, colour)
        self.reasons.say(reasons)
        self.measures.say(measures)

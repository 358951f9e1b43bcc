"""The Quality tab: whether to believe the PSF, and what it looks like."""

from __future__ import annotations

from pathlib import PurePath

import numpy as np

from ...describe import width_of
from ...pipeline.reporting import measures_of
from ...plots import VERDICT_COLOURS
from ...progress import Update
from ...report import Report
from ...settings import specs
from ..figures import psf_rows
from ..form import span_text
from ..headline import headline_of
from ..plots import Plot, descent_drawing, field_drawing, focus_drawing, psf_drawing, readings_drawing, shapes_drawing
from ..session import Session
from ..state import ChannelState
from ..verdict_box import VerdictBox
from ..widgets import Text, ValueTable
from .base import Panel

INTRODUCTION = "Choose a movie of blinking molecules and press Run. No beads or optical parameters are needed."
RESIZED = "The pixel size has changed, and this result depends on it. Set it back, or press Run."
OUTDATED, NEUTRAL = "Outdated: press Run", "#5a626c"


class QualityPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.headline, self.verdict, self.choices, self.measures = Text(), VerdictBox(), Text(), ValueTable()
        self.plots = Plot(135, "The PSF, and its profiles through the peak.")
        self.field = Plot(135, "How the PSF's width and ellipticity change over the field.")
        self.focus_over_time = Plot(
            105, "The spots' width and the focus over time. Without the optics, the focus is rough."
        )
        self.readings = Plot(170, "What each stretch showed while the movie was followed.")
        self.descent = Plot(95, "How the solver converged.")
        self.shapes = Plot(75, "The shapes that the molecules have, from one side of the focus to the other.")
        self.add(self.verdict, self.plots, self.shapes, self.measures, self.choices)
        self.add(self.readings, self.field, self.focus_over_time, self.descent)
        self._state: ChannelState | None = None
        self._shown: tuple[object, bool] = (None, False)  # that state's result, and whether it is outdated
        self._preview: np.ndarray | None = None  # the PSF of a solve in progress, shown in the result's place
        session.worker.should_wait = lambda: self.plots.is_drawing
        session.worker.progressed.connect(self._show_live)
        session.canvas_changed.connect(self._show_headline)
        session.layers_changed.connect(self._show_headline)
        session.live_changed.connect(self._show_headline)

    def refresh(self) -> None:
        self._show_psf()
        self._show_headline()

    def _show_headline(self) -> None:
        session, state = self.session, self.session.state
        layers = session.movie.layers.get(state) if session.movie else None
        judged = headline_of(state, layers.visible_roles(session.viewer) if layers else ())
        if self._preview is not None:
            self.headline.say("Not judged yet", NEUTRAL)
        elif judged is None:
            self.headline.say("No PSF yet", NEUTRAL)
        elif state.outdated and not state.live:
            self.headline.say(OUTDATED, VERDICT_COLOURS["doubtful"])
        else:
            words, verdict = judged
            self.headline.say(words, VERDICT_COLOURS[verdict])

    def _show_psf(self) -> None:
        session, state = self.session, self.session.state
        source = state.result or (state.saved if state.saved and state.saved.report.psf.fwhm_x_px else None)
        is_current = (source, state.outdated) == self._shown
        keeps_plots = is_current if self._preview is None else session.worker.busy  # a preview lasts for its job
        if state == self._state and keeps_plots:
            return
        self._state = state
        self._shown = source, state.outdated
        self._preview = None
        if source is None:
            self._show_texts(INTRODUCTION)
        else:
            self._show_report(source.report, state)
        size = source.settings.pixel_size if source else None
        shown = source if source and source.report.verdict != "failed" and source.psf.size else None
        shaped = state.result and state.run and state.result.channel.shaped
        lobed = shaped.lobed_shapes() if shaped else None
        self.measures.fill(psf_rows(shown.report) if shown else [])
        self.plots.plot(psf_drawing(shown.psf, size) if shown else None)
        self.shapes.plot(None if lobed is None else shapes_drawing(lobed))
        self.field.plot(field_drawing(shown.psf_map, size) if shown and shown.psf_map else None)
        self.focus_over_time.plot(focus_drawing(shown.report) if shown and shown.report.over_time else None)
        live = shown.live if shown else None
        self.readings.plot(readings_drawing(live.readings, size) if live and live.readings else None)
        self.descent.plot(descent_drawing(shown.report.objective if shown else ()))

    def _show_report(self, report: Report, state: ChannelState) -> None:
        self.verdict.show_findings(report.reasons_on("psf"), report.notices_on("movie", "psf"))
        self.choices.say(_choices(report))
        if state.outdated:
            self.verdict.line.say(RESIZED)

    def _show_live(self, update: Update) -> None:
        session, subject = self.session, self.session.jobs.subject
        if update.psf is None or subject is None or subject[1] is not session.state or update.psf is self._preview:
            return
        self._preview, size = update.psf, subject[0].pixel_size
        self.plots.plot(psf_drawing(update.psf, size))
        self.field.plot(None)
        self.readings.plot(None)
        self.focus_over_time.plot(None)
        self.descent.plot(descent_drawing(update.objective))
        self._show_texts("")
        self._show_headline()
        self.measures.fill([("FWHM, x by y", width_of(measures_of(update.psf, size)))])

    def _show_texts(self, line: str) -> None:
        self.verdict.say(line)
        self.choices.say("")


def _choices(report: Report) -> str:
    """Return a sentence on what other tabs decided for this result. Some of it is remembered from an earlier day."""
    used = report.settings
    parts = [f"{name} {span_text(span)}" for name in ("frames", "rows", "columns") if (span := getattr(used, name))]
    if used.psf:
        parts.append(f"the PSF in {PurePath(used.psf).name}")
    for spec in specs("method", *(("seed",) if used.method == "paper" else ("psf_size", "refit"))):
        value = getattr(used, spec.name)
        if value == spec.default or spec.name in (report.automatic or ()):
            continue
        if spec.kind is bool:
            value = "on" if value else "off"
        parts.append(f"{spec.title}: {value}")
    return f"Made with {', '.join(parts)}." if parts else ""

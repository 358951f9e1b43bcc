"""The Super-resolve step."""

from __future__ import annotations

from functools import partial

from ...pipeline.result import REFINING, Result
from ...plots import VERDICT_COLOURS
from ...progress import Progress
from ...settings import Settings, specs
from ..contents import DEPTH
from ..figures import table_rows
from ..plots import Plot, drift_drawing, misses_drawing
from ..session import Session
from ..state import MOST_POINTS, ChannelState, Drawn
from ..verdict_box import VerdictBox
from ..widgets import Figures, Section, Text
from .base import Panel
from .filters import FilterPanel

HEADLINES = {"reliable": "Reliable table", "doubtful": "Doubtful table"}
SETTINGS = tuple(spec.name for spec in specs("molecules"))


class MoleculePanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.button = session.button(
            "Super-resolve", "Find every frame's molecules with the PSF, and draw them.", self._run
        )
        self.headline, self.verdict, self.figures = Text(), VerdictBox(), Figures()
        self.drift = Plot(130, "The drift that was taken out of the table.")
        self.filters, self._fitting = FilterPanel(session), self.form.group(*SETTINGS[:3], "excess_noise", "keep_beads")
        fitting = Section("Fit's settings", "The threshold, the camera and beads.", self._fitting.native)
        self.misses = Plot(150, "How far the second view's molecules lie from where the map puts them, over the field.")
        self.add(self.headline, self.verdict, self.figures, self.form["correct_drift"], self.drift, self.misses)
        self.add(self.filters, fitting)
        self._shown: Result | None = None

    def refresh(self) -> None:
        self.button.enabled = self.session.ready
        found = self.session.state.found
        if found is self._shown:
            return
        self._shown, summary = found, found.report.molecules if found else None
        self.drift.plot(drift_drawing(summary) if summary and summary.drift else None)
        registration = found.report.registration if found else None
        self.misses.plot(misses_drawing(registration) if registration and registration.misses else None)
        self.figures.fill(table_rows(found.report) if found and summary else [])
        if found is None or summary is None:
            self.headline.say("")
            self.verdict.say("")
            return
        report, more = found.report, []
        if report.verdicts and report.verdicts.z == "doubtful":
            more.append("Its z is doubtful: see the 3D tab.")
        if summary.count > MOST_POINTS:
            more.append(f"The Points layer has the first {MOST_POINTS:,}; the image and the table have all.")
        self.verdict.show_findings(report.reasons_on("table"), report.notices_on("table"), more)
        verdict = report.verdict_on("table")
        self.headline.say(HEADLINES[verdict], VERDICT_COLOURS[verdict])

    def _run(self) -> None:
        state = self.session.state
        assert state.result is not None
        settings = state.result.settings.changed(**self.form.values(*SETTINGS, *REFINING))
        self.session.start(partial(_find, state.result, settings), partial(_take, state), view=lambda: view_of(state))


def view_of(state: ChannelState) -> str:
    """That shows most of a new table."""
    assert state.drawn is not None
    return (
        "Colours"
        if state.drawn.channel_limits
        else "Super-resolved"
        if state.drawn.found.reconstruction_z is None
        else "Depth"
    )


def _find(result: Result, settings: Settings, progress: Progress) -> Drawn:
    found = result.localized(settings, progress)
    if found.drawn and settings.zoom == Settings().zoom and (zoom := found.drawn.suited_zoom()) != settings.zoom:
        found = found.refined(zoom=zoom, on_progress=progress.on_update, should_stop=progress.should_stop)
    return Drawn.of(found)


def _take(state: ChannelState, drawn: Drawn) -> tuple[str, ...]:
    state.drawn, state.refining = drawn, None
    return "reconstruction", "molecules", DEPTH

"""The Super-resolve button and the Table tab."""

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
from ..state import MOST_POINTS, ChannelState, TableDisplay
from ..verdict_box import VerdictBox
from ..widgets import FoldingSection, Text, ValueTable
from .base import Panel
from .filters import FilterPanel

HEADLINES = {"reliable": "Reliable table", "doubtful": "Doubtful table"}
LAYERS = "reconstruction", "molecules", DEPTH
SETTINGS = tuple(spec.name for spec in specs("molecules"))


class TablePanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.button = session.button(
            "Super-resolve", "Localise the molecules in every frame, and draw the super-resolved image.", self._run
        )
        self.headline, self.verdict, self.figures = Text(), VerdictBox(), ValueTable()
        self.drift = Plot(130, "The drift that was taken out of the table.")
        self.filters, self._fitting = FilterPanel(session), self.form.group(*SETTINGS[:3], "excess_noise", "keep_beads")
        fitting = FoldingSection(
            "Threshold and camera",
            "Press Super-resolve again after changing the threshold or the camera.",
            self._fitting.native,
        )
        self.misses = Plot(150, "The error that remains after registering the two views, over the field.")
        self.add(self.headline, self.verdict, self.figures, self.form["correct_drift"], self.drift, self.misses)
        self.add(self.filters, fitting)
        self._shown: Result | None = None

    def refresh(self) -> None:
        self.button.enabled = self.session.ready
        localised = self.session.state.localised
        if localised is self._shown:
            return
        self._shown = localised
        summary = localised.report.molecules if localised else None
        self.drift.plot(drift_drawing(summary) if summary and summary.drift else None)
        registration = localised.report.registration if localised else None
        self.misses.plot(misses_drawing(registration) if registration and registration.misses else None)
        self.figures.fill(table_rows(localised.report) if localised and summary else [])
        if localised is None or summary is None:
            self.headline.say("")
            self.verdict.say("")
            return
        report, more = localised.report, []
        if report.verdicts and report.verdicts.z == "doubtful":
            more.append("Its z is doubtful: see the 3D tab.")
        if summary.count > MOST_POINTS:
            more.append(
                f"The Points layer has the first {MOST_POINTS:,} localisations. The image and the table have all."
            )
        self.verdict.show_findings(report.reasons_on("table"), report.notices_on("table"), more)
        verdict = report.verdict_on("table")
        self.headline.say(HEADLINES[verdict], VERDICT_COLOURS[verdict])

    def _run(self) -> None:
        state = self.session.state
        assert state.result is not None
        settings = state.result.settings.changed(**self.form.values(*SETTINGS, *REFINING))
        self.session.start(
            partial(table_display, state.result, settings), partial(_take, state), view=lambda: view_for_table(state)
        )


def view_for_table(state: ChannelState) -> str:
    """Return the view that shows most of a new table."""
    assert state.table is not None
    if state.table.whole.channels:
        return "Colours"
    return "Super-resolved" if state.table.result.reconstruction_z is None else "Depth"


def table_display(result: Result, settings: Settings, progress: Progress) -> TableDisplay:
    """Return the table's display. A zoom that was left at its default is raised to suit the precision."""
    localised = result.localized(settings, progress)
    if localised.drawn and settings.zoom == Settings().zoom:
        zoom = localised.drawn.suited_zoom()
        if zoom != settings.zoom:
            localised = localised.refined(zoom=zoom, on_progress=progress.on_update, should_stop=progress.should_stop)
    return TableDisplay.of(localised)


def _take(state: ChannelState, table: TableDisplay) -> tuple[str, ...]:
    state.table, state.refining = table, None
    return LAYERS

"""The Super-resolve step."""

from __future__ import annotations

from functools import partial

from ...pipeline.localize import Localization, localize_result
from ...pipeline.result import Result
from ...plots import VERDICT_COLOURS
from ...progress import Progress
from ...settings import Settings, specs
from ..contents import MOST_POINTS
from ..contrast import Limits, contrast_limits
from ..plots import Plot, drift_drawing
from ..session import Session
from ..study import Study
from ..widgets import Text
from .base import Panel

HEADLINES = {"reliable": "Reliable table", "doubtful": "Doubtful table"}
SETTINGS = tuple(spec.name for spec in specs("molecules"))


class MoleculePanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.button = session.button(
            "Super-resolve", "Find every frame's molecules with the PSF, and draw them.", self._run
        )
        self.headline, self.summary = Text(), Text()
        self.drift = Plot(130, "The drift that was taken out of the table.")
        self.add(self.summary, self.drift, self.form.group(*SETTINGS))
        self._shown: Localization | None = None

    def refresh(self) -> None:
        self.button.enabled = self.session.ready
        found, result = self.session.study.found, self.session.study.result
        if found is self._shown:
            return
        self._shown, summary = found, found.report.molecules if found else None
        self.drift.plot(drift_drawing(summary.drift) if summary and summary.drift else None)
        if found is None or result is None or summary is None:
            self.headline.say("")
            self.summary.say("")
            return
        report, told = found.report, (*result.report.reasons, *result.report.notices)
        lines = [*(line for line in report.reasons if line not in told), *summary.lines()]
        lines += [f"Note: {notice}" for notice in report.notices if notice not in told]
        if summary.count > MOST_POINTS:
            lines.append(f"The Points layer has the first {MOST_POINTS:,}; the image and the table have all.")
        self.summary.say("\n".join(lines))
        self.headline.say(HEADLINES[report.verdict], VERDICT_COLOURS[report.verdict])

    def _run(self) -> None:
        study = self.session.study
        assert study.result is not None
        settings = study.result.report.settings.changed(**self.form.values(*SETTINGS))
        self.session.start(partial(_find, study.result, settings), partial(_take, study), view="Super-resolved")


def _find(result: Result, settings: Settings, progress: Progress) -> tuple[Localization, Limits]:
    found = localize_result(result, settings, progress)
    return found, contrast_limits(found.reconstruction, from_zero=True)


def _take(study: Study, answer: tuple[Localization, Limits]) -> tuple[str, ...]:
    study.found, study.found_limits = answer
    return "reconstruction", "molecules"

"""The 3D PSF: its optics, its aberrations and its pictures."""

from __future__ import annotations

from functools import partial
from typing import Any

from ...pipeline.depth import OPTICS, USUAL_INDICES
from ...pipeline.result import Result
from ...plots import VERDICT_COLOURS
from ...progress import Progress
from ..plots import Plot, pupil_drawing, sections_drawing
from ..session import Session
from ..study import Study
from ..volumes import show_volumes
from ..widgets import Text, row
from .base import Panel

HINT = "With a cylindrical lens, these four numbers give the 3D PSF, its aberrations and each molecule's z."
HEADLINES = {"reliable": "Reliable z", "doubtful": "Doubtful z"}
NEXT = "Super-resolve now gives each molecule its z."


class DepthPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.button = session.button("Fit 3D PSF", "Fit a pupil to the movie's molecules.", self._run)
        self._show = session.button("Show in 3D", "Open a window with the PSF's volume and the molecules.", self._open)
        self.headline, self.summary = Text(), Text(HINT)
        self.sections = Plot(140, "The 3D PSF, cut through its centre.")
        self.pupil = Plot(140, "The pupil's phase, and its largest terms.")
        self.add(self.form.group(*OPTICS), row(self.button, self._show), self.headline, self.summary)
        self.add(self.sections, self.pupil)
        self._shown: object = None
        self.volume_viewer: Any = None

    def refresh(self) -> None:
        study = self.session.study
        source = study.result or study.found
        known = USUAL_INDICES | (dict(study.result.analysis.movie.facts) if study.result else {})
        for name in OPTICS:
            self.form[name].native.setPlaceholderText(f"{known[name]:g}" if name in known else "needed")
        self.button.enabled, self._show.enabled = self.session.ready, "psf_3d" in study.parts()
        if source is self._shown:
            return
        self._shown, planes = source, source.psf_3d if source else None
        report = source.report if source else None
        if report is None or not (report.depth or (report.verdicts and report.verdicts.z)):
            self.headline.say("")
            self.summary.say(HINT)
        else:
            verdict, lines = report.on("z")
            lines += [*report.depth.lines(), *[NEXT] * (study.result is not None)] if report.depth else []
            self.headline.say(HEADLINES[verdict], VERDICT_COLOURS[verdict])
            self.summary.say("\n".join(lines))
        self.sections.plot(sections_drawing(planes, source.report.settings.pixel_size) if source and planes else None)
        self.pupil.plot(pupil_drawing(source.report) if source and source.report.aberrations else None)

    def _run(self) -> None:
        study = self.session.study
        assert study.result is not None
        self.session.start(partial(_fit, study.result, self.form.values(*OPTICS)), partial(_take, study))

    def _open(self) -> None:
        study = self.session.study
        source = study.result or study.found
        assert source is not None and source.psf_3d is not None
        self.volume_viewer = show_volumes(source.psf_3d, source.report.settings.pixel_size, study.drawn)


def _fit(result: Result, optics: dict[str, Any], progress: Progress) -> Result:
    return result.with_z(**optics, on_progress=progress.on_update, should_stop=progress.should_stop)


def _take(study: Study, result: Result) -> None:
    study.result, study.drawn, study.paused = result, None, False  # the table was fitted with another PSF

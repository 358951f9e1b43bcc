"""The 3D PSF: its optics, its aberrations and its pictures."""

from __future__ import annotations

from functools import partial
from typing import Any

from ...calibrate.z import OPTICS, USUAL_INDICES
from ...describe import depth_lines
from ...pipeline.result import Result
from ...plots import VERDICT_COLOURS
from ...progress import Progress
from ..figures import depth_rows
from ..plots import Plot, precision_drawing, pupil_drawing, sections_drawing, shapes_drawing
from ..session import Session
from ..state import ChannelState
from ..verdict_box import VerdictBox
from ..volumes import show_volumes
from ..widgets import Text, ValueTable
from .base import Panel

HINT = "With a cylindrical lens or a phase mask, these numbers give the 3D PSF and each localisation's z."
HEADLINES = {"reliable": "Reliable z", "doubtful": "Doubtful z"}
TABLE_DROPPED = "The table was made with the earlier PSF, so it was dropped. Press Super-resolve again."
NEXT = "Super-resolve now gives each localisation its z."


class DepthPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.button = session.button(
            "Fit 3D PSF", "Find the 3D PSF and the aberrations from the movie's molecules.", self._run
        )
        self._show = session.button(
            "Show in 3D", "Open a window with the PSF's volume and the localisations.", self._open
        )
        self.headline, self.verdict, self.figures = Text(), VerdictBox(), ValueTable()
        self.verdict.say(HINT)
        self.sections = Plot(140, "The 3D PSF, cut through its centre.")
        self.pupil = Plot(140, "The wavefront error over the pupil, and the largest aberrations.")
        self.shapes = Plot(75, "The 3D PSF at seven depths.")
        self.precision = Plot(130, "The localisations' median uncertainty, over the depths that the PSF covers.")
        self.form["mask"].native.setPlaceholderText("none, or its file")
        self.add(self.headline, self.verdict, self.form.group(*OPTICS, "mask"), self._show, self.figures)
        self.add(self.shapes, self.sections, self.pupil, self.precision)
        self._shown: object = None
        self.volume_viewer: Any = None

    def refresh(self) -> None:
        state = self.session.state
        source = state.result or state.localised
        stated = dict(state.result.view.frames.facts) if state.result else {}
        known = {"immersion_index": USUAL_INDICES["immersion_index"], **stated}  # z is doubtful if the other is guessed
        for name in OPTICS:
            self.form[name].native.setPlaceholderText(f"{known[name]:g}" if name in known else "needed")
        self.button.enabled = self.session.ready
        self._show.native.setHidden(not state.has_z)
        if source is self._shown:
            return
        self._shown = source
        planes = source.psf_3d if source else None
        report = source.report if source else None
        self.figures.fill(depth_rows(report.depth) if report and report.depth else [])
        if report is None or not (report.depth or (report.verdicts and report.verdicts.z)):
            self.headline.say("")
            self.verdict.say(HINT)
        else:
            verdict = report.verdict_on("z")
            more = depth_lines(report.depth) if report.depth else []
            if report.depth and state.result:
                more.append(NEXT)
            self.headline.say(HEADLINES[verdict], VERDICT_COLOURS[verdict])
            self.verdict.show_findings(report.reasons_on("z"), report.notices_on("z"), more)
        self.sections.plot(sections_drawing(planes, source.settings.pixel_size) if source and planes else None)
        self.shapes.plot(shapes_drawing(planes.images) if planes else None)
        self.precision.plot(
            precision_drawing(report.depth) if report and report.depth and report.depth.precision else None
        )
        terms, fitted = (source.report.aberrations, source.report.depth) if source else (None, None)
        self.pupil.plot(pupil_drawing(terms, fitted.aberration_errors) if terms and fitted else None)

    def _run(self) -> None:
        state = self.session.state
        assert state.result is not None
        if state.localised is not None and not self.session.may_drop():
            return
        work = partial(_fit, state.result, self.form.values(*OPTICS, "mask"))
        self.session.start(work, partial(self._take, state), view="Frames")

    def _take(self, state: ChannelState, result: Result) -> tuple[str, ...]:
        """Keep the new result. A table was fitted with another PSF, so it goes, and the frames take its place."""
        had_table = state.table is not None
        state.result, state.table, state.paused = result, None, False
        if not had_table:
            return ()
        self.session.message.say(TABLE_DROPPED)
        return ("deconvolved",)

    def _open(self) -> None:
        state = self.session.state
        source = state.result or state.localised
        assert source is not None and source.psf_3d is not None
        self.volume_viewer = show_volumes(source.psf_3d, source.settings.pixel_size, state.table)


def _fit(result: Result, optics: dict[str, Any], progress: Progress) -> Result:
    return result.with_z(**optics, on_progress=progress.on_update, should_stop=progress.should_stop)

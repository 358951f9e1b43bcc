"""The comparison with non-blind FISTA."""

from __future__ import annotations

from functools import partial
from typing import Any

from magicgui import widgets

from ...frames.average import mean_of
from ...pipeline.comparison import RECOVERED, gaussian_width
from ...pipeline.result import Result
from ...pipeline.source import supplied_psf
from ...progress import Progress
from ..contrast import contrast_limits
from ..session import Session
from ..study import Compared, Study
from ..widgets import Text, column, combo, heading, row
from .base import Panel, PsfChoice

GAUSSIAN = "Gaussian"
HINT = "A PSF that is too wide leaves a larger residual. One too narrow, or of the wrong shape, lights more pixels."


class FistaPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        entries = [("The recovered one", RECOVERED), (GAUSSIAN, GAUSSIAN)]
        self.psf = PsfChoice(session, "FISTA's PSF", "The PSF that FISTA is given.", entries)
        self.fwhm = widgets.FloatSpinBox(
            value=3.0, min=0.1, max=1e5, step=0.1, tooltip="The Gaussian's full width at half maximum."
        )
        self.unit = combo("", "The unit of the Gaussian's width.", ["px", "nm"])
        for name, control in (("FISTA's PSF", self.psf), ("Gaussian's width", self.fwhm), ("its unit", self.unit)):
            self.form.adopt(name, control)
        self._gaussian = row(self.fwhm, self.unit)
        self._gaussian.label = "Gaussian FWHM"
        self.button = session.button(
            "Run FISTA", "Deconvolve the same frames with the PSF chosen under Images, and score both.", self._run
        )
        self.scores = Text()
        controls = column(self.psf.box, self._gaussian, self.form["fista_weight"], self.form["fista_iterations"])
        self.add(heading("Compare with FISTA"), controls, self.scores)
        self.psf.changed.connect(self.refresh)

    def refresh(self) -> None:
        result = self.session.study.result
        self.button.enabled = self.session.ready
        self._gaussian.enabled = self.psf.value == GAUSSIAN
        self.scores.say("\n".join([*result.report.fista.lines(), HINT]) if result and result.report.fista else "")

    def show_choice(self, choice: str | None) -> None:
        """Take the setting of a saved report."""
        if width := gaussian_width(choice):
            self.fwhm.value, self.unit.value = width
        self.psf.value = GAUSSIAN if width else choice or RECOVERED

    def _run(self) -> None:
        study, values = self.session.study, self.form.values("fista_weight", "fista_iterations")
        psf = f"{self.fwhm.value:g}{self.unit.value}" if self.psf.value == GAUSSIAN else self.psf.psf()
        assert study.result is not None
        self.session.start(partial(_compare, study.result, psf, values), partial(_take, study), view="Frames")


def _compare(result: Result, psf: Any, values: dict[str, Any], progress: Progress) -> tuple[Result, Compared]:
    compared = result.compared_with(psf, **values, on_progress=progress.on_update, should_stop=progress.should_stop)
    assert compared.comparison is not None
    frames = compared.comparison.frames
    mean = mean_of(frames, progress, "Running FISTA")
    frame_limits, mean_limits = (contrast_limits(images, from_zero=True) for images in (frames, mean))
    return compared, Compared(mean, frame_limits, mean_limits, _needs_pixel_size(psf))


def _needs_pixel_size(psf: Any) -> bool:
    if width := gaussian_width(psf):
        return width[1] == "nm"
    return not (isinstance(psf, str) and psf == RECOVERED) and supplied_psf(psf).pixel_size_nm is not None


def _take(study: Study, answer: tuple[Result, Compared]) -> tuple[str, ...]:
    study.result, study.fista = answer
    return "FISTA", "FISTA average", "FISTA PSF"

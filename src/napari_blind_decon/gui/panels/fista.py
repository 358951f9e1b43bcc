"""The comparison with non-blind FISTA."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from magicgui import widgets

from ...deconvolution.average import mean_of
from ...deconvolution.comparison import BEST_GAUSSIAN, RECOVERED, gaussian_width
from ...pipeline.result import Result
from ...progress import Progress
from ..contrast import contrast_limits
from ..session import Session
from ..state import ChannelState, FistaDisplay
from ..widgets import Text, ValueTable, column, combo, row
from .base import Panel, PsfChoice

GAUSSIAN = "Gaussian"
HINT = "A PSF that is too wide leaves a larger residual. A narrow or misshapen one lights more pixels."


class FistaPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        entries = [("The best-fitting Gaussian", BEST_GAUSSIAN), (GAUSSIAN, GAUSSIAN), ("The recovered PSF", RECOVERED)]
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
            "Run FISTA", "Deconvolve the same frames with the PSF chosen in the FISTA tab, and score both.", self._run
        )
        self.scores, self.hint = ValueTable(), Text(HINT)
        controls = column(self.psf.box, self._gaussian, self.form["fista_weight"], self.form["fista_iterations"])
        self.add(controls, self.scores, self.hint)
        self.psf.changed.connect(self.refresh)

    def refresh(self) -> None:
        result = self.session.state.result
        self.button.enabled = self.session.ready
        self._gaussian.enabled = self.psf.value == GAUSSIAN
        fista = result.report.fista if result else None
        rows = []
        if fista is not None:
            rows.append(("", "Residual", "Pixels lit"))
            scores = ("Recovered PSF", fista.recovered), (f"Compared ({Path(fista.psf).name[:14]})", fista.supplied)
            for name, score in scores:
                rows.append((name, f"{score.residual:.2f} × noise", f"{score.lit_share:.2%}"))
        self.scores.fill(rows)
        self.hint.say("\n".join([HINT, *(fista.corrections if fista else ())]))

    def show_choice(self, choice: str | None) -> None:
        """Take the setting of a saved report."""
        if width := gaussian_width(choice):
            self.fwhm.value, self.unit.value = width
        self.psf.value = GAUSSIAN if width else choice or BEST_GAUSSIAN

    def _run(self) -> None:
        state, values = self.session.state, self.form.values("fista_weight", "fista_iterations")
        psf = f"{self.fwhm.value:g}{self.unit.value}" if self.psf.value == GAUSSIAN else self.psf.psf()
        assert state.result is not None
        self.session.start(partial(_compare, state.result, psf, values), partial(_take, state), view="Frames")


def _compare(result: Result, psf: Any, values: dict[str, Any], progress: Progress) -> tuple[Result, FistaDisplay]:
    compared = result.compared_with(psf, **values, on_progress=progress.on_update, should_stop=progress.should_stop)
    assert compared.comparison is not None
    frames = compared.comparison.frames
    mean = mean_of(frames, progress, "Running FISTA")
    frame_limits, mean_limits = (contrast_limits(images, from_zero=True) for images in (frames, mean))
    return compared, FistaDisplay(mean, frame_limits, mean_limits)


def _take(state: ChannelState, answer: tuple[Result, FistaDisplay]) -> tuple[str, ...]:
    state.result, state.fista = answer
    return "FISTA", "FISTA average", "FISTA PSF"

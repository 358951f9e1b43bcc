"""The comparison with non-blind FISTA."""

from __future__ import annotations

from functools import partial
from typing import Any

from magicgui import widgets

from ...deconvolution.comparison import BEST_GAUSSIAN, RECOVERED, Comparison, gaussian_width
from ...deconvolution.fista import FistaMeans
from ...describe import fista_rows
from ...pipeline.result import Result
from ...progress import Progress
from ..contents import FISTA_FRAMES, FISTA_MEANS
from ..contrast import contrast_limits
from ..plots import Plot, psf_pair_drawing
from ..session import Session
from ..state import ChannelState, FistaDisplay
from ..widgets import Text, ValueTable, column, combo, row
from .base import Panel, PsfChoice

GAUSSIAN = "Gaussian"
FIRST_SECONDS = 0.5  # of averaging, before the comparison is first shown
LONGEST_NAME = 22  # characters of the table's first column
INTRODUCTION = "Run FISTA deconvolves the frames with the recovered PSF and with another, and says which is better."
HINT = (
    "A small residual doesn't make a PSF better: one that is too narrow fits any molecule, with several spots. "
    "So the test charges for each spot."
)


class FistaPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        entries = [("The best-fitting Gaussian", BEST_GAUSSIAN), (GAUSSIAN, GAUSSIAN), ("The recovered PSF", RECOVERED)]
        self.psf = PsfChoice(session, "Compare with", "The PSF that the recovered one is compared with.", entries)
        self.fwhm = widgets.FloatSpinBox(
            value=3.0, min=0.1, max=1e5, step=0.1, tooltip="The Gaussian's full width at half maximum."
        )
        self.unit = combo("", "The unit of the Gaussian's width.", ["px", "nm"])
        for name, control in (("FISTA's PSF", self.psf), ("Gaussian's width", self.fwhm), ("its unit", self.unit)):
            self.form.adopt(name, control)
        self._gaussian = row(self.fwhm, self.unit)
        self._gaussian.label = "Gaussian FWHM"
        self.button = session.button(
            "Run FISTA",
            "Compare the recovered PSF with the one chosen in the FISTA tab, and say which is better.",
            self._run,
        )
        self.scores, self.hint = ValueTable(), Text()
        self.conclusion = Text(INTRODUCTION)
        self.plot = Plot(105, "The two PSFs, on a square-root scale, and their profiles along x.")
        self._plotted: Comparison | None = None
        controls = column(self.psf.box, self._gaussian, self.form["fista_weight"], self.form["fista_iterations"])
        self.add(self.conclusion, controls, self.plot, self.scores, self.hint)
        self.psf.changed.connect(self.refresh)

    def refresh(self) -> None:
        result = self.session.state.result
        self.button.enabled = self.session.ready
        self._gaussian.enabled = self.psf.value == GAUSSIAN
        fista = result.report.fista if result else None
        self.conclusion.say(fista.conclusion if fista else INTRODUCTION)
        self.conclusion.setStyleSheet("font-weight: bold" if fista else "")
        rows = [(_shortened(name), *figures) for name, *figures in fista_rows(fista)] if fista else []
        self.scores.fill([("", "Spots", "Residual", "Pixels lit"), *rows] if rows else [])
        self.hint.say("\n".join([HINT, *fista.corrections]) if fista else "")
        comparison = result.comparison if result else None
        if comparison is not self._plotted:
            self._plotted = comparison
            self.plot.plot(psf_pair_drawing(comparison.recovered_psf, comparison.psf) if comparison else None)

    def show_choice(self, choice: str | None) -> None:
        """Take the setting of a saved report."""
        if width := gaussian_width(choice):
            self.fwhm.value, self.unit.value = width
        self.psf.value = GAUSSIAN if width else choice or BEST_GAUSSIAN

    def _run(self) -> None:
        state, values = self.session.state, self.form.values("fista_weight", "fista_iterations")
        psf = f"{self.fwhm.value:g}{self.unit.value}" if self.psf.value == GAUSSIAN else self.psf.psf()
        assert state.result is not None
        self.session.start(partial(_compare, state.result, psf, values), partial(_take, state), view="FISTA")


def _shortened(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 2]}…)"


def _compare(result: Result, psf: Any, values: dict[str, Any], progress: Progress) -> tuple[Result, FistaDisplay]:
    compared = result.compared_with(psf, **values, on_progress=progress.on_update, should_stop=progress.should_stop)
    assert compared.comparison is not None
    stacks = compared.comparison.recovered_frames, compared.comparison.frames
    progress.stage("Running FISTA")
    limits = max(contrast_limits(stack, from_zero=True) for stack in stacks)
    return compared, FistaDisplay.after(FIRST_SECONDS, FistaMeans.begun(*stacks), limits, progress)


def _take(state: ChannelState, answer: tuple[Result, FistaDisplay]) -> tuple[str, ...]:
    state.result, state.fista = answer
    state.fista_stopped = state.paused = False
    return *FISTA_FRAMES, *FISTA_MEANS, "FISTA PSF"

"""The comparison with non-blind FISTA."""

from __future__ import annotations

from magicgui import widgets

from ...frames.average import mean_of
from ...pipeline.comparison import RECOVERED, gaussian_width
from ...pipeline.result import Result
from ...progress import Progress
from ..layers import Pictures
from ..session import Session
from ..widgets import Text, column, combo, row
from .base import Panel, PsfChoice

GAUSSIAN = "Gaussian"
HINT = "A PSF that is too wide leaves a larger residual. One too narrow, or of the wrong shape, lights more pixels."


class FistaPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        entries = [("The recovered one", RECOVERED), (GAUSSIAN, GAUSSIAN)]
        self.psf = PsfChoice(session, "PSF", "The PSF that FISTA is given.", entries)
        self.fwhm = widgets.FloatSpinBox(
            value=3.0, min=0.1, max=1e5, step=0.1, tooltip="The Gaussian's full width at half maximum."
        )
        self.unit = combo("", "The unit of the Gaussian's width.", ["px", "nm"])
        self._gaussian = row(self.fwhm, self.unit)
        self._gaussian.label = "Gaussian FWHM"
        self._start = session.button(
            "Run FISTA", "Deconvolve the same frames with this PSF, and score both.", self._run
        )
        self.side_by_side = widgets.CheckBox(
            text="Side by side", tooltip="Show FISTA's layers to the right of the blind ones."
        )
        self.scores = Text()
        controls = column(self.psf.box, self._gaussian, self.form["fista_weight"], self.form["fista_iterations"])
        self.add(controls, row(self._start, self.side_by_side), self.scores)
        self.psf.box.changed.connect(self.refresh)
        self.side_by_side.changed.connect(session.guarded(self._arrange))

    def refresh(self) -> None:
        result = self.session.result
        self._start.enabled = self.session.ready
        self._gaussian.enabled = self.psf.box.value == GAUSSIAN
        self.scores.say("\n".join([*result.report.fista.lines(), HINT]) if result and result.report.fista else "")

    def show_choice(self, choice: str | None) -> None:
        """Take the setting of a saved report."""
        if width := gaussian_width(choice):
            self.fwhm.value, self.unit.value = width
        self.psf.choose(GAUSSIAN if width else choice or RECOVERED)

    def _run(self) -> None:
        result, values = self.session.result, self.form.values("fista_weight", "fista_iterations")
        psf = f"{self.fwhm.value:g}{self.unit.value}" if self.psf.box.value == GAUSSIAN else self.psf.psf()
        self.form.remember()

        def work(progress: Progress) -> tuple[Result, Pictures]:
            assert result is not None
            compared = result.compared_with(
                psf, **values, on_progress=progress.on_update, should_stop=progress.should_stop
            )
            assert compared.comparison is not None
            frames = compared.comparison.frames
            return compared, Pictures.of(frames, mean_of(frames, progress, "Running FISTA"))

        self.session.worker.start(work, self._show)

    def _show(self, answer: tuple[Result, Pictures]) -> None:
        session, (result, pictures) = self.session, answer
        assert session.layers is not None and result.comparison is not None
        session.result, session.fista = result, pictures
        session.worker.in_steps([*session.layers.comparison_steps(result.comparison, pictures), self._arrange])

    def _arrange(self) -> None:
        if self.session.layers is not None:
            self.session.layers.arrange(self.side_by_side.value)

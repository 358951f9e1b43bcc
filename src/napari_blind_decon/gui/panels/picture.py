"""What the dock shows in place of its tabs while an ordinary picture or z-stack is chosen."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from magicgui import widgets
from napari.layers import Image
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from ...describe import psf_line, restored_lines
from ...errors import InputError
from ...findings import Figure, find
from ...io.folder import unused_folder
from ...plots import VERDICT_COLOURS
from ...settings import Settings
from ...wording import words_of
from ..form import Form
from ..movies import MovieLayer
from ..picture_layers import BEFORE_AND_AFTER, BESIDE_PSF, replace_layers
from ..picture_work import RestoreAnswer, RestoreRequest
from ..plots import Plot, before_after_drawing, pupil_drawing, sections_drawing
from ..session import Session
from ..source import PictureSource, file_stem, layer_aspect
from ..verdict_box import VerdictBox
from ..widgets import Dropdown, FoldingSection, Text, ask_for_folder, ask_to_save, column, row
from ..worker import Work
from .base import Panel
from .picture_psf import OWN, THEORETICAL, PicturePsfChoice
from .quality import NEUTRAL

NEEDED = "na", "wavelength", "z_step"
FURTHER = "immersion_index", "sample_index", "axes", "wavelengths", "channel"
GUESSES = "colours", "immersion_index", "sample_index"  # doubts that the further fields end
INTRODUCTION = (
    "Run learns a z-stack's PSF from the stack itself, and deconvolves it. Fill in what the file doesn't state. "
    "A 2D picture needs the PSF of a blinking movie, or gets the theoretical one."
)
TIFF = "TIFF (*.tif *.tiff)"
SLIDER_REST_MS = 300


class PicturePanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.form, self.headline, self.verdict = Form(), Text(), VerdictBox()
        self.psf = PicturePsfChoice(session)
        self.sharpness = widgets.Slider(min=-3, max=3, value=0, readout=False)
        for part in (self.sharpness.native, *self.sharpness.native.findChildren(QWidget)):
            part.setToolTip(Settings.model_fields["sharpness"].description or "")
        self.preview = session.button(
            "Preview", "Try a small region at the middle of the canvas.", partial(self.run, is_preview=True)
        )
        self.views = Dropdown("Show", "What the canvas shows.", self._views)
        self.view_row = row(widgets.Label(value="Show"), self.views.box)
        self.sections = Plot(165, "A cut along x and z, through the brightest row near the middle of the canvas.")
        self.pupil = Plot(135, "The aberrations that the stack shows, with their standard errors.")
        self.psf_sections = Plot(135, "The PSF that was used, cut along z.")
        self._offers = {
            setting: session.button("", "Run again with what the stack prefers.", partial(self._take_offer, setting))
            for setting in ("wavelength", "z_step", "psf")
        }
        self._sized = session.button(
            "Export PSF for this stack…",
            "Save the 3D PSF in this stack's size, as DeconvolutionLab2 needs it.",
            self._export_sized_psf,
        )
        self._lay_out()
        self._movie: MovieLayer | None = None
        self._shown: RestoreAnswer | None = None
        self._rested = QTimer(self)
        self._rested.setSingleShot(True)
        self._rested.timeout.connect(self._preview_again)
        self.sharpness.changed.connect(lambda: self._rested.start(SLIDER_REST_MS))
        self.views.box.native.activated.connect(session.guarded(self._change_view))
        self.psf.changed.connect(self.refresh)
        session.layers_changed.connect(self.psf.relist)
        session.worker.ended.connect(self._ask_for_more)
        self._show_answer(None)

    def _lay_out(self) -> None:
        labels = [widgets.Label(value=text) for text in ("PSF", "Smoother", "Sharper")]
        for label in labels:
            label.native.setFixedWidth(72)
        self.form["wavelengths"].label = "By channel (nm)"  # the whole title wouldn't fit
        self._fields = self.form.group(*FURTHER)
        self.details = FoldingSection("More about the picture", "Indices, axes and channels.", self._fields.native)
        self.add(self.verdict, *self._offers.values(), self.sections, self.pupil, self.psf_sections)
        self.add(row(labels[0], self.psf.box), column(*(self.form[name] for name in NEEDED)), self.details)
        self.add(row(labels[1], self.sharpness, labels[2]), self._sized)

    @property
    def answer(self) -> RestoreAnswer | None:
        return self.session.movie.picture.answer if self.session.movie else None

    @property
    def can_export(self) -> bool:
        return self.answer is not None and not self.answer.request.is_preview and not self.session.worker.busy

    def refresh(self) -> None:
        movie = self.session.movie if self.session.is_picture else None
        if movie is not self._movie:
            self._turn_to(movie)
        self.psf.relist()
        self.views.value = movie.picture.view if movie else ""
        for button in (self.preview, self._sized, *self._offers.values()):
            button.enabled = not self.session.worker.busy
        self._sized.native.setHidden(self.answer is None and self.psf.value in (OWN, THEORETICAL))
        if self.answer is not self._shown:
            self._show_answer(self.answer)

    def _turn_to(self, movie: MovieLayer | None) -> None:
        """Keep what was typed for the last picture, and show this one's. An empty field shows what its file states."""
        if self._movie is not None:
            self._movie.picture.controls = self.form.state()
        self._movie = movie
        if movie is None:
            return
        self.form.restore(movie.picture.controls, with_remembered=False)
        self.psf.value = movie.picture.answer.request.choice if movie.picture.answer else None
        stated = PictureSource.of(movie.layer).picture.facts_of(0)
        for name in NEEDED:
            self.form[name].native.setPlaceholderText(f"{stated[name]:g}" if name in stated else "the file's, if any")

    def _views(self, _: object) -> list[tuple[str, str]]:
        names = (BEFORE_AND_AFTER, BESIDE_PSF)[: 2 - self.answer.request.is_preview] if self.answer else ()
        return [("Raw picture", ""), *((name, name) for name in names)]

    def _change_view(self) -> None:
        assert self._movie is not None
        self._movie.picture.view = self.views.value
        self.session.choose(self._movie)

    def _ask_for_more(self, error: BaseException | None) -> None:
        if isinstance(error, InputError) and self._movie is not None and "axes" in str(error):
            self.details.toggle.setChecked(True)

    # Working

    def run(self, *, is_preview: bool = False) -> None:
        assert self._movie is not None
        work = partial(RestoreAnswer.of, self._request(self._movie, is_preview=is_preview))
        self.session.jobs.start(None, work, partial(self._take, self._movie))

    def _request(self, movie: MovieLayer, *, is_preview: bool) -> RestoreRequest:
        movie.picture.controls = self.form.state()
        values = self.form.values() | {"pixel_size": movie.given_pixel_size, "refit": self.psf.value != THEORETICAL}
        source = PictureSource.of(movie.layer)
        source = replace(source, picture=replace(source.picture, pixel_aspect=layer_aspect(movie.layer)))
        settings = Settings(sharpness=self.sharpness.value, **values)
        return RestoreRequest(
            source, self.psf.value, self.psf.psf(), settings, self._middle_of(movie.layer), is_preview
        )

    def _middle_of(self, layer: Image) -> tuple[int, ...]:
        viewer = self.session.viewer
        point = np.array(viewer.dims.point)
        point[list(viewer.dims.displayed)] = viewer.scene.camera.center[-len(viewer.dims.displayed) :]
        index = np.clip(np.round(layer.world_to_data(point)), 0, layer.level_shapes[0] - 1)
        return tuple(index.astype(int).tolist())

    def _preview_again(self) -> None:
        answer = self.answer
        if self.session.worker.busy:
            self._rested.start(SLIDER_REST_MS)
        elif answer and answer.request.is_preview and self._movie:
            work = partial(answer.with_sharpness, self.sharpness.value)
            self.session.jobs.start(None, work, partial(self._take, self._movie))

    def _take(self, movie: MovieLayer, answer: RestoreAnswer) -> None:
        movie.picture.answer, movie.picture.view = answer, BEFORE_AND_AFTER
        replace_layers(self.session.viewer, movie, answer)
        if movie is self.session.movie:
            self.session.choose(movie)

    # Showing

    def _show_answer(self, answer: RestoreAnswer | None) -> None:
        self._shown = answer
        offered = self._offered()
        for setting, button in self._offers.items():
            button.text = _offer_in_words(setting, offered[setting]) if setting in offered else ""
            button.native.setHidden(setting not in offered)
        if answer is None:
            self.headline.say("Not deconvolved yet", NEUTRAL)
            self.verdict.say(INTRODUCTION)
            self.details.toggle.setChecked(False)
            for plot in (self.sections, self.pupil, self.psf_sections):
                plot.plot(None)
            return
        report, channel, planes = answer.restoration.report, answer.channel, answer.psf_planes
        preview = " preview" * answer.request.is_preview
        self.headline.say(report.verdict.capitalize() + preview, VERDICT_COLOURS[report.verdict])
        figures = [psf_line(report.psf), *restored_lines(report.restored)]
        self.verdict.show_findings(report.reasons_on("psf"), report.notices_on("movie", "psf"), figures)
        if theoretical := find(
            report.findings, "theoretical"
        ):  # it answers the first question, so it isn't folded away
            self.verdict.line.say(f"{words_of(theoretical).says} {self.verdict.line.text()}")
        size, step = report.settings.pixel_size, report.settings.z_step
        self.sections.plot(
            answer.sections and before_after_drawing(*answer.sections, (step or 1) / (size or step or 1))
        )
        terms, errors = (channel.aberrations, channel.aberration_errors) if channel else (None, None)
        self.pupil.plot(pupil_drawing(terms, errors) if terms and errors and any(terms.values()) else None)
        self.psf_sections.plot(sections_drawing(planes, size) if planes else None)
        self.details.toggle.setChecked(any(reason.cause in GUESSES for reason in report.reasons_on("psf")))

    def _offered(self) -> dict[str, Figure]:
        """Return the values that the stack prefers. One wavelength can't be offered for one of many channels."""
        reasons = self.answer.restoration.report.reasons_on("psf") if self.answer else []
        if other := find(reasons, "other optics"):
            return other.figures if other.channel is None else {"z_step": other.figures["z_step"]}
        return {"psf": OWN} if find(reasons, "other aberrations") else {}

    def _take_offer(self, setting: str) -> None:
        if setting == "psf":
            self.psf.value = OWN
        else:
            self.form.show({setting: f"{self._offered()[setting]:g}"})
        self.run()

    # Saving

    def export_psf(self) -> None:
        assert self.answer is not None
        if path := self._ask_for_file("psf.tif"):
            self._write(partial(self.answer.export_psf, path), f"Saved {path.name}.")

    def _export_sized_psf(self) -> None:
        assert self._movie is not None
        request = self._request(self._movie, is_preview=False)
        if request.psf is None:
            if not self.can_export or self.answer is None:
                raise InputError("Press Run first, or choose a PSF that has a pupil.")
            request = replace(request, psf=self.answer.learnt_psf())
        if path := self._ask_for_file("sized_psf.tif"):
            self._write(partial(request.export_sized_psf, path), f"Saved {path.name}.")

    def export_all(self) -> None:
        assert self.answer is not None and self._movie is not None
        if chosen := ask_for_folder(self, "Choose where to save", str(self._folder())):
            folder = unused_folder(Path(chosen), f"{file_stem(self._movie.layer.name)}_restored")
            self._write(partial(self.answer.restoration.write, folder, False), f"Saved everything in {folder}.")

    def _folder(self) -> Path:
        assert self._movie is not None
        return Path(PictureSource.of(self._movie.layer).picture.path or "").parent

    def _ask_for_file(self, name: str) -> Path | None:
        assert self._movie is not None
        return ask_to_save(self, "Save the PSF", self._folder() / f"{file_stem(self._movie.layer.name)}_{name}", TIFF)

    def _write(self, work: Work, message: str) -> None:
        self.session.jobs.start(None, work, lambda _: self.session.message.say(message))


def _offer_in_words(setting: str, value: Figure) -> str:
    if setting == "psf":
        return "Run with the stack's own PSF"
    return f"Run with a {setting.replace('_', ' ')} of {value:g} nm"

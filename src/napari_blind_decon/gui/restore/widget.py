"""The "Deconvolve an image" widget: choose a picture and a PSF, and press Run."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from magicgui import widgets
from napari.layers import Image
from qtpy.QtCore import QTimer

from ...describe import psf_line, restored_lines
from ...errors import InputError
from ...io.folder import unused_folder
from ...plots import VERDICT_COLOURS
from ...settings import Settings
from ..form import Form
from ..layers import MARK, is_result
from ..plots import Plot, before_after_drawing
from ..progress_line import ProgressLine
from ..reader import OpenedLayers, open_layers
from ..source import PictureSource, file_stem, is_still, layer_aspect
from ..tool import ToolWidget
from ..verdict_box import VerdictBox
from ..views import show_layers
from ..widgets import Dropdown, FoldingSection, Text, ask_for_folder, ask_to_open, ask_to_save, column, page, row
from .layers import add_layers, calibrate, is_made_from
from .psf_choice import THEORETICAL, PicturePsfChoice
from .work import RestoreAnswer, RestoreRequest

FACTS = (
    "pixel_size",
    "z_step",
    "axes",
    "wavelength",
    "wavelengths",
    "channel",
    "na",
    "immersion_index",
    "sample_index",
)
GUESSES = ("pixel size", "wavelength", "colours", "immersion_index", "sample_index")  # doubts that those fields end
INTRODUCTION = "Sharpens a widefield picture or z-stack, with the PSF of a blinking movie from the same microscope."
SLIDER_REST_MS = 300


class RestoreWidget(ToolWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.form, self.headline = Form(), Text()
        self.picture = Dropdown("Picture", "A picture or z-stack, with any time points and channels.", self._pictures)
        self.psf, self.summary = PicturePsfChoice(self.viewer, self), VerdictBox()
        self.summary.say(INTRODUCTION)
        self.sharpness = widgets.Slider(
            min=-3, max=3, value=0, readout=False, tooltip=Settings.model_fields["sharpness"].description
        )
        self.sections = Plot(230, "A cut along x and z, through the brightest row near the middle of the canvas.")
        self.answer: RestoreAnswer | None = None
        self._source: Image | None = None  # of that answer
        self._facts: dict[Any, dict[str, Any]] = {}  # as typed for each picture
        self._chosen, self._rested = None, QTimer(self)
        self._lay_out()
        self._rested.setSingleShot(True)
        self._rested.timeout.connect(self._preview_again)
        self.sharpness.changed.connect(lambda: self._rested.start(SLIDER_REST_MS))
        self.picture.changed.connect(self._change_picture)
        self.psf.changed.connect(self._ask_for_optics)
        self._change_picture()

    def _lay_out(self) -> None:
        self._open, self._preview, self._run, self._save = (
            self.button(text, tooltip, action)
            for text, tooltip, action in (
                (
                    "Open…",
                    "Open a picture or z-stack, with its calibration.",
                    lambda: self.open(ask_to_open(self, "Open a picture")),
                ),
                ("Preview", "Try a small region at the middle of the canvas.", partial(self._start, is_preview=True)),
                ("Run", "Deconvolve the whole picture.", partial(self._start, is_preview=False)),
                ("Save…", "Save restored.tif, its PSF and a report in a folder.", self._save_result),
            )
        )
        self._export = self.button(
            "Export PSF for this stack…",
            "Save the 3D PSF in this stack's size, as DeconvolutionLab2 needs it.",
            self._export_psf,
        )
        labels = [widgets.Label(value=text) for text in ("Picture", "PSF", "Smoother", "Sharper")]
        for label in labels:
            label.native.setFixedWidth(72)
        self._rows = [
            row(labels[0], self.picture.box, self._open),
            row(labels[1], self.psf.box),
            row(labels[2], self.sharpness, labels[3]),
            row(self._preview, self._run, self._save),
            row(self._export),
        ]
        self.form["wavelengths"].label = "By channel (nm)"  # it stands under the wavelength, and must fit
        self._fields = column(*(self.form[name] for name in FACTS))
        self.details = FoldingSection(
            "About the picture", "Fill in only what the picture's file doesn't state.", self._fields.native
        )
        progress = ProgressLine(self.worker, self.worker.cancel)
        self.lay_out(
            *self._rows, progress, self.message, page(self.details, self.headline, self.sections, self.summary)
        )

    def _ask_for_optics(self, psf: Any) -> None:
        if psf == THEORETICAL:
            self.details.toggle.setChecked(True)

    def links(self) -> list[tuple[Any, Any]]:
        return [*super().links(), (self.viewer.layers.events.inserted, self._take_layer)]

    def _pictures(self, _: object) -> list[tuple[str, Any]]:
        """Return the image layers, with pictures before movies and the latest first."""
        images = [
            layer for layer in self.viewer.layers if isinstance(layer, Image) and not (layer.rgb or is_result(layer))
        ]
        return [(layer.name, layer) for layer in sorted(images, key=is_still)[::-1]]

    def refresh(self, _: object = None) -> None:
        self.picture.relist()
        self.psf.relist()
        self._open.enabled = self._preview.enabled = self._run.enabled = not self.worker.running
        self._export.enabled = not self.worker.running
        self._save.enabled = not self.worker.running and self.answer is not None and not self.answer.request.is_preview

    def _take_layer(self, event: Any) -> None:
        self.refresh()
        if isinstance(event.value, Image) and is_still(event.value) and not is_result(event.value):
            self.picture.value = event.value

    def _change_picture(self) -> None:
        self._facts[self._chosen] = self.form.state()
        layer = self.picture.value
        self._chosen = layer and layer.unique_id
        self.form.restore(self._facts.get(self._chosen, {}), with_remembered=False)
        self.message.say("")

    def ended(self, error: BaseException | None) -> None:
        super().ended(error)
        if isinstance(error, InputError):
            self.details.toggle.setChecked(True)

    def open(self, path: str | None) -> None:
        if path:
            self.worker.start(partial(open_layers, path), self._show_opened)

    def _show_opened(self, opened: OpenedLayers) -> None:
        *_, layer = (self.viewer.add_image(data, **options) for data, options, _ in opened[0])
        self.picture.value = layer
        show_layers(self.viewer, [layer], False, layer)

    def _request(self, *, is_preview: bool) -> RestoreRequest:
        if (layer := self.picture.value) is None:
            raise InputError("There is no picture. Open one, or try File ▸ Open Sample.")
        settings = Settings(sharpness=self.sharpness.value, **self.form.values())
        return RestoreRequest(_source_of(layer), self.psf.psf(), settings, self._middle_of(layer), is_preview)

    def _start(self, *, is_preview: bool) -> None:
        request = self._request(is_preview=is_preview)
        self.worker.start(partial(RestoreAnswer.of, request), partial(self._show, self.picture.value))

    def _export_psf(self) -> None:
        request = self._request(is_preview=False)
        folder = Path(request.source.picture.path or "").parent
        name = f"{file_stem(self.picture.value.name)}_psf.tif"
        if path := ask_to_save(self, "Save the 3D PSF", folder / name, "TIFF (*.tif *.tiff)"):
            self.worker.start(partial(request.export_psf, path), lambda _: self.message.say(f"Saved {path.name}."))

    def _preview_again(self) -> None:
        answer = self.answer
        if answer and answer.request.is_preview and self._source is self.picture.value and self._run.enabled:
            self.worker.start(partial(answer.with_sharpness, self.sharpness.value), partial(self._show, self._source))
        elif self.worker.running:
            self._rested.start(SLIDER_REST_MS)

    def _middle_of(self, layer: Image) -> tuple[int, ...]:
        point = np.array(self.viewer.dims.point)
        point[list(self.viewer.dims.displayed)] = self.viewer.scene.camera.center[-len(self.viewer.dims.displayed) :]
        index = np.clip(np.round(layer.world_to_data(point)), 0, layer.level_shapes[0] - 1)
        return tuple(index.astype(int).tolist())

    def _show(self, source: Image, answer: RestoreAnswer) -> None:
        self.answer, self._source, report = answer, source, answer.restoration.report
        role, settings = "preview" if answer.request.is_preview else "restored", report.settings
        self.headline.say(f"{report.verdict.capitalize()}: {role} [{source.name}]", VERDICT_COLOURS[report.verdict])
        figures = [psf_line(report.psf), *restored_lines(report.restored)]
        self.summary.show_findings(report.reasons_on("psf"), report.notices_on("movie", "psf"), figures)
        aspect = (settings.z_step or 1) / (settings.pixel_size or settings.z_step or 1)
        self.sections.plot(answer.sections and before_after_drawing(*answer.sections, aspect))
        self.details.toggle.setChecked(any(reason.cause in GUESSES for reason in report.reasons_on("psf")))
        # A layer that the user renamed is theirs, and stays.
        earlier = [e for e in self.viewer.layers if is_made_from(e, source) and e.name.endswith(f"[{source.name}]")]
        calibrate(self.viewer, source, answer.job.layout)
        layers = add_layers(self.viewer, source, answer, role)
        for each in earlier:
            is_covered = not answer.request.is_preview and (settings.channel is None or each.name in layers)
            if is_covered or each.metadata[MARK].startswith("preview"):
                self.viewer.layers.remove(each)
        for name, layer in layers.items():
            layer.name = name
        if source in self.viewer.layers:
            show_layers(self.viewer, [source, *layers.values()], True, source)

    def _save_result(self) -> None:
        assert self.answer is not None and self._source is not None
        restoration = self.answer.restoration
        if chosen := ask_for_folder(self, "Choose where to save", str(Path(restoration.report.movie or "").parent)):
            folder = unused_folder(Path(chosen), f"{file_stem(self._source.name)}_restored")
            self.worker.start(
                partial(restoration.write, folder, False), lambda _: self.message.say(f"Saved in {folder}.")
            )


def _source_of(layer: Image) -> PictureSource:
    source = PictureSource.of(layer)
    return replace(source, picture=replace(source.picture, pixel_aspect=layer_aspect(layer)))

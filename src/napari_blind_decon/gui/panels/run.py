"""The top of the dock: open a movie, Run, Cancel, and how far the job has come."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtWidgets import QProgressBar

from ...pipeline.deconvolve import solve
from ...pipeline.result import Result
from ...pipeline.source import chosen_frames
from ...progress import Progress, Update
from ...settings import Settings
from ..layers import Pictures, ResultLayers
from ..placement import Placement
from ..reader import LayerData, open_layer
from ..session import Session
from ..widgets import ask_for_folder, ask_to_open, column, row
from .base import Panel
from .data import DataPanel

EXPERT = ("method", "psf_size", "refit")


class RunPanel(Panel):
    def __init__(self, session: Session, data: DataPanel) -> None:
        super().__init__(session)
        self._data = data
        self._opening = row(
            session.button("Open movie…", "Open a TIFF stack of any length, with its pixel size.", self._open_file),
            session.button("Open folder…", "Open a folder of frames, or of parts, as one movie.", self._open_folder),
        )
        self._run = session.button("Run", "Recover the PSF, and deconvolve the frames.", self.run)
        self._cancel = session.button("Cancel", "Stop the job. Earlier results stay.", self.cancel)
        self._bar = QProgressBar()
        self._bar.setToolTip("The stage of the job, and how much of that is done.")
        self.add(
            self._opening, column(data.layer, label_width=45), row(self._run, self._cancel), self._bar, session.message
        )
        session.worker.progressed.connect(self._show_progress)

    def refresh(self) -> None:
        busy = self.session.worker.busy
        self._run.enabled = self._opening.enabled = not busy
        self._cancel.enabled = busy
        self._bar.setHidden(not busy)
        self._show_progress(Update("Starting"))

    def run(self) -> None:
        source, settings, placement = self._data.request()
        psf = self._data.psf.psf() or None
        settings = settings.changed(**{"shift_y": 0, "shift_x": 0, "flip": False, **self.session.alignment_to_repeat})
        self.form.remember()

        def work(progress: Progress) -> tuple[Result, Pictures | None]:
            result = solve(*chosen_frames(source.with_file_facts(progress), settings, progress), psf, progress)
            if result.report.verdict == "failed":
                return result, None
            mean = result.mean(on_progress=progress.on_update, should_stop=progress.should_stop)
            if result.psf_map is not None:
                result.psf_map.mosaic()  # its measures are kept, and would stall napari
            upright = result.aligned() if result.report.settings.flip else result
            return result, Pictures.of(upright.frames, -mean if upright is not result else mean)

        self.session.live_pixel_size = settings.pixel_size
        self.session.worker.start(work, partial(self._show_result, placement, self._folded_choices(settings)))

    def _folded_choices(self, settings: Settings) -> str:
        """What a folded section decided for this run. Some of it is remembered from an earlier day."""
        usual = Settings().model_dump()
        expert = [f"{name} = {getattr(settings, name)}" for name in EXPERT if getattr(settings, name) != usual[name]]
        places = (("Choose the data", self._data.chosen_indices()), ("Expert settings", ", ".join(expert)))
        return " ".join(f"Used {choices} (see {section})." for section, choices in places if choices)

    def cancel(self) -> None:
        self.session.worker.cancel()
        self.session.message.say("" if self.session.worker.busy else "Cancelled.")

    def _show_result(self, placement: Placement, choices: str, answer: tuple[Result, Pictures | None]) -> None:
        (result, pictures), session = answer, self.session
        session.alignment_to_repeat = {}
        session.message.say(choices)
        if pictures is None:
            session.show(result, None)
            return
        layers = ResultLayers(session.viewer, placement, pictures)
        steps: list[Callable[[], object]] = [
            *layers.removals_of_earlier(),
            *(
                partial(add, result)
                for add in (layers.add_average, layers.add_frames, layers.add_mosaic, layers.add_psf)
            ),
            layers.show_chosen_part,
            partial(session.show, result, layers),
        ]
        session.worker.in_steps(steps)

    def _open_file(self) -> None:
        self.open(ask_to_open(self, "Open a movie"))

    def _open_folder(self) -> None:
        self.open(ask_for_folder(self, "Open a folder of frames"))

    def open(self, path: str | None) -> None:
        if path:
            self.session.worker.start(partial(open_layer, path), self.show_movie)

    def show_movie(self, opened: tuple[LayerData, list[str]]) -> None:
        (data, options, _), notices = opened
        layer: Any = self.session.viewer.add_image(data, **options)
        self._data.layer.value = layer
        self.session.message.say("\n".join(notices))

    def _show_progress(self, update: Update) -> None:
        # Qt hides the text of a bar without a range, so a stage of unknown length gets an empty one.
        self._bar.setRange(0, update.total or 1)
        self._bar.setValue(min(update.done, update.total))
        self._bar.setFormat(f"{update.stage}: %p%" if update.total else f"{update.stage}…")

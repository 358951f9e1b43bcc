"""The "Queue of movies" widget."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from queue import SimpleQueue

import napari
from magicgui import widgets
from natsort import natsorted
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QFileDialog, QHeaderView, QTableWidget, QTableWidgetItem

from ..describe import width_of
from ..errors import InputError
from ..io.reading.recording import SUFFIXES
from ..io.summary import SUMMARY, Outcome
from ..pipeline.batch import MovieOrStackTask, MovieTask, PictureTask, run_many
from ..pipeline.files import Outputs
from ..plots import VERDICT_COLOURS
from ..progress import Progress
from ..settings import Settings, specs
from .progress_line import ProgressLine
from .reader import without_markup
from .tool import MAIN, ToolWidget, opened
from .widgets import MOVIES, Text, ask_for_folder, in_docks_words, row

NOT_PASSED_ON = [spec.name for spec in specs("alignment", "fista", "sharp")]


class QueueWidget(ToolWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.movies: list[Path] = []
        self.outcomes: dict[Path, Outcome] = {}
        self._arrived: SimpleQueue[Outcome] = SimpleQueue()
        self._output = ""
        self._adding = row(
            self.button("Add files…", "Add files, each of which is a movie or a z-stack.", self._add_files),
            self.button("Add folder…", "Add each file of a folder as a movie.", self._add_folder),
            self.button("Clear", "Empty the list. Saved results stay.", self._clear),
        )
        self.molecules = widgets.CheckBox(
            value=True, text="Super-resolve too", tooltip="Also make each movie's table of localisations."
        )
        self._start = self.button("Start…", "Choose where to save. Movies that are done there are skipped.", self.start)
        self.using, self.table = Text(), QTableWidget(0, 4)
        self.table.setHorizontalHeaderLabels(["Movie", "Verdict", "FWHM", "Localisations"])
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().hide()
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.table.cellClicked.connect(lambda line, _: self.guarded(partial(self._open, line)))
        self.worker.progressed.connect(lambda _: None if self._arrived.empty() else self.refresh())
        progress = ProgressLine(self.worker, self.worker.cancel)
        self.lay_out(self._adding, self.using, row(self.molecules, self._start), progress, self.message, self.table)

    def add(self, paths: Sequence[Path]) -> None:
        self.movies += [path for path in dict.fromkeys(paths) if path not in self.movies]
        self.refresh()

    def _add_files(self) -> None:
        self.add(list(map(Path, QFileDialog.getOpenFileNames(self, "Add movies", "", MOVIES)[0])))

    def _add_folder(self) -> None:
        if folder := ask_for_folder(self, "Add a folder of movies"):
            visible = [path for path in Path(folder).iterdir() if not path.name.startswith(".")]
            files = [path for path in visible if path.suffix.lower() in SUFFIXES]
            if not files:
                raise InputError(f"{folder} holds no movies. Choose the folder that holds the files themselves.")
            self.add(natsorted(files))

    def _clear(self) -> None:
        self.movies, self.outcomes = [], {}
        self.refresh()

    def _settings(self) -> Settings:
        """Return the chosen movie's settings, less those that its run chose and a pixel size that wasn't typed."""
        movie = self.open_movies.chosen
        source = (movie.state.localised or movie.state.result) if movie else None
        if movie is None or source is None or not source.psf.size:
            return Settings(pixel_size=movie and movie.given_pixel_size)
        usual, report = Settings().model_dump(), source.report
        dropped = {name: usual[name] for name in (*NOT_PASSED_ON, *(report.automatic or ()))}
        return report.settings.changed(**dropped | {"pixel_size": movie.given_pixel_size})

    def _chosen_picture(self) -> Settings | None:
        """Return what was typed for the chosen picture's last run, with its PSF if that was a file."""
        movie = self.open_movies.chosen
        if movie is None or not movie.is_picture or movie.picture.answer is None:
            return None
        request = movie.picture.answer.request
        return request.settings.changed(position=None, psf=str(request.psf) if isinstance(request.psf, Path) else None)

    def refresh(self, _: object = None) -> None:
        while not self._arrived.empty():
            outcome = self._arrived.get()
            self.outcomes[outcome.movie] = outcome
        is_idle = not self.worker.running
        self._adding.enabled = is_idle
        self._start.enabled = is_idle and bool(self.movies)
        if is_idle:
            self.using.say(self._explanation())
        self.table.setRowCount(len(self.movies))
        running = None if is_idle else next((path for path in self.movies if path not in self.outcomes), None)
        for line, path in enumerate(self.movies):
            self._fill_row(line, path, is_running=path == running)

    def _explanation(self) -> str:
        movie = self.open_movies.chosen
        settings, pixel_size = "the default settings", "its file's pixel size"
        if movie and (movie.state.report or self._chosen_picture()):
            settings = f"the settings of {movie.layer.name}"
        if movie and movie.given_pixel_size:
            pixel_size = f"pixels of {movie.given_pixel_size:g} nm"
        return (
            f"Each movie gets {settings}, and {pixel_size}. A z-stack is deconvolved, with its own PSF unless a saved "
            "one was chosen. Click a finished row to open it."
        )

    def _fill_row(self, line: int, path: Path, *, is_running: bool) -> None:
        outcome = self.outcomes.get(path)
        report = outcome.report if outcome else None
        status, width, count = "running" if is_running else "waiting", "", ""
        if outcome:
            status = report.verdict if report else "no result"
        if report and report.verdict != "failed":
            width = width_of(report.psf.model_copy(update={"fwhm_error": None}))
        if report and report.molecules:
            count = f"{report.molecules.count:,}"
        tooltip = in_docks_words(outcome.remark) if outcome and outcome.remark else str(path)
        for column, text in enumerate((without_markup(path.name), status, width, count)):
            item = QTableWidgetItem(text)
            item.setToolTip(without_markup(tooltip))
            if column == 1 and outcome:
                item.setBackground(QColor(VERDICT_COLOURS[report.verdict if report else "failed"]))
                item.setForeground(QColor("white"))
            self.table.setItem(line, column, item)

    def start(self) -> None:
        if not (output := ask_for_folder(self, "Choose where to save", self._output or str(self.movies[0].parent))):
            return
        of_movies = MovieTask(self._settings(), Outputs(psf_only=True), self.molecules.value)
        picture = self._chosen_picture()
        task = MovieOrStackTask(of_movies, PictureTask(picture or Settings()), picture is not None)
        movies = tuple(self.movies)
        self._output, self.outcomes, self._arrived = output, {}, SimpleQueue()
        arrived = self._arrived

        def work(progress: Progress) -> None:
            for outcome in run_many(task, movies, Path(output), progress):
                arrived.put(outcome)

        self.worker.start(work, self._finish)

    def _finish(self, _: object) -> None:
        self.refresh()
        bad = [each for each in self.outcomes.values() if each.report is None]
        sentences = []
        if len(bad) < len(self.outcomes):
            sentences.append(f"Done. {Path(self._output) / SUMMARY} has a row for each movie.")
        if bad:
            sentences.append(f"{len(bad)} gave no result. {bad[0].movie.name}: {bad[0].remark}")
        self.message.say(" ".join(sentences))

    def _open(self, line: int) -> None:
        if (outcome := self.outcomes.get(self.movies[line])) is None:
            return
        if outcome.report is None:
            raise InputError(outcome.remark)
        opened(self.viewer, MAIN).saved.open(outcome.folder)

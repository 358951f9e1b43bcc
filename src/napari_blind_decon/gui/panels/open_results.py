"""Open results: carrying on from a saved folder, or from any program's table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...io.names import FITTED
from ...io.paths import file_name_in
from ...io.reading.recording import Recording
from ...io.reading.report import load_report
from ...io.reading.results import report_beside
from ...io.saving.restored import RESTORED
from ...pipeline.reopen import load_molecules, movie_of, open_results, places_of_movie, resumed
from ...pipeline.result import REFINING, Result
from ...progress import Progress
from ...settings import MAY_BE_AUTOMATIC, origin
from ..reader import LayerData, OpenedLayers, calibration, movie_layer, open_layers, without_markup
from ..session import Session
from ..source import axis_roles
from ..state import TableDisplay
from ..widgets import ask_to_open, button
from .run import RunAnswer
from .table import view_for_table

KINDS = "Results and tables (*report.json *fitted.h5 *.csv *.txt *.tsv *.hdf5)"
NO_MOVIE = "The movie wasn't found, so there are no frames, and nothing can be fitted again."


@dataclass(frozen=True)
class _LoadedResults:
    """Saved results and, where their movie was found, its layer and the Run that they resume."""

    name: str
    saved: Result
    drawn: TableDisplay | None
    layer: LayerData | None = None
    answer: RunAnswer | None = None
    remark: str = ""


@dataclass(frozen=True)
class _MissingMovie:
    """Results whose movie wasn't found."""

    results: Path
    name: str
    remark: str  # on another file that has its name


class OpenResultsStep:
    def __init__(self, session: Session, show_tab: Callable[[str], None]) -> None:
        self._session, self._show_tab = session, show_tab
        self.button = button(
            "Open results…",
            "Carry on from a saved report.json, or open any program's table.",
            session.guarded(self._ask),
        )
        session.changed.connect(lambda: setattr(self.button, "enabled", not session.worker.busy))
        self._missing: _MissingMovie | None = None
        session.worker.ended.connect(self._ask_for_movie)

    def open(self, path: Path) -> None:
        if self._session.worker.busy:
            raise InputError("Blind deconvolution is busy. Wait for it, or press Cancel there.")
        named = report_beside(path)
        report = load_report(named) if named else None
        if named and report and report.restored:
            work = partial(open_layers, str(named.with_name(RESTORED)))
            self._session.jobs.start(None, work, partial(self._show_restored, named.parent.name))
        else:
            self._session.jobs.start(None, partial(_find_and_load, path), self._take)

    def _show_restored(self, name: str, opened: OpenedLayers) -> None:
        for data, options, _ in opened[0]:
            self._session.viewer.add_image(data, **options | {"name": without_markup(f"{name} (restored)")})

    def _take(self, answer: _LoadedResults | _MissingMovie) -> None:
        if isinstance(answer, _MissingMovie):
            self._missing = answer
        else:
            self._show(answer)

    def _ask_for_movie(self, _: object) -> None:
        """Ask where a missing movie is. That waits for the search's job to end, which a dialog would hold up."""
        missing, self._missing = self._missing, None
        if missing is None:
            return
        chosen = ask_to_open(self._session.dock, f"Where is {missing.name}? Cancel opens the results without it")
        self._session.jobs.start(None, partial(_load_with, missing, Path(chosen) if chosen else None), self._show)

    def _ask(self) -> None:
        if path := ask_to_open(self._session.dock, "Open saved results", KINDS):
            self.open(Path(path))

    def _show(self, opened: _LoadedResults) -> None:
        session, report = self._session, opened.saved.report
        settings = report.settings
        if opened.layer is not None:
            session.viewer.add_image(opened.layer[0], **opened.layer[1])
        else:  # an empty layer stands in for the movie
            empty = np.broadcast_to(np.uint8(0), np.add(origin(settings), report.shape))
            name = without_markup(f"{opened.name} (saved)")
            session.viewer.add_image(empty, name=name, contrast_limits=(0, 1), **calibration(settings.pixel_size, ()))
        movie = session.open_movies.movies[-1]
        session.choose(movie, show=False)
        if (answer := opened.answer) is not None:
            session.turn_to(
                0, {axis: getattr(settings, role) or 0 for axis, role in axis_roles(movie.layer, 0).items()}
            )
            session.state.begin(answer.result, answer.run, answer.averages)
            automatic = {name for name in report.automatic or () if name in MAY_BE_AUTOMATIC}
            session.form.show(settings.model_dump(exclude=automatic))
        else:
            session.state.saved = opened.saved
        state = session.state
        state.table, state.from_report = opened.drawn, True
        session.form.show(settings.model_dump(include=set(REFINING)))
        session.message.say(opened.remark)
        session.changed.emit()
        self._show_tab("Table" if opened.drawn else "Quality")
        if opened.drawn:
            session.present(movie, state, view_for_table(state))
        elif state.run:
            session.present(movie, state, "Frames")
        elif opened.saved.psf.size:
            session.present(movie, state, "PSF")


def _find_and_load(path: Path, progress: Progress) -> _LoadedResults | _MissingMovie:
    named = report_beside(path)
    report = load_report(named) if named else None
    if named is None or report is None or report.movie is None or report.verdict == "failed":
        return _load(path, None, progress)
    if movie := movie_of(named, report, progress):
        return _load(path, movie, progress)
    namesakes = places_of_movie(named, report)
    remark = f"{namesakes[0]} is not the movie of these results. " if namesakes else ""
    return _MissingMovie(path, file_name_in(report.movie), remark)


def _load_with(missing: _MissingMovie, chosen: Path | None, progress: Progress) -> _LoadedResults:
    """Load the results with the chosen movie. A movie that is a folder is chosen by any file in it."""
    if chosen is not None and chosen.parent.name == missing.name != chosen.name:
        chosen = chosen.parent
    return _load(missing.results, chosen, progress, missing.remark)


def _load(path: Path, movie: Path | None, progress: Progress, passed_over: str = "") -> _LoadedResults:
    if (named := report_beside(path)) is None:
        saved = load_molecules(path, on_progress=progress.on_update, should_stop=progress.should_stop)
    else:
        saved = open_results(named, progress, only_fitted=path.name.endswith(FITTED))
    drawn = TableDisplay.of(saved) if saved.drawn else None
    if named is None or saved.saved is None:
        return _LoadedResults(path.stem, saved, drawn)
    name, settings = named.absolute().parent.name, saved.report.settings
    if saved.report.verdict == "failed":
        return _LoadedResults(name, saved, drawn)
    if movie is None:
        return _LoadedResults(name, saved, drawn, remark=passed_over + NO_MOVIE)
    try:
        layer = movie_layer(Recording(movie, progress).at(settings.position))[0]
        result = resumed(named, saved.saved, movie, progress)
    except InputError as error:
        return _LoadedResults(name, saved, drawn, remark=f"{passed_over}{error} The results are open without it.")
    _, options, _ = layer
    roles = options["axis_labels"][1:-2]
    options.update(calibration(settings.pixel_size, roles))  # the pixel size may have been typed
    first, *corner = origin(result.settings)
    start = (first, *(getattr(settings, role) or 0 for role in roles), *corner)
    return _LoadedResults(name, saved, drawn, layer, RunAnswer.of(result, start, False, progress))

"""Load report: taking a saved run's settings, without imposing what belonged to another movie."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from napari.layers import Image

from ...errors import InputError
from ...io.reading.report import load_report, load_settings
from ...pipeline.reopen import is_movie_of
from ...pipeline.source import chosen_frames
from ...progress import Progress
from ...report import Report
from ...settings import MAY_BE_AUTOMATIC, Settings, specs
from ..session import Session
from ..source import MovieSource, axis_roles, check_movie, full_resolution
from ..widgets import ask_to_open
from .fista import FistaPanel
from .movie import MoviePanel
from .options import WHOLE, OptionsPanel

ALIGNMENT = [spec.name for spec in specs("alignment")]
OF_ONE_MOVIE = {
    "range of frames": ["frames"],
    "region": ["rows", "columns"],
    "channel": ["channel", "plane", "position"],
    "alignment": ALIGNMENT,
}


class LoadReportStep:
    def __init__(self, session: Session, movies: MoviePanel, part: OptionsPanel, fista: FistaPanel) -> None:
        self._session, self._movies, self._part, self._fista = session, movies, part, fista
        self.button = session.button("Load report…", "Take the settings of a saved report.", self._load)
        session.changed.connect(lambda: setattr(self.button, "enabled", not session.worker.busy))

    def _load(self) -> None:
        session, movie = self._session, self._session.movie
        layer = check_movie(movie and movie.layer)
        if movie is None or not (path := ask_to_open(session.dock, "Load a report", "Report (*.json)")):
            return
        settings, report = load_settings(path), _whole_report(path)
        source = MovieSource.of(layer, session.state.time_axis, [0] * (layer.ndim - 2))
        if report is not None and report.fingerprint:
            is_named = is_same = _holds_frames_of(report, layer, session.state.time_axis)
        else:
            is_named = report is not None and _names(report, source.file or source.stack.path)
            is_same = report is not None and (is_named or report.movie is None) and _fits(report, source)
        values, left = settings.model_dump(), []
        if is_same:
            self._turn_to_channel(settings)
            self._part.region.value = WHOLE
            session.state.alignment_to_repeat = {name: values[name] for name in ALIGNMENT}
        else:
            usual = Settings().model_dump()
            left = [what for what, names in OF_ONE_MOVIE.items() if any(values[n] != usual[n] for n in names)]
            values = {name: value for name, value in values.items() if name not in ("frames", "rows", "columns")}
        if report is not None and report.automatic is None and not is_named:  # format 1 doesn't say which were
            values |= dict.fromkeys(MAY_BE_AUTOMATIC)
        session.form.show({name: value for name, value in values.items() if name not in ALIGNMENT})
        session.state.from_report = True
        self._part.psf.value = settings.psf or ""
        self._fista.show_choice(settings.fista)
        if settings.pixel_size not in (None, movie.pixel_size):
            if is_named and is_same:
                self._movies.pixel_size.value = f"{settings.pixel_size:.9g}"
                session.take_typing()
            else:
                left.append(f"pixel size ({settings.pixel_size:g} nm)")
        session.changed.emit()
        note = f" It may be of another movie, so these were left out: {', '.join(left)}." if left else ""
        session.message.say(f"The report's settings are loaded. Press Run to use them.{note}")

    def _turn_to_channel(self, settings: Settings) -> None:
        session, time_axis = self._session, self._session.state.time_axis
        assert session.movie is not None
        layer, indices = session.movie.layer, {}
        for axis, role in axis_roles(layer, time_axis).items():
            indices[axis] = getattr(settings, role) or 0
            if indices[axis] >= layer.level_shapes[0][axis]:
                raise InputError(f"The report uses {role} {indices[axis]}, which this layer lacks. Choose another.")
        session.turn_to(time_axis, indices)


def _whole_report(path: str) -> Report | None:
    """Return the file's report, or None if it holds settings alone."""
    try:
        return load_report(path)
    except InputError:
        return None


def _holds_frames_of(report: Report, layer: Image, time_axis: int) -> bool:
    """Return whether the layer, in the report's channel, has the very frames that the report was made from."""
    index = [0] * (layer.ndim - 2)
    for axis, role in axis_roles(layer, time_axis).items():
        index[axis] = min(getattr(report.settings, role) or 0, layer.level_shapes[0][axis] - 1)
    source = MovieSource.of(layer, time_axis, index)
    frames: Any = source.stack
    if report.settings.views == "channels" and report.settings.second is None:  # both are needed
        frames = source.file or source.stack.path or full_resolution(layer)
    return is_movie_of(report, frames, Progress())


def _names(report: Report, movie: Path | None) -> bool:
    """Return whether a report with no fingerprint names that file, which may have been moved since."""
    if report.movie is None or movie is None:
        return False
    named = Path(report.movie)
    return named.samefile(movie) if named.exists() and movie.exists() else named.name == movie.name


def _fits(report: Report, source: MovieSource) -> bool:
    try:
        return chosen_frames(source.stack, report.settings, Progress())[0].shape == report.shape
    except InputError:
        return False

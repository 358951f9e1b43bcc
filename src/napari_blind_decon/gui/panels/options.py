"""The Options tab: which part of the movie to use, and the request that all the choices make together."""

from __future__ import annotations

from typing import Any

from napari.layers import Shapes

from ...report import Report
from ...settings import Settings, origin
from ..plots import Plot, timeline_drawing
from ..session import Session
from ..source import SERIES, MovieSource, axis_name, axis_roles, check_movie, full_resolution, is_movie, rectangle
from ..widgets import Dropdown, Text, ask_to_open, column
from .base import Panel, PsfChoice

WHOLE = "As typed above"
HINT = "Run uses the whole movie unless you choose a part. Each movie keeps its own choices."


class OptionsPanel(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.region = Dropdown("Region", "Use the selected, or latest, rectangle of a Shapes layer.", self._regions)
        self.time_axis = Dropdown("Time axis", "The layer's axis along which molecules blink.", self._leading_axes)
        self.psf = PsfChoice(
            session,
            "PSF",
            "Recover the PSF from this movie, or apply one that you have.",
            [("Recover from the movie", "")],
        )
        self.form.adopt("region", self.region)
        self.form.adopt("supplied PSF", self.psf)
        self._time = column(self.time_axis.box)
        spans = map(self.form.__getitem__, ("frames", "rows", "columns"))
        more = self.form["z_step"], self.form["dark"], self.form["keep_all_frames"]
        self.form["dark"].native.setPlaceholderText("none, or its file")
        self.choose_dark = session.button("Dark movie…", "Choose a movie with the shutter closed.", self._choose_dark)
        self.timeline = Plot(
            110, "The brightness of some frames, which were left out, and the localisations per frame."
        )
        self._views = self.form.group("second", "second_part", "register_by")
        for name in ("second", "register_by"):
            self.form[name].native.setPlaceholderText("none, or its file")
        self.form["second_part"].native.setPlaceholderText("automatic")
        self.form["views"].changed.connect(self.refresh)
        self.add(
            Text(HINT),
            self.form.group("views"),
            self._views,
            column(*spans, self.region.box, self.psf.box, *more),
            self.choose_dark,
            self._time,
            self.timeline,
        )
        self._shown: Report | None = None
        self.time_axis.changed.connect(session.guarded(lambda: session.turn_to(self.time_axis.value, {})))
        self.region.changed.connect(self.refresh)
        self.psf.changed.connect(self.refresh)
        session.layers_changed.connect(self.region.relist)

    def refresh(self) -> None:
        with self.time_axis.changed.blocked():
            self.time_axis.value = self.session.state.time_axis
        self._time.native.setHidden(len(self.time_axis.box.choices) < 2)
        self.form["rows"].enabled = self.form["columns"].enabled = self.region.value == WHOLE
        self._views.native.setHidden(not self.form["views"].value)
        self.form["z_step"].enabled = bool(self.psf.value)
        source = self.session.state.localised or self.session.state.result
        report = source.report if source else None
        if report is not self._shown:
            self._shown = report
            self.timeline.plot(timeline_drawing(report) if report and (report.timeline or report.molecules) else None)

    def request(self) -> tuple[MovieSource, Settings, tuple[int, ...]]:
        """Return the chosen frames, the checked settings, and the layer's index of the first pixel that is used."""
        movie, state = self.session.movie, self.session.state
        layer = check_movie(movie and movie.layer)
        index = state.index_in(layer.ndim)
        values = self.form.values() | {"pixel_size": movie and movie.pixel_size, "position": layer.metadata.get(SERIES)}
        if isinstance(self.region.value, Shapes):
            values |= rectangle(self.region.value, layer)
        values |= {role: index[axis] for axis, role in axis_roles(layer, state.time_axis).items()}
        if not values["views"]:
            values |= dict.fromkeys(("second", "second_part", "register_by", "dyes"))
        settings = Settings(**values)
        index[state.time_axis], *corner = origin(settings)
        return MovieSource.of(layer, state.time_axis, index), settings, (*index, *corner)

    def second_source(self) -> MovieSource | None:
        """Return the layer's next channel, or else its next plane, or None if there is none."""
        movie, state = self.session.movie, self.session.state
        assert movie is not None
        index, roles = state.index_in(movie.layer.ndim), axis_roles(movie.layer, state.time_axis)
        for axis in (axis for role in ("channel", "plane") for axis in roles if roles[axis] == role):
            index[axis] += 1
            exists = index[axis] < movie.layer.level_shapes[0][axis]
            return MovieSource.of(movie.layer, state.time_axis, index) if exists else None
        return None

    def _choose_dark(self) -> None:
        if path := ask_to_open(self, "Choose a dark movie"):
            self.form["dark"].value = path

    def _regions(self, _: object) -> list[tuple[str, Any]]:
        shapes = [(layer.name, layer) for layer in self.session.viewer.layers if isinstance(layer, Shapes)]
        return [(WHOLE, WHOLE), *shapes]

    def _leading_axes(self, _: object) -> list[tuple[str, int]]:
        movie = self.session.movie
        if movie is None or not is_movie(movie.layer):
            return []
        sizes = enumerate(full_resolution(movie.layer).shape[:-2])
        return [(f"{axis_name(movie.layer, axis).capitalize()} ({size} long)", axis) for axis, size in sizes]

"""What the dock's panels share: the viewer, the form, the worker, and the chosen movie and channel."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from napari import Viewer
from napari.layers import Shapes
from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import QWidget

from .close_up import wanted_region
from .contents import contents
from .form import Form
from .jobs import JobScheduler, JobSubject
from .layers import LayerTarget
from .movies import MovieLayer, OpenMovies
from .picture_layers import show_picture
from .source import is_movie
from .state import ChannelState
from .views import VIEWS, end_views, show_layers, show_view
from .widgets import Text, WheelGuard, button, confirmed
from .worker import Work, Worker

EDITS = ("name", "data", "scale", "units", "translate", "rotate", "affine")
REST_MS = 120


class Session(QObject):
    changed = Signal()  # the chosen channel, what it holds, or whether a job is running
    live_changed = Signal()  # a followed movie has a newer frame or result
    layers_changed = Signal()
    canvas_changed = Signal()  # a layer was shown or hidden

    def __init__(self, viewer: Viewer, dock: QWidget) -> None:
        super().__init__(dock)
        self.viewer, self.dock, self.open_movies = viewer, dock, OpenMovies.of(viewer)
        self.form, self.worker, self.message = Form(), Worker(self), Text()
        self.wheel = WheelGuard(self)
        self.movie: MovieLayer | None = None
        self.state = self._no_movie = ChannelState(0, {}, {})
        self.jobs = JobScheduler(self.worker, self._states, self._steps)
        self.take_typing: Callable[[], None] = lambda: None  # what is in a field that still has the focus
        self._attached = self._arranging = False
        self._edited = QTimer(self)
        self._edited.setSingleShot(True)
        self._edited.timeout.connect(self._take_edits)
        self._moved = QTimer(self)
        self._moved.setSingleShot(True)
        self._moved.timeout.connect(self._take_view)
        self.canvas_changed.connect(self.follow_camera)
        self.worker.started.connect(self.changed)
        self.changed.connect(self.open_movies.changed)
        self.worker.ended.connect(self._job_ended)

    @property
    def ready(self) -> bool:
        """Whether there is a current PSF to work with, and no job to wait for."""
        return self.state.run is not None and not self.state.outdated and not self.worker.busy

    @property
    def is_attached(self) -> bool:
        return self._attached

    @property
    def is_picture(self) -> bool:
        return self.movie is not None and self.movie.is_picture

    def treat_as(self, *, picture: bool) -> None:
        """Take the chosen layer for an ordinary picture or z-stack, or else for a blinking movie."""
        if self.movie is not None:
            self.movie.is_picture = picture or not is_movie(self.movie.layer)
            self.choose(self.movie)

    def attach(self) -> None:
        self._attached = True
        earlier = self.open_movies.chosen
        self.follow_layers()
        if earlier in self.open_movies.movies:
            self.choose(earlier, show=False)
        self.update()

    def detach(self) -> None:
        self._attached = False
        self.state.controls = self.form.state()
        self.worker.cancel(abandon=True)
        self.form.remember()

    # Choosing

    def choose(self, movie: MovieLayer | None, *, show: bool = True) -> None:
        """Put a movie's chosen channel in the dock, and if asked on the canvas."""
        self.state.controls = self.form.state()
        if movie is not None and self.state is self._no_movie and not movie.state.controls:
            movie.state.controls = self.state.controls  # typed before the movie was opened
        earlier = self.state
        self.movie = self.open_movies.chosen = movie
        self.state = movie.state if movie else self._no_movie
        if self.state is not earlier:
            self._no_movie.controls = {}
            self.form.restore(
                self.state.controls, with_remembered=self.state.result is None and not self.state.from_report
            )
            self.message.say("")
        self.changed.emit()
        if show and movie is not None:
            self._arrange(movie, self.state)

    def turn_to(self, time_axis: int, indices: dict[int, int], *, fit: bool = True) -> None:
        """Choose another channel, plane or position. It is shown as the last one was, if it can be."""
        assert self.movie is not None
        earlier = self.state
        earlier.controls = self.form.state()
        self.movie.turn_to(time_axis, indices)
        if self.movie.state is not earlier:
            self.choose(self.movie, show=False)
            if earlier.view in self.views():
                self.state.view = earlier.view
            if fit or earlier.view or self.state.view:
                self._arrange(self.movie, self.state, fit=fit)

    def follow_layers(self, _: object = None) -> None:
        """List the viewer's layers again, and choose a movie that has just been opened."""
        in_use = self.jobs.subject[0] if self.jobs.subject else None
        new = [movie for movie in self.open_movies.update(self.viewer, in_use) if is_movie(movie.layer)]
        self.layers_changed.emit()
        if new and self.movie is not None:
            end_views(self.viewer)
        if new or self.movie not in self.open_movies.movies:
            stacks = [movie for movie in self.open_movies.movies if is_movie(movie.layer)]
            self.choose(next(reversed(new or stacks or self.open_movies.movies), None), show=False)

    def follow_edits(self, event: Any) -> None:
        """Let a movie's results follow its layer's name, place and pixel size."""
        if event.type == "visible" and event.sources[0] is self.viewer.layers.selection.active:
            self.follow_selection()
        if event.type == "visible":
            self.canvas_changed.emit()
        if event.type == "name":
            self.layers_changed.emit()
        if event.type in EDITS and any(event.sources[0] is movie.layer for movie in self.open_movies.movies):
            self._edited.start()  # once, after all of them

    def _take_edits(self) -> None:
        if self._attached:
            self.follow_layers()
            for movie in self.open_movies.movies:
                self._take_pixel_size(movie)
            self.jobs.catch_up()
            self.changed.emit()

    def follow_camera(self, _: object = None) -> None:
        """Let the super-resolved image follow the zoom, once the view has come to rest."""
        self._moved.start(REST_MS)

    def _take_view(self) -> None:
        if self._attached and self.movie is not None:
            region = wanted_region(self.viewer, self.movie, self.state)
            if region != self.state.region:
                self.state.region = region
                self.update()

    def make_way_for(self, event: Any) -> None:
        """Leave the panes when a Shapes layer is added, so that shapes are drawn on an image and not beside it."""
        if not isinstance(event.value, Shapes) or self.movie is None or not self.viewer.canvas.grid.enabled:
            return
        shown = [layer for layer in self.viewer.layers if layer.visible and layer is not event.value]
        if not shown:
            return
        kept = shown[-1]
        if self.movie.layer in shown:
            kept = self.movie.layer
            self.state.view = ""
        show_layers(self.viewer, [kept], False, self.movie.layer, fit=False)
        self.changed.emit()

    def follow_selection(self, _: object = None) -> None:
        """Choose the movie and channel of the layer that the user has selected."""
        layer = self.viewer.layers.selection.active
        if self._arranging or layer is None or not layer.visible:
            return
        for movie in filter(lambda each: is_movie(each.layer), self.open_movies.movies):
            owner = next((state for state, layers in movie.layers.items() if layers.holds(layer)), None)
            state = movie.state if layer is movie.layer else owner
            if state is not None and state is not self.state:
                movie.state = state
                self.choose(movie, show=False)

    def follow_sliders(self, _: object = None) -> None:
        """Choose the channel or plane that the user brings on screen."""
        point, movie = self.viewer.dims.point, self.movie
        if self._arranging or movie is None or not self.state.indices or len(point) < movie.layer.ndim:
            return
        shown, sizes = movie.layer.world_to_data(point), movie.layer.level_shapes[0]
        indices = {axis: round(shown[axis]) for axis in self.state.indices}
        if indices != self.state.indices and all(0 <= index < sizes[axis] for axis, index in indices.items()):
            self.turn_to(self.state.time_axis, indices, fit=False)

    # Showing

    def views(self) -> list[str]:
        """Return the names of the views that the chosen channel has layers for."""
        made = contents(self.state)
        return [name for name, view in VIEWS.items() if view.needs in made]

    def show(self, view: str) -> None:
        """Show a view, and bring back any of its layers that were deleted."""
        assert self.movie is not None
        self.state.view = view
        if view:
            self.movie.layers[self.state].forget_deleted(self.viewer, VIEWS[view].roles)
            self.state.paused &= "raw average" not in VIEWS[view].roles and view != "FISTA averages"
            self.state.fista_stopped &= view != "FISTA averages"
        self.update()
        self._arrange(self.movie, self.state)

    def update(self) -> None:
        """Bring the chosen movie's results and layers up to date. The slow ones follow in the background."""
        if self.movie is not None:
            self._take_pixel_size(self.movie)
            if not self.worker.busy:
                count = len(self.viewer.layers)
                for step in [step for state in self.movie.layers for step in self._steps(self.movie, state)]:
                    step()
                if len(self.viewer.layers) > count:
                    self._arrange(self.movie, self.state, fit=False)
        self.jobs.catch_up()
        self.changed.emit()

    def _take_pixel_size(self, movie: MovieLayer) -> None:
        for state in movie.layers:
            lost_comparison = state.take_pixel_size(movie.pixel_size)
            if lost_comparison:
                self.message.say("FISTA's PSF depended on the pixel size, so the comparison was dropped. Run it again.")

    def _target(self, movie: MovieLayer, state: ChannelState) -> LayerTarget:
        return LayerTarget(self.viewer, movie.layer, state, movie.name_of(state))

    def _steps(self, movie: MovieLayer, state: ChannelState) -> list[Callable[[], object]]:
        return [partial(self._quietly, step) for step in movie.layers[state].steps(self._target(movie, state))]

    def _arrange(self, movie: MovieLayer, state: ChannelState, *, fit: bool = True) -> None:
        if state is self.state:
            state.controls = self.form.state()
            movie.match_contrast()
            if movie.is_picture:
                self._quietly(partial(show_picture, self.viewer, movie, fit=fit))
            else:
                self._quietly(partial(show_view, self._target(movie, state), movie.layers[state], fit=fit))

    def _quietly(self, action: Callable[[], object]) -> None:
        """Run an action whose moves of the sliders and the selection are not taken for the user's."""
        earlier, self._arranging = self._arranging, True
        try:
            action()
        finally:
            self._arranging = earlier

    # Working

    def may_drop(self) -> bool:
        """Return whether the chosen channel's results may be replaced, asking first if they took long."""
        return not self.state.has_much_unsaved or confirmed(
            self.dock, "This movie's results took a long time, and aren't saved. Replace them?"
        )

    def bring_back(self) -> None:
        """Put the chosen movie, whose layers were all deleted, in the viewer again with its results."""
        assert self.movie is not None
        movie = self.movie
        self._quietly(partial(self.viewer.add_layer, movie.layer))
        self.show(self.state.view)

    def discard(self) -> None:
        """Drop the results of the chosen movie, whose layers were all deleted."""
        assert self.movie is not None
        if any(state.has_much_unsaved for state in self.movie.layers) and not confirmed(
            self.dock, "This movie's results took a long time, and aren't saved. Discard them?"
        ):
            return
        self.open_movies.movies.remove(self.movie)
        self.follow_layers()

    def start(
        self,
        work: Work,
        on_done: Callable[[Any], object],
        *,
        view: str | Callable[[], str] = "",
        subject: JobSubject | None = None,
        since: float | None = None,
    ) -> None:
        """Start a job on the chosen channel, or on a `subject`. Its answer goes there, whichever is chosen by then.

        Where `on_done` returns the roles of the layers that it made anew, the `view` is shown. Work `since` an earlier
        time counts as unsaved too.
        """
        (movie, state), began = subject or (self.movie, self.state), since or time.monotonic()
        assert movie is not None

        def finish(answer: Any) -> None:
            earlier = state.result
            roles: Any = on_done(answer)
            if roles or (state.run is not None and state.result is not earlier):
                state.unsaved_seconds += time.monotonic() - began
            self._take_pixel_size(movie)
            if view and roles:
                self.present(movie, state, view() if callable(view) else view, roles)
            self.changed.emit()

        self.form.remember()
        self.jobs.start((movie, state), work, finish)

    def present(self, movie: MovieLayer, state: ChannelState, view: str, roles: tuple[str, ...] = ()) -> None:
        """Add a finished job's layers, also any of these `roles` that were deleted, and show a view."""
        state.view = view
        movie.layers[state].forget_deleted(self.viewer, (*roles, *VIEWS[view].roles))
        self.worker.in_steps([*self._steps(movie, state), partial(self._arrange, movie, state)])

    def show_meanwhile(self, movie: MovieLayer, state: ChannelState) -> None:
        """Show what a running job has given so far, or the movie alone if that is withdrawn."""
        state.view = "Frames" if "deconvolved" in contents(state) else ""
        for step in self._steps(movie, state):
            step()
        self._arrange(movie, state)

    def show_live(self, movie: MovieLayer, state: ChannelState) -> None:
        """Show the newest of a followed movie. The panes are laid out only when a layer has come."""
        count = len(self.viewer.layers)
        for step in self._steps(movie, state):
            step()
        if len(self.viewer.layers) != count:
            self._arrange(movie, state)
            self.changed.emit()
        self.live_changed.emit()

    def take_grown(self, movie: MovieLayer, data: Any) -> None:
        """Give a movie's layer the frames that its file has gained."""
        self._quietly(partial(movie.grow, data))

    def _states(self) -> list[tuple[MovieLayer, ChannelState]]:
        """Return every channel of every movie, with the chosen one first. A closed dock has none."""
        if not self._attached:
            return []
        pairs = [(movie, state) for movie in self.open_movies.movies for state in movie.layers]
        return sorted(pairs, key=lambda pair: pair[1] is not self.state)

    def _job_ended(self, error: BaseException | None) -> None:
        if error is not None:
            self.show_error(error)
        if self._attached:
            self.follow_layers()
            self.follow_camera()  # another table may be worth another zoom
        self.changed.emit()

    def guarded(self, action: Callable[[], object]) -> Callable[..., None]:
        """Return the action as a callback whose errors become the dock's message."""

        def callback(*_: object) -> None:
            self.message.say("")
            try:
                action()
            except Exception as error:
                self.show_error(error)

        return callback

    def button(self, text: str, tooltip: str, action: Callable[[], object]) -> Any:
        """Return a button that acts on the chosen movie, with the pixel size as it is typed."""

        def act() -> None:
            self.take_typing()
            action()

        return button(text, tooltip, self.guarded(act))

    def show_error(self, error: BaseException) -> None:
        self.message.say_error(error)

"""Whatever the user does, nothing crashes, no thread is left, Run works again, and their layers are unchanged."""

import gc
import threading
import weakref

import numpy as np
import pytest
from helpers import centred_error
from qtpy.QtCore import QEvent
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication

from napari_blind_decon.gui.threads import compiler
from napari_blind_decon.stack import ArrayStack

RESULTS = ["deconvolved [cell]", "PSF [cell]", "raw average [cell]", "average [cell]"]


class Gated(ArrayStack):
    """A movie that holds the worker mid-run until it is let go, and can then raise an error in it."""

    def __init__(self, array):
        super().__init__(array)
        self.reached, self.go, self.error, self.reads = threading.Event(), threading.Event(), None, 0

    def read(self, frames):
        if threading.current_thread().name.startswith("blind-decon"):
            self.reads += 1
            self.reached.set()
            assert self.go.wait(60)
            if self.error:
                raise self.error
        return super().read(frames)


@pytest.fixture
def running(user, truth):
    """A run that is under way."""
    gated = Gated(truth.movie)
    user.viewer.add_image(gated, name="cell", contrast_limits=(0, 1000))
    user.press("Run", wait=False)
    user.qtbot.waitUntil(gated.reached.is_set, timeout=60_000)
    assert not user.button("Run").isEnabled()
    yield gated
    gated.go.set()


def test_run_twice_replaces_its_layers_but_keeps_renamed_ones(user, movie, truth):
    before = movie.as_layer_data_tuple()[1]
    user.press("Run")
    user.press("Super-resolve")
    user.press("Super-resolve")
    user.layer("PSF").name = "my PSF"
    user.form["frames"].value, user.form["columns"].value = "30:", "3:"
    user.press("Run")
    assert user.names == ["cell", RESULTS[0], "my PSF", *RESULTS[2:], RESULTS[1]]
    assert user.layer("deconvolved").data.shape == (100, 41, 50)
    np.testing.assert_allclose(user.layer("deconvolved").extent.world[0], movie.data_to_world((30, 0, 3)))
    assert movie.data is truth.movie
    np.testing.assert_equal(movie.as_layer_data_tuple()[1], before)


def test_cancel_then_run(user, running, truth):
    user.press("Cancel", wait=False)
    assert user.message == "Cancelled."
    user.press("Run", wait=False)  # while the first run is still held
    running.go.set()
    user.wait()
    assert user.names == ["cell", *RESULTS]
    assert centred_error(user.layer("PSF").data, truth.psf) < 0.02


def test_cancel_stops_the_work(user, running):
    user.press("Cancel")
    running.go.set()
    user.wait_for_threads()
    assert (user.names, running.reads) == (["cell"], 1)


@pytest.mark.parametrize("action", ["delete", "rename"])
def test_the_source_may_change_during_a_run(user, running, action):
    if action == "delete":
        user.viewer.layers.clear()
    else:
        user.viewer.layers[0].name = "other"
    running.go.set()
    user.wait()
    assert user.names[-4:] == [name.replace("cell", "other" if action == "rename" else "cell") for name in RESULTS]
    assert (user.chosen, user.headline) == ("cell (closed)" if action == "delete" else "other", "Reliable")


def test_layers_may_be_deleted_after_a_run_and_during_the_next_job(user, movie, result):
    user.press("Run")
    user.viewer.layers.remove(user.layer("deconvolved"))
    user.viewer.layers.remove(movie)
    user.form["shift_y"].value = 1.0
    np.testing.assert_array_equal(user.layer("PSF").data, result.aligned(1).psf)
    assert "deconvolved [cell]" not in user.names
    user.press("Super-resolve", wait=False)
    user.viewer.layers.clear()
    user.wait()
    assert (user.message, user.names) == ("", ["raw average [cell]", "reconstruction [cell]", "molecules [cell]"])


def test_closing_the_dock_mid_run(user, running):
    user.close_dock()
    running.go.set()
    user.wait_for_threads()
    user.qtbot.wait(150)
    assert (user.names, running.reads) == (["cell"], 1)


def test_a_plots_thread_destroys_none_of_the_guis_garbage(user, qtbot):
    """A closed viewer that was collected there crashed napari."""
    qtbot.waitUntil(lambda: not compiler.is_alive(), timeout=180_000)
    plot, threads = user.dock.verdict.plots, []
    cycle = type("Garbage", (), {})()
    cycle.itself = cycle
    weakref.finalize(cycle, lambda: threads.append(threading.current_thread()))
    gc.collect()  # it is old now, as a viewer is
    del cycle
    plot.plot(lambda _: gc.collect())
    qtbot.waitUntil(lambda: plot.is_current, timeout=30_000)
    user.wait_for_threads()
    gc.collect()
    assert threads == [threading.main_thread()]


def test_a_closed_dock_may_be_collected(user, running, qtbot):
    user.close_dock()
    user.open_dock()
    with qtbot.captureExceptions() as raised:
        running.go.set()
        for _ in range(2):
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            user.wait_for_threads()
            gc.collect()
    assert (raised, gc.get_freeze_count() == 0 or compiler.is_alive()) == ([], True)


def test_new_layers_come_before_old_ones_go(user, movie):
    user.press("Run")
    user.press("Super-resolve")
    for layer in (movie, user.layer("deconvolved")):  # which leaves the points as the only layer with frames
        user.viewer.layers.remove(layer)
    axes = []
    user.viewer.layers.events.removed.connect(lambda: axes.append(user.viewer.dims.ndim))
    user.press("Run")
    assert axes == [3, 3]


def test_a_layer_is_removed_in_the_canvass_own_opengl_context(user, movie, other):
    canvas, contexts = user.viewer.window._qt_viewer.canvas.native, []
    user.viewer.layers.events.removed.connect(
        lambda: contexts.append(QOpenGLContext.currentContext()), position="first"
    )
    other.visible = False
    user.qtbot.wait(300)
    canvas.doneCurrent()
    user.viewer.layers.remove(other)
    user.qtbot.wait(300)  # napari would crash here
    assert contexts == [canvas.context()]


def test_closing_napari_mid_run(user, running):
    user.dock = None
    user.viewer.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    running.go.set()
    user.wait_for_threads()
    assert running.reads == 1


def test_reopening_doubles_no_callback(user, movie):
    emitters = (user.viewer.layers.events.inserted, user.viewer.layers.events, user.viewer.events.theme)
    before, closed = [len(emitter.callbacks) for emitter in emitters], []
    for _ in range(2):
        closed.append(user.dock)
        user.close_dock()
        user.open_dock()
    assert [len(emitter.callbacks) for emitter in emitters] == before
    user.press("Run")
    assert user.names == ["cell", *RESULTS]


def test_no_layer_a_2d_one_a_colour_one_and_a_bad_setting(user, truth):
    user.press("Run")
    assert "no image layer" in user.message
    for data, words in ((truth.movie[0], "the optics must be known"), (np.zeros((9, 40, 40, 3), np.uint8), "RGB")):
        user.choose(user.viewer.add_image(data).name)
        user.press("Run")
        assert words in user.message
    user.viewer.add_image(truth.movie, name="cell")
    user.form["frames"].value = "many"
    user.press("Run")
    assert "A:B" in user.message
    user.form["frames"].value = ""
    user.press("Run")
    assert (user.message, user.names[-4:]) == ("", RESULTS)


@pytest.mark.parametrize("error", [RuntimeError("<b>boom</b>"), MemoryError(), SystemExit("boom")])
def test_any_exception_in_the_worker(user, running, error):
    running.error = error
    running.go.set()
    user.wait()
    assert ("memory" if isinstance(error, MemoryError) else str(error)) in user.message
    running.error = None
    user.press("Run")
    assert user.names == ["cell", *RESULTS]

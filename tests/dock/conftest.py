"""The dock, opened through its manifest in a real viewer."""

import threading

import napari
import pytest
from qtpy.QtCore import QEvent, QSettings, Qt
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox, QPushButton

from napari_blind_decon.gui.tool import opened
from napari_blind_decon.gui.views import VIEWS


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("blind-decon")]


class User:
    """Does to the dock what a user can."""

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self.monkeypatch = viewer, qtbot, monkeypatch
        self.open_dock()

    def open_dock(self):
        self.frame, self.dock = self.viewer.window.add_plugin_dock_widget("napari-blind-decon", "Blind deconvolution")
        self.session, self.form = self.dock.session, self.dock.session.form

    def close_dock(self):
        self.frame.destroyOnClose()

    def button(self, text, within=None):
        (found,) = (button for button in (within or self.dock).findChildren(QPushButton) if button.text() == text)
        return found

    def press(self, text, *, wait=True, file=None, within=None):
        if file is not None:
            for dialog in ("getSaveFileName", "getOpenFileName"):
                self.monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(file), ""))
            self.monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(file))
        if text == "Raw" or text in VIEWS:
            self.show(text)
        else:
            assert self.button(text, within).isEnabled()
            self.button(text, within).click()
        if wait and within:
            self.qtbot.waitUntil(lambda: not within.worker.running, timeout=180_000)
        if wait:
            self.wait()

    def show(self, view):
        box = self.dock.views.choice.box.native
        box.setCurrentIndex(index := box.findText(VIEWS[view].title if view in VIEWS else "Raw movie"))
        assert index >= 0
        box.activated.emit(index)

    def tool(self, name):
        return opened(self.viewer, name)

    def wait(self):
        """Also for the work in the background."""
        self.qtbot.waitUntil(lambda: not self.session.worker.running, timeout=180_000)

    def choose(self, name):
        self.dock.movies.choice.box.native.setCurrentText(name)
        assert self.chosen == name

    def type_pixel_size(self, text):
        field = self.dock.movies.pixel_size.native
        field.setText(text)
        self.qtbot.keyClick(field, Qt.Key.Key_Return)
        self.wait()

    @property
    def chosen(self):
        return self.dock.movies.choice.box.native.currentText()

    @property
    def headline(self):
        return self.dock.verdict.headline.text()

    @property
    def result(self):
        return self.session.state.result

    @property
    def shown(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]

    def wait_for_threads(self):
        self.qtbot.waitUntil(lambda: not our_threads(), timeout=60_000)

    def layer(self, role):
        (found,) = (layer for layer in self.viewer.layers if layer.name.startswith(f"{role} ["))
        return found

    @property
    def names(self):
        return [layer.name for layer in self.viewer.layers]

    @property
    def message(self):
        return self.session.message.text()


@pytest.fixture
def user(qtbot, monkeypatch, tmp_path, request):
    """Painting without a graphics card takes most of a test's time, so a module may leave the window unmapped."""
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(tmp_path / "settings"))
    monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.Yes)  # after a slow run
    acting = User(napari.Viewer(show=getattr(request.module, "PAINTED", True)), qtbot, monkeypatch)
    yield acting
    if acting.dock is not None:
        acting.viewer.close()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    acting.wait_for_threads()


@pytest.fixture
def other(user, truth, movie):
    """A second movie, with smaller pixels and the PSF upside down."""
    return user.viewer.add_image(truth.movie[:, ::-1], name="other", scale=(2, 0.065, 0.065), units=("s", "um", "um"))


@pytest.fixture
def movie(user, truth):
    """The simulated movie as a calibrated layer that is not at the origin."""
    geometry = {"scale": (2, 0.1, 0.1), "translate": (4, 30, -7), "units": ("s", "um", "um")}
    return user.viewer.add_image(truth.movie, name="cell", **geometry)

"""The dock's looks and manners: what is in reach, the wheel, the views, and not having to wait."""

import threading

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QLineEdit,
    QTabBar,
)

from napari_blind_decon.deconvolution.linear import FilteredStack
from napari_blind_decon.gui.progress_line import StageClock
from napari_blind_decon.progress import Update

MAIN = ("Open movie…", "Run", "Cancel", "Run FISTA", "Super-resolve", "Export all…", "Export PSF…")


def test_it_fits_a_laptop_follows_the_theme_and_explains_every_control(user, truth, qtbot):
    user.viewer.add_image(np.stack([truth.movie] * 2, 1), name="a long name " * 9)
    user.press("Run")
    user.press("Super-resolve")  # which asks for the pixel size, at some length
    user.dock.experts.toggle.setChecked(True)
    window = user.dock.window()
    window.resize(1366, 700)  # what a title bar and a task bar leave
    qtbot.waitUntil(lambda: (window.width(), window.height()) == (1366, 700))
    for control in (*map(user.button, MAIN), user.dock.movies.pixel_size.native):
        assert control.visibleRegion().boundingRect() == control.rect(), control
    assert user.dock.width() < 420
    assert user.dock.tabs.height() > 200
    for tab in range(user.dock.tabs.count()):
        assert user.dock.tabs.widget(tab).widget().minimumSizeHint().width() < 365
    for kind in (QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit):
        for control in user.dock.findChildren(kind):
            assert control.toolTip() or isinstance(control.parent(), QAbstractSpinBox | QTabBar), control
    user.dock.show_tab("Quality")
    plots, lightness = user.dock.verdict.plots, {}
    for theme in ("light", "dark"):
        user.viewer.theme = theme
        qtbot.waitUntil(lambda: plots.is_current, timeout=30_000)
        lightness[theme] = plots.pixmap().toImage().pixelColor(0, 0).lightness()
    assert lightness["dark"] < 80 < 180 < lightness["light"]
    assert user.session.message.textFormat() == Qt.TextFormat.PlainText


def test_the_wheel_changes_nothing(user, truth):
    user.viewer.add_image(truth.movie, name="first")
    user.viewer.add_image(np.stack([truth.movie] * 3, 1))
    user.dock.movies.indices[1].value = 1
    controls = [control for kind in (QAbstractSpinBox, QComboBox, QTabBar) for control in user.dock.findChildren(kind)]
    assert {user.dock.movies.indices[1].native, user.dock.part.time_axis.box.native} < set(controls)

    def values():
        return [c.text() if isinstance(c, QAbstractSpinBox) else c.currentIndex() for c in controls]

    before, place = values(), QPointF(5, 5)
    for turn in (120, -120):
        for control in controls:
            control.setFocus()
            keys = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase)
            QApplication.sendEvent(control, QWheelEvent(place, place, QPoint(), QPoint(0, turn), *keys, False))
        assert values() == before


def test_each_view_shows_its_layers_in_labelled_panes(user, movie, truth):
    user.press("Run")
    assert "Super-resolved" not in user.session.views()
    user.press("Super-resolve")
    user.viewer.layers.remove(user.layer("average"))
    for view, names, in_panes in (
        ("Frames", ["cell", "deconvolved [cell]"], True),
        ("Molecules", ["cell", "molecules [cell]"], False),
        ("Averages", ["raw average [cell]", "average [cell]"], True),
        ("Raw", ["cell"], False),
        ("PSF", ["cell", "PSF [cell]"], False),
        ("Super-resolved", ["raw average [cell]", "reconstruction [cell]"], True),
    ):
        user.press(view)
        labelled = [layer.name for layer in user.viewer.layers if layer.name_overlay.visible]
        assert (user.shown, labelled, user.viewer.canvas.grid.enabled) == (names, names * in_panes, in_panes)
    np.testing.assert_allclose(user.layer("raw average").data, truth.movie.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(user.viewer.scene.camera.center[1:], movie.extent.world[:, 1:].mean(axis=0))
    assert user.viewer.canvas.overlays.scale_bar.visible
    user.press("Frames", wait=False)
    camera, pane = user.viewer.scene.camera, user.viewer.canvas.viewbox_size(user.viewer.layers)
    zoom = camera.zoom
    assert 0.8 < np.max(zoom * np.array([4.1, 5.3]) / pane) < 1
    user.qtbot.waitUntil(lambda: camera.zoom != zoom)  # which paints the new panes once they have their size
    region = user.viewer.add_shapes(ndim=2, units="um")
    assert (user.shown, user.viewer.canvas.grid.enabled) == (["cell", region.name], False)


def test_the_psf_can_be_exported_while_the_average_fills_in(user, movie, result, tmp_path, monkeypatch):
    go, summed = threading.Event(), FilteredStack.unfiltered_sums
    monkeypatch.setattr("napari_blind_decon.stack.STREAM_PIXELS", 10 * 41 * 53)
    monkeypatch.setattr("napari_blind_decon.gui.panels.run.FIRST_SECONDS", 0)
    monkeypatch.setattr("napari_blind_decon.gui.jobs.SLICE_SECONDS", 0)

    def slowly(frames, run):
        go.wait(0.5 * bool(run.start))
        return summed(frames, run)

    monkeypatch.setattr(FilteredStack, "unfiltered_sums", slowly)
    user.press("Run", wait=False)
    user.qtbot.waitUntil(user.button("Export PSF…").isEnabled, timeout=180_000)
    user.press("Export PSF…", file=tmp_path / "psf.tif", wait=False)
    user.qtbot.waitUntil(lambda: "Saved" in user.message, timeout=30_000)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "psf.tif"), result.psf)
    user.qtbot.waitUntil(lambda: user.button("Cancel").click() or not user.session.worker.running, timeout=30_000)
    assert user.layer("average").name == "average [cell] (unfinished)"
    with pytest.raises(Exception, match="unfinished"):
        user.layer("average").save(tmp_path / "mean.tif", plugin="napari-blind-decon")
    go.set()
    user.press("Averages")
    assert user.shown == ["raw average [cell]", "average [cell]"]
    np.testing.assert_allclose(user.layer("average").data, result.mean(), atol=1e-3)


def test_the_time_left_follows_the_pace():
    clock = StageClock()
    remarks = [clock.remark(Update("a", done, 1000), now) for done, now in ((100, 50), (110, 50.5), (300, 54))]
    assert remarks == ["", "", "14 s left"]
    assert [clock.remark(Update("b"), now) for now in (55, 58)] == ["", "3 s so far"]

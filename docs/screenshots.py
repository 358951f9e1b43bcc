"""Make the docs' pictures of the real dock: python docs/screenshots.py (under xvfb-run where there is no screen)."""

import os
import tempfile
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""

import napari
from qtpy.QtCore import QSettings
from qtpy.QtWidgets import QApplication, QPushButton

from napari_blind_decon.gui.reader import calibration
from napari_blind_decon.simulate import Acquisition, Optics, simulate

HERE = Path(__file__).parent


def settle() -> None:
    quiet_until = time.monotonic() + 1.5
    while time.monotonic() < quiet_until:
        QApplication.processEvents()
        time.sleep(0.01)
        if dock.session.worker.busy:
            quiet_until = time.monotonic() + 1.5


def press(text: str) -> None:
    next(button for button in dock.findChildren(QPushButton) if button.text() == text).click()
    settle()


def picture(name: str, unfolded: tuple[str, ...] = (), hidden: tuple[str, ...] = ()) -> None:
    for title, section in dock.sections.items():
        section.toggle.setChecked(title.startswith(unfolded))
    for layer in viewer.layers:
        layer.visible = not layer.name.startswith(hidden)
    settle()
    bar = dock.scroller.verticalScrollBar()
    bar.setValue(min(dock.verdict.height(), bar.maximum()) if unfolded else 0)
    viewer.reset_view()
    settle()
    viewer.screenshot(str(HERE / "images" / name), canvas_only=False, flash=False)


with tempfile.TemporaryDirectory() as preferences:
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, preferences)
    viewer = napari.Viewer()
    viewer.window.resize(1400, 800)
    _, dock = viewer.window.add_plugin_dock_widget("napari-blind-decon", "Blind deconvolution")
    dock.top.open(str(HERE.parent / "sample_data" / "filaments.tif"))
    settle()
    press("Run")
    picture("dock.png")
    dock.fista.psf.choose("Gaussian")
    dock.fista.side_by_side.value = True
    press("Run FISTA")
    picture("dock_fista.png", ("Align", "Compare"), ("deconvolved", "FISTA ["))
    for layer in viewer.layers[-3:]:
        viewer.layers.remove(layer)
    press("Super-resolve")
    viewer.theme = "light"
    picture("dock_molecules.png", ("Choose", "Find"))
    viewer.theme = "dark"
    uneven = Acquisition(Optics(field_coma=0.6, field_astigmatism=0.6), 60, (256, 256), 0.25)
    dock.data.layer.value = viewer.add_image(simulate(uneven).movie, name="wide", **calibration(100, ()))
    press("Run")
    picture("dock_field.png", hidden=tuple(layer.name for layer in viewer.layers if "filaments" in layer.name))
    viewer.close()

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
    """Until there has been no job for a while, and the plots are drawn."""
    quiet = 0
    while quiet < 150:
        QApplication.processEvents()
        time.sleep(0.01)
        quiet = 0 if dock.session.worker.running else quiet + 1


def press(text: str) -> None:
    next(button for button in dock.findChildren(QPushButton) if button.text() == text).click()
    settle()


def picture(name: str) -> None:
    settle()
    viewer.screenshot(str(HERE / "images" / name), canvas_only=False, flash=False)


with tempfile.TemporaryDirectory() as preferences:
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, preferences)
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    _, dock = viewer.window.add_plugin_dock_widget("napari-blind-decon", "Blind deconvolution")
    dock.movies.open(str(HERE.parent / "sample_data" / "filaments.tif"))
    settle()
    press("Run")
    picture("dock.png")
    dock.fista.psf.value = "Gaussian"
    press("Run FISTA")
    picture("dock_fista.png")
    press("Super-resolve")
    picture("dock_molecules.png")
    uneven = Acquisition(Optics(field_coma=0.6, field_astigmatism=0.6), 60, (256, 256), 0.25)
    viewer.add_image(simulate(uneven).movie, name="wide", **calibration(100, ()))
    press("Run")
    press("PSF")
    picture("dock_field.png")
    viewer.close()

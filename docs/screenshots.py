"""Make the docs' pictures: python docs/screenshots.py (under xvfb-run where there is no screen)."""

import os
import tempfile
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""

import napari
import numpy as np
import tifffile
from matplotlib.figure import Figure
from qtpy.QtCore import QSettings
from qtpy.QtWidgets import QApplication, QFileDialog, QPushButton

from napari_blind_decon import deconvolve, localize
from napari_blind_decon.gui.reader import calibration
from napari_blind_decon.gui.source import CAMERA
from napari_blind_decon.gui.tool import opened
from napari_blind_decon.simulate import SAMPLE_3D, Acquisition, Optics, simulate

HERE = Path(__file__).resolve().parent
ACROSS_A_FILAMENT = [[3140, 2847], [3740, 2913]]  # (y, x) in nm, on the sample


def settle() -> None:
    """Wait until there has been no job for a while, and the plots are drawn."""
    quiet = 0
    while quiet < 150:
        QApplication.processEvents()
        time.sleep(0.01)
        quiet = 0 if getattr(dock, "session", dock).worker.running else quiet + 1


def press(text: str) -> None:
    next(button for button in dock.findChildren(QPushButton) if button.text() == text).click()
    settle()


def picture(name: str) -> None:
    settle()
    viewer.screenshot(str(HERE / "images" / name), canvas_only=False, flash=False)


def tools(folder: Path) -> None:
    global dock
    dock = opened(viewer, "Measure and figure")
    dock.band.value = 1000
    press("Line")
    viewer.layers["measurements"].add_lines(np.array(ACROSS_A_FILAMENT))
    picture("measure.png")
    viewer.layers.remove("measurements")
    dock = opened(viewer, "Compare and track PSFs")
    press("Compare")
    picture("compare.png")
    dock = opened(viewer, "Queue of movies")
    options = {"resolution": (10, 10), "metadata": {"unit": "um", "axes": "TYX"}}
    for n, (density, photons) in enumerate(((0.3, 3000), (0.5, 2000), (6, 800), (0.2, 4000), (0.4, 1500)), 1):
        movie = simulate(Acquisition(Optics(coma=0.3), 150, density=density, photons=photons), n).movie
        tifffile.imwrite(folder / f"cell{n}.tif", movie, imagej=True, **options)
        dock.add([folder / f"cell{n}.tif"])
    os.chdir(folder)
    QFileDialog.getExistingDirectory = lambda *_: "results"
    press("Start…")
    picture("queue.png")
    for name in ("Measure and figure", "Compare and track PSFs", "Queue of movies"):
        viewer.window.remove_dock_widget(opened(viewer, name))
    dock = opened(viewer, "Blind deconvolution")


def following() -> None:
    """Follow the simulated camera, and turn its collar to the best place."""

    def until(frames: int) -> None:
        while camera.count < frames:
            QApplication.processEvents()
            time.sleep(0.01)

    camera = viewer.open_sample("napari-blind-decon", "live")[0].metadata[CAMERA]
    dock.follow.molecules.value = True
    dock.follow.switch.native.click()
    until(300)
    dock.live.collar.setValue(round(1000 * camera.best_collar_mm) - 3)
    until(800)
    viewer.screenshot(str(HERE / "images" / "dock_follow.png"), canvas_only=False, flash=False)
    press("Cancel")


def overview() -> None:
    """Draw one movie's average, as recorded, sharpened and localised."""
    movie = simulate(Acquisition(Optics(coma=0.6, astigmatism=0.35), 1000, (48, 48), density=0.8), 4).movie
    images = {
        "Raw average": movie.mean(axis=0),
        "Sharp average": deconvolve(movie, sharpen=3).sharp.mean(),
        "Super-resolved": localize(movie, pixel_size=100).reconstruction,
    }
    figure = Figure(figsize=(9, 3.25), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        axes.imshow(image, "magma", vmax=np.quantile(image, 0.998), extent=(0, 4.8, 0, 4.8))
        axes.set(title=title, xticks=[], yticks=[])
    figure.axes[0].plot([0.2, 1.2], [0.2, 0.2], color="white", linewidth=3)
    figure.axes[0].text(0.7, 0.3, "1 µm", color="white", ha="center")
    figure.savefig(HERE / "images" / "overview.png", dpi=100)


overview()
with tempfile.TemporaryDirectory() as preferences:
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, preferences)
    viewer = napari.Viewer()
    viewer.window.resize(1366, 740)
    _, dock = viewer.window.add_plugin_dock_widget("napari-blind-decon", "Blind deconvolution")
    dock.movies.open(str(HERE.parent / "sample_data" / "filaments.tif"))
    picture("dock_opened.png")
    press("Run")
    picture("dock.png")
    press("Run FISTA")
    picture("dock_fista.png")
    press("Super-resolve")
    picture("dock_molecules.png")
    tools(Path(preferences))
    uneven = Acquisition(Optics(field_coma=0.6, field_astigmatism=0.6), 60, (256, 256), 0.25)
    viewer.add_image(simulate(uneven).movie, name="wide", **calibration(100, ()))
    press("Run")
    dock.session.show("PSF")
    picture("dock_field.png")
    viewer.open_sample("napari-blind-decon", "dyes")
    press("Run")
    press("Two views? Run on both halves")
    press("Super-resolve")
    picture("dock_dyes.png")
    viewer.open_sample("napari-blind-decon", "helix")
    press("Run")
    press("Fit 3D PSF")
    press("Super-resolve")
    dock.session.show("Molecules")
    dock.show_tab("3D")
    picture("dock_helix.png")
    viewer.add_image(simulate(SAMPLE_3D).movie, name="cylinder", **calibration(100, ()))
    press("Run")
    dock.show_tab("3D")
    dock.session.form.show({"na": 1.2, "wavelength": 670, "sample_index": 1.518})
    press("Fit 3D PSF")
    press("Super-resolve")
    dock.show_tab("3D")
    picture("dock_depth.png")
    following()
    viewer.open_sample("napari-blind-decon", "stack")
    press("Run")
    picture("restore.png")
    viewer.close()
    os.chdir(HERE)

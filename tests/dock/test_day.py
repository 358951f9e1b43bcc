"""A lab's day: a queue, work that reopens, measurements and a figure."""

import csv
import os
import threading
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from files.vendor_writers import lif
from helpers import OPTICS, SMALL, correlation, write_movie
from matplotlib.image import imread
from qtpy.QtWidgets import QLabel, QMessageBox

from napari_blind_decon import deconvolve, load_molecules, localize
from napari_blind_decon.calibrate import estimate
from napari_blind_decon.gui.contrast import light_limits
from napari_blind_decon.pipeline.batch import MovieOrStackTask
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import simulate

PAINTED = False


@pytest.fixture
def day(truth, tmp_path):
    (folder := tmp_path / "day").mkdir()
    for number, movie in ((1, truth.movie), (2, simulate(replace(SMALL, frames=80), 5).movie)):
        os.utime(write_movie(folder / f"cell{number}.tif", movie), (1.7e9 + 1e5 * number,) * 2)
    return folder


def figure_in(table, name):
    return float(table.text().split(name)[1].split("'>")[1].split("<")[0].split()[0].rstrip("%").replace(",", ""))


def test_a_folder_of_cells_goes_through_the_queue_and_is_tracked(user, day, tmp_path):
    user.press("Open folder…", file=day)
    assert (user.chosen, "separate movies" in user.message) == ("cell1", True)
    user.press("Separate movies? Queue them…")
    queue = user.tool("Queue of movies")
    (day / "cell0.tif").write_bytes(b"no")
    queue.movies.insert(0, day / "cell0.tif")
    for is_new in (True, False):
        user.press("Start…", file=tmp_path / "out", within=queue)
        assert [queue.table.item(n, 1).text() for n in range(3)] == ["no result", "reliable", "reliable"]
        assert bool(queue.outcomes[day / "cell1.tif"].files) == is_new
    assert "1 gave no result. cell0.tif" in queue.message.text()
    rows = list(csv.DictReader((tmp_path / "out/summary.csv").read_text("utf-8-sig").splitlines()))
    assert [row["movie"] for row in rows] == ["cell0.tif", "cell1.tif", "cell2.tif"]
    queue.table.cellClicked.emit(2, 0)
    user.wait()
    assert (user.chosen, len(user.layer("molecules").data)) == ("cell2", int(rows[2]["molecules"]))

    compare = user.tool("Compare and track PSFs")
    user.press("Compare", within=compare)
    gaussian = figure_in(compare.figures, "They differ by")
    user.monkeypatch.setattr(
        "napari_blind_decon.gui.compare.ask_to_open", lambda *_: str(tmp_path / "out/cell1/psf.tif")
    )
    compare.psfs[1].value = "A file…"
    compare.psfs[1].box.native.activated.emit(0)
    user.press("Compare", within=compare)
    assert figure_in(compare.figures, "They differ by") < 4 < 15 < gaussian
    user.press("Track a folder…", file=tmp_path / "out", within=compare)
    user.qtbot.waitUntil(lambda: compare.history.is_current and compare.pair.is_current, timeout=30_000)
    assert not (compare.history.pixmap().isNull() or compare.pair.pixmap().isNull())


def test_the_queue_takes_a_pixel_size_that_was_typed_even_if_the_file_agrees(user, movie_file):
    user.press("Open movie…", file=movie_file)
    user.press("Run")
    queue = user.tool("Queue of movies")
    assert queue._settings().pixel_size is None
    user.type_pixel_size("100")
    assert queue._settings().pixel_size == 100


def test_the_other_reading_of_a_folder_is_offered(user, day):
    user.press("Open folder…", file=day)
    user.press("One recording? Join the files")
    assert len(user.session.movie.layer.data) == 210


def test_a_dropped_folder_brings_everything_back(user, deep, tmp_path):
    movie = write_movie(tmp_path / "cell.tif", deep.movie[:110])
    options = {"shift_x": 0.5, "flip_z": True, "shift_z": 40, "columns": "2:", "filter_photons": "3000:"}
    found = localize(movie, fit_z=True, **OPTICS, **options)
    found.save(tmp_path / "out")
    (tmp_path / "moved").mkdir()
    movie = movie.rename(tmp_path / "moved" / "other name.tif")
    user.monkeypatch.setattr("napari_blind_decon.gui.panels.open_results.ask_to_open", lambda *_: str(movie))
    user.viewer.open(tmp_path / "out", plugin="napari-blind-decon")
    user.wait()
    assert (found.report.verdicts.psf, found.report.verdicts.table) == ("reliable", "reliable")
    headline = {"reliable": "Reliable", "doubtful": "Doubtful z"}[found.report.verdicts.z]  # it lies at the border
    assert (user.headline, user.form["shift_x"].value, user.message) == (headline, 0.5, "")
    assert user.result.report.aberrations == found.report.aberrations
    np.testing.assert_allclose(user.layer("PSF").data, found.psf, atol=1e-6)
    np.testing.assert_allclose(user.result.psf_3d.images, found.psf_3d.images, atol=1e-6)
    np.testing.assert_array_equal(user.session.state.localised.molecules, found.molecules)
    user.form["filter_photons"].value = ""
    user.form["filter_photons"].native.editingFinished.emit()
    user.wait()
    everything = user.session.state.localised.molecules
    assert len(everything) == found.report.molecules.fitted_count > len(found.molecules)
    user.press("Super-resolve")
    assert np.median(user.session.state.localised.molecules["z"]) == pytest.approx(np.median(everything["z"]), abs=5)


def test_a_typed_pixel_size_comes_back_with_the_table_in_front(user, truth, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", truth.movie[:50])
    localize(tmp_path / "a.tif", pixel_size=107).save(tmp_path / "out")
    units = []
    user.viewer.layers.events.inserted.connect(lambda event: units.append(str(event.value.units[-1])))
    user.press("Open results…", file=tmp_path / "out/report.json")
    assert (set(units), user.session.movie.pixel_size) == ({"nanometer"}, 107)
    assert user.dock.tabs.tabText(user.dock.tabs.currentIndex()) == "Table"


def test_a_psf_alone_opens_and_the_wrong_movie_is_told(user, truth, movie_file, tmp_path):
    saved = deconvolve(movie_file)
    saved.save(tmp_path / "out", psf_only=True)
    write_movie(movie_file, truth.movie[:50])
    user.press("Open results…", file=tmp_path / "out/report.json")
    assert (user.headline, "not the movie" in user.message) == ("Reliable", True)
    np.testing.assert_array_equal(user.layer("PSF").data, saved.psf)


def test_a_line_a_region_and_a_figure(user, movie, tmp_path):
    y, x = np.indices((60, 90))
    bars = sum(height * np.exp(-0.5 * ((x - at) / 2) ** 2) for at, height in ((30, 9), (50, 6))) + 0 * y
    user.viewer.add_image(bars, scale=(10, 10), units="nm")
    measure = user.tool("Measure and figure")
    user.press("Line", within=measure)
    shapes = user.viewer.layers["measurements"]
    nm = (1 * shapes.units[-1]).m_as("nm")
    shapes.add_lines(np.array([[300, 100], [300, 800]]) / nm)
    assert [figure_in(measure.figures, name) for name in ("FWHM", "Between")] == pytest.approx([47.1, 200], abs=1.5)
    user.viewer.layers.remove("bars")
    user.press("Run")
    user.press("Super-resolve")
    user.press("Region", within=measure)
    corners = np.array([movie.data_to_world((0, *at))[1:] for at in ((5, 8), (30, 40))]) * 1000 / nm
    shapes.add_rectangles(corners)
    rows = user.session.state.localised.molecules
    count = np.sum((rows["y"] > 5) & (rows["y"] < 30) & (rows["x"] > 8) & (rows["x"] < 40))
    user.press("Export these localisations…", file=tmp_path / "region.csv", within=measure)
    assert (
        figure_in(measure.figures, "Localisations") == count == len(load_molecules(tmp_path / "region.csv").molecules)
    )
    user.press("Super-resolved")
    for name in ("a.png", "a.tif", "a.pdf"):
        user.press("Save figure…", file=tmp_path / name, within=measure)
    assert imread(tmp_path / "a.png").shape[:2] == tifffile.imread(tmp_path / "a.tif").shape[:2] > (3 * 8 * 41,)
    assert (tmp_path / "a.pdf").read_bytes()[:4] == b"%PDF"


def test_shapes_and_the_zoom_outlast_a_change_of_view(user, movie):
    user.press("Run")
    user.press("Super-resolve")
    shapes = user.viewer.add_shapes(ndim=2, units="um")
    assert user.shown == ["reconstruction [cell]", shapes.name]
    user.viewer.scene.camera.zoom *= 3
    zoom = user.viewer.scene.camera.zoom
    user.press("Molecules")
    assert (shapes.visible, user.viewer.scene.camera.zoom) == (True, pytest.approx(zoom, rel=0.01))


def test_the_dock_follows_the_selection(user, movie, other):
    user.press("Run")
    user.choose("cell")
    for layer in user.viewer.layers:
        layer.visible = "other" in layer.name
    user.viewer.layers.selection.active = user.layer("deconvolved")
    assert (user.chosen, user.headline) == ("other", "Reliable")


def test_a_part_is_never_shown_black_and_fista_gets_a_gaussian(user, movie):
    user.viewer.dims.set_point(0, movie.data_to_world((129, 0, 0))[0])
    user.form.show({"frames": "0:70", "fista_iterations": 60})
    user.press("Run")
    assert movie.world_to_data(user.viewer.dims.point)[0] < 70
    user.press("Run FISTA")
    scores = user.result.report.fista
    assert scores.psf.endswith("px")
    assert scores.better == "recovered"


def test_long_work_is_not_dropped_unasked_and_no_message_has_a_flag(user, movie):
    user.press("Run")
    user.press("Fit 3D PSF")
    assert "NA" in user.message
    assert not [label.text() for label in user.dock.findChildren(QLabel) if "--" in label.text()]
    result, user.session.state.unsaved_seconds = user.result, 1e3
    with user.monkeypatch.context() as patch:
        patch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.No)
        user.press("Run")
        user.dock.show()
        user.dock.window().show()
        assert not user.dock.window().close()
    assert user.result is result


def test_a_few_bright_sites_do_not_saturate():
    y, x = np.indices((900, 900)) - 450
    image = sum(np.exp(-0.5 * (y**2 + (x - at) ** 2) / 4) for at in (-8, 0, 8))
    assert 0.7 < light_limits(image)[1] <= image.max()


def test_unlike_series_are_layers_and_a_result_knows_its_own(user, truth, tmp_path):
    path = lif(tmp_path / "a.lif", truth.movie[:1, None, :20], truth.movie[:60, None], truth.movie[:3, None, :30])
    user.press("Open movie…", file=path)
    assert (len(user.names), user.shown, user.chosen) == (3, ["a position 1"], "a position 1")
    user.press("Run")
    user.press("Export all…", file=tmp_path / "out")
    user.press("Open results…", file=tmp_path / "out/report.json")
    assert (user.result.report.settings.position, user.message) == (1, "")


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_the_descents_frames_show_at_once_and_are_refined_in_place(user, movie, monkeypatch, is_cancelled):
    may_refit, refit = threading.Event(), estimate.refit_psf
    monkeypatch.setattr("napari_blind_decon.gui.panels.run.PATIENCE", 0)
    monkeypatch.setattr(estimate, "refit_psf", lambda *given, **more: may_refit.wait(120) and refit(*given, **more))
    user.press("Run", wait=False)
    user.qtbot.waitUntil(lambda: "deconvolved [cell] (first look)" in user.shown, timeout=120_000)
    layer, first = user.layer("deconvolved"), user.layer("deconvolved").data[5]
    if is_cancelled:
        user.press("Cancel")
    may_refit.set()
    user.wait()
    if is_cancelled:
        assert user.names == user.shown == ["cell"]
    else:
        assert (user.layer("deconvolved") is layer, layer.name) == (True, "deconvolved [cell]")
        assert 0.9 < correlation(first, layer.data[5]) < 1
        assert user.names == ["cell", "deconvolved [cell]", "PSF [cell]", "raw average [cell]", "average [cell]"]


def test_a_movie_that_its_file_calls_slices_is_known_by_its_blinking(user, truth, tmp_path):
    as_slices = {"axes": "ZYX", "unit": "um", "spacing": 0.1}
    tifffile.imwrite(tmp_path / "a.tif", truth.movie, imagej=True, resolution=(10, 10), metadata=as_slices)
    user.dock.movies.open(tmp_path / "a.tif")
    user.wait()
    assert (user.chosen, user.session.is_picture) == ("a", False)
    task = MovieOrStackTask(lambda *_, **__: "movie", lambda *_, **__: "stack", are_stacks_usual=False)
    assert task(tmp_path / "a.tif", tmp_path / "out", Progress()) == "movie"

"""From a movie to a PSF that is aligned, compared and exported."""

import json
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import SMALL, centred_error, hazy_movie, noise_movie, paired, write_movie

from napari_blind_decon import deconvolve
from napari_blind_decon.gui.panels.options import WHOLE
from napari_blind_decon.gui.widgets import Text
from napari_blind_decon.io.reading.calibration import read_calibration
from napari_blind_decon.simulate import simulate

PAINTED = False


def test_run_adds_the_true_psf_and_lazy_frames_in_the_sources_place(user, movie, truth, result):
    stages, live = set(), []
    user.session.worker.progressed.connect(lambda update: (stages.add(update.stage), live.append(update.psf)))
    user.press("Run")
    psf, frames, average = (user.layer(role) for role in ("PSF", "deconvolved", "average"))
    assert centred_error(psf.data, truth.psf) < 0.02
    assert not isinstance(frames.data, np.ndarray)
    np.testing.assert_array_equal(frames.data[7], result.frames[7])
    np.testing.assert_allclose(frames.extent.world, movie.extent.world)
    np.testing.assert_allclose(average.extent.world, movie.extent.world[:, 1:])
    assert psf.extent.world[1, 1] < movie.extent.world[0, 2]
    assert (frames.units, psf.units, tuple(psf.scale)) == (movie.units, movie.units[1:], (0.1, 0.1))
    assert frames.contrast_limits[0] == 0 < 0.2 * result.frames[7].max() < frames.contrast_limits[1]
    assert user.headline == "Reliable"
    assert f"{result.report.psf.fwhm_x_nm:.0f} × " in user.dock.verdict.measures.text()
    assert len(stages) > 1
    assert any(preview is not None for preview in live)


def test_a_failed_verdict_shows_its_reason_and_no_psf(user):
    user.viewer.add_image(noise_movie(), name="noise")
    user.press("Run")
    assert user.names == ["noise"]
    assert "No blinking molecules" in user.dock.verdict.verdict.line.text()
    assert not user.button("Export PSF…").isEnabled()
    assert user.button("Export report…").isEnabled()


def test_a_range_a_rectangle_and_a_channel_of_a_lazy_multiscale_layer(user, truth):
    both = da.from_array(np.stack([noise_movie(truth.movie.shape), truth.movie]), chunks=(1, 10, -1, -1))
    source = user.viewer.add_image(
        [both, both[..., ::2, ::2]], multiscale=True, scale=(1, 1, 2, 2), translate=(0, 0, 9, 5)
    )
    shapes = user.viewer.add_shapes(ndim=2)
    shapes.add_rectangles([[9 + 2 * 2.6, 5 + 2 * 3.6], [9 + 2 * 39.4, 400]])
    user.dock.part.region.value, user.form["frames"].value, user.dock.movies.indices[0].value = shapes, "10:120", 1
    user.press("Run")
    frames, expected = user.layer("deconvolved"), deconvolve(truth.movie[10:120, 3:40, 4:])
    np.testing.assert_array_equal(frames.data[0, 5], expected.frames[5])
    np.testing.assert_allclose(frames.data_to_world((0, 5, 1, 2)), source.data_to_world((1, 15, 4, 6)))
    assert user.viewer.dims.point[0] == 1
    assert user.result.report.settings.channel == 1


def test_results_follow_a_rotated_source(user, truth):
    affine = [[1, 0, 0, 0], [0, 1.5, 0.2, 3], [0, 0, 1.5, -8], [0, 0, 0, 1]]
    source = user.viewer.add_image(truth.movie, rotate=30, scale=(1, 2, 2), translate=(0, 5, 6), affine=affine)
    user.form["rows"].value = "4:"
    user.press("Run")
    np.testing.assert_allclose(user.layer("average").data_to_world((7, 9)), source.data_to_world((0, 11, 9))[1:])


def test_the_pixel_size_comes_from_the_file_or_is_typed(user, movie_file):
    user.viewer.open(movie_file, plugin="napari")  # which drops it
    user.press("Run")
    assert user.result.report.settings.pixel_size == 100
    assert (tuple(user.layer("PSF").scale), str(user.viewer.layers.extent.units[-1])) == ((100, 100), "nanometer")
    user.dock.movies.pixel_size.value = "65"  # still being typed
    user.press("Run")
    assert user.result.report.settings.pixel_size == 65
    original = movie_file.read_bytes()
    user.press("Export PSF…", file=movie_file)
    assert ("is an input" in user.message, movie_file.read_bytes()) == (True, original)


def test_layers_and_exports_follow_the_alignment(user, movie, result, tmp_path):
    user.press("Run")
    centre = user.layer("PSF").extent.world.mean(axis=0)
    user.form["shift_x"].value, user.form["flip"].value = 1.25, True
    expected = result.aligned(0, 1.25, True)
    assert not user.session.worker.busy
    np.testing.assert_array_equal(user.layer("PSF").data, expected.psf)
    np.testing.assert_allclose(user.layer("PSF").extent.world.mean(axis=0), centre)
    np.testing.assert_allclose(user.layer("average").data, expected.mean())
    assert user.layer("deconvolved").contrast_limits[1] == 0
    for name in ("PSF", "frames"):
        user.press(f"Export {name}…", file=tmp_path / name)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "PSF.tif"), user.layer("PSF").data)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "frames.tif"), np.asarray(expected.frames))
    assert tifffile.TiffFile(tmp_path / "PSF.tif").pages[0].resolution == (10, 10)

    user.press("Reset")
    assert (user.form["shift_x"].value, user.form["flip"].value) == (0, False)
    user.dock.align.reference.value = user.viewer.add_image(np.roll(result.psf, 2, 0), scale=(100, 100), units="nm")
    user.press("Align to reference")
    assert user.form["shift_y"].value == pytest.approx(2, abs=0.01)
    user.press("Centre centroid")
    assert user.form["shift_y"].value == pytest.approx(result.aligned(centre="centroid").report.settings.shift_y)


def test_the_align_tab_shows_the_psf_that_it_moves(user, movie):
    plot = user.dock.align.plot
    assert plot.isHidden()
    user.press("Run")

    def picture():
        user.qtbot.waitUntil(lambda: plot.is_current, timeout=30_000)
        return plot.pixmap().toImage()

    centred = picture()
    user.form["shift_x"].value = 0.5
    assert not centred.isNull()
    assert picture() != centred
    user.press("Reset")
    assert picture() == centred


def test_fistas_averages_can_be_cancelled_and_the_conclusion_stays(user, movie, monkeypatch):
    monkeypatch.setattr("napari_blind_decon.gui.panels.fista.FIRST_SECONDS", 0)
    monkeypatch.setattr("napari_blind_decon.deconvolution.fista.core_count", lambda: 1)
    user.press("Run")
    user.press("Run FISTA", wait=False)
    user.qtbot.waitUntil(lambda: user.session.state.fista is not None and not user.session.worker.busy, timeout=180_000)
    user.press("Cancel")
    assert user.layer("FISTA compared average").name.endswith("(unfinished)")
    assert user.dock.fista.conclusion.text().startswith("The recovered PSF is better")
    user.press("FISTA averages")
    assert user.shown == ["FISTA recovered average [cell]", "FISTA compared average [cell]"]
    expected = np.asarray(user.result.comparison.frames).mean(axis=0)
    np.testing.assert_allclose(np.squeeze(user.layer("FISTA compared average").data), expected, atol=1e-2)


def test_fista_with_both_psfs_side_by_side(user, movie, result, tmp_path):
    user.press("Run")
    user.dock.fista.psf.value = "Gaussian"
    user.form["fista_iterations"].value = 10
    user.press("Run FISTA")
    expected = result.compared_with("3px", fista_iterations=10)
    own, other = user.layer("FISTA recovered"), user.layer("FISTA compared")
    np.testing.assert_allclose(own.data[3], expected.comparison.recovered_frames[3], atol=1e-2)
    np.testing.assert_allclose(other.data[3], expected.comparison.frames[3], atol=1e-2)
    assert own.contrast_limits == other.contrast_limits
    assert user.dock.fista.conclusion.text() == expected.report.fista.conclusion
    assert f"{expected.report.fista.supplied.lit_share:.2%}" in user.dock.fista.scores.text()
    np.testing.assert_allclose(other.extent.world, movie.extent.world)
    assert user.shown == ["FISTA recovered [cell]", "FISTA compared [cell]"]
    user.press("Export figure…", file=tmp_path / "page.png")
    assert (tmp_path / "page.png").read_bytes()[1:4] == b"PNG"


def test_super_resolve_asks_for_the_pixel_size_and_then_adds_points(user, truth, tmp_path):
    source = user.viewer.add_image(truth.movie, translate=(0, 3, 4))
    user.form["columns"].value = "2:"
    user.press("Run")
    user.press("Super-resolve")
    assert "pixel size" in user.message
    user.type_pixel_size("100")
    user.press("Super-resolve")
    points, image = user.layer("molecules"), user.layer("reconstruction")
    assert paired(dict(zip(("frame", "y", "x"), points.data.T, strict=True)), truth.molecules, 0.5)[2] > 0.8
    np.testing.assert_allclose(points.translate, source.translate)
    np.testing.assert_allclose(image.data_to_world((-0.5, -0.5)), source.data_to_world((0, -0.5, 1.5))[1:])
    np.testing.assert_allclose(image.data_to_world(np.array(image.data.shape) - 0.5), (4350, 5650))
    user.press("Molecules")
    user.viewer.dims.set_point(0, 17)
    assert set(points._view_data[:, 0]) == set(points.data[points.data[:, 0] == 17, 1])
    user.press("Export localisations…", file=tmp_path / "table.csv")
    user.press("Export report…", file=tmp_path / "report.json")
    count = json.loads((tmp_path / "report.json").read_text())["molecules"]["count"]
    assert len((tmp_path / "table.csv").read_text().splitlines()) - 1 == count == len(points.data)


def test_a_saved_report_repeats_its_run_and_a_saved_psf_is_applied(user, movie, truth, tmp_path):
    saved = deconvolve(truth.movie, frames="20:", refit=False, shift_y=0.75, flip=True, pixel_size=100)
    saved.save(tmp_path, psf_only=True)
    user.press("Load report…", file=tmp_path / "report.json")
    user.press("Run")
    np.testing.assert_array_equal(user.layer("PSF").data, saved.psf)
    assert user.dock.verdict.choices.text() == "Made with frames 20:, Refit to molecules: off."
    user.dock.part.psf.value = str(tmp_path / "psf.tif")
    user.press("Run")
    assert user.result.report.objective == ()
    assert centred_error(user.layer("PSF").data, -saved.aligned(flip=True).psf) < 0.02


def test_habits_are_remembered_and_a_movies_own_settings_are_not(user, movie):
    user.form["method"].value, user.form["gain"].value, user.form["rows"].value = "paper", "2.5", "5:"
    user.close_dock()
    user.viewer.layers.clear()
    user.open_dock()
    assert [user.form[name].value for name in ("method", "gain", "rows")] == ["paper", "2.5", ""]
    user.press("Restore defaults")
    assert user.form["method"].value == "camera"


def test_an_uneven_field_gets_a_mosaic_maps_and_an_export(user, uneven, truth, tmp_path):
    source = user.viewer.add_image(uneven.movie, name="cell", scale=(1, 2, 2), translate=(0, 9, 5))
    user.press("Run")
    np.testing.assert_allclose(user.layer("PSF mosaic").extent.world, source.extent.world[:, 1:], atol=8)
    assert "Change over the field" in user.dock.verdict.measures.text()
    assert not user.dock.verdict.field.isHidden()
    user.press("Export PSF map…", file=tmp_path / "map.tif")
    assert deconvolve(uneven.movie, psf=tmp_path / "map.tif").report.variation.field == pytest.approx(
        user.result.report.variation.field, rel=0.05
    )
    user.form["rows"].value, user.form["columns"].value = "40:90", "70:130"
    user.press("Run")
    assert "PSF mosaic [cell]" not in user.names
    assert (user.dock.verdict.field.isHidden(), user.button("Export PSF map…").isEnabled()) == (True, False)


def test_a_doubtful_table_is_not_shown_under_a_reliable_psf_and_opens_on_one_line(user):
    user.viewer.add_image(simulate(replace(SMALL, density=7, frames=120), 0).movie, scale=(1, 100, 100), units="nm")
    user.press("Run")
    assert user.headline == "Reliable"
    user.press("Super-resolve")
    tab, report = user.dock.molecules, user.session.state.localised.report
    assert user.dock.tabs.currentWidget().isAncestorOf(tab)
    assert tab.headline.text() == "Doubtful table"

    def prose():
        return [text.text() for text in tab.findChildren(Text) if text.isVisibleTo(tab)]

    headline, line = prose()
    reasons = [reason.words for reason in report.reasons_on("table")]
    assert (headline, "\n" in line, len(line) < 180) == ("Doubtful table", False, True)
    assert line.startswith(reasons[0].says)
    assert len({words.remedy for words in reasons if words.remedy and words.remedy in line}) == 1
    assert "too crowded" not in line
    tab.verdict.fold.toggle.click()
    unfolded = " ".join(prose())
    assert "too crowded" in unfolded
    assert all(sentence in unfolded for words in reasons for sentence in (words.says, words.details, words.remedy))


def test_the_better_half_of_a_doubtful_movie_is_one_button_away(user):
    movie = hazy_movie(clears=True)[0]
    user.viewer.add_image(movie, scale=(1, 100, 100), units="nm")
    user.dock.part.region.value = user.viewer.add_shapes([[[160, 60], [4440, 4440]]], units="nm")
    user.press("Run")
    assert user.headline == "Doubtful PSF"
    drawn = user.result.settings.rows
    user.press("Run on the better half")
    first, end = user.result.settings.frames
    assert (user.headline, end) == ("Reliable", len(movie))
    assert abs(first - len(movie) / 2) < 5
    assert user.button("Run on the better half").isHidden()
    assert (user.dock.part.region.value, user.result.settings.rows) == (WHOLE, drawn)  # it could now halve those too


def test_a_dark_movie_and_a_calibration_for_the_next_movie(user, tmp_path):
    chip = replace(SMALL, scmos=True)
    truth, dark = simulate(chip, 0), simulate(replace(chip, density=0, background=0), 0).movie
    user.viewer.add_image(truth.movie, scale=(1, 100, 100), units="nm")
    user.press("Dark movie…", file=write_movie(tmp_path / "dark.tif", dark))
    user.press("Run")
    user.press("Export calibration…", file=tmp_path / "chip.h5")
    offsets = read_calibration(tmp_path / "chip.h5").channels[0].likelihood.sensor.offset_map
    assert np.corrcoef(offsets.ravel(), dark.mean(axis=0).ravel())[0, 1] > 0.99
    assert centred_error(deconvolve(truth.movie, psf=tmp_path / "chip.h5").psf, truth.psf) < 0.03

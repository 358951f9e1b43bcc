"""A result belongs to its movie and channel, and follows whatever changes after it was made."""

import json

import numpy as np
import pytest
import tifffile
from helpers import centred_error, noise_movie

from napari_blind_decon import deconvolve, load_report, localize


def table_of(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def pixel_size_of(path):
    with tifffile.TiffFile(path) as tiff:
        return 1000 / tiff.pages[0].resolution[0]


def test_each_movie_keeps_its_own_result_and_settings(user, other, truth, tmp_path):
    assert user.chosen == "other"
    user.choose("cell")
    user.form["frames"].value = "10:"
    user.press("Run")
    user.choose("other")
    assert (user.headline, user.form["frames"].value, user.shown) == ("No PSF yet", "", ["other"])
    assert not any(user.button(text).isEnabled() for text in ("Export PSF…", "Export report…", "Super-resolve"))
    user.press("Run", wait=False)
    user.choose("cell")  # the answer must still go to the other
    user.wait()
    assert user.shown == ["cell", "deconvolved [cell]"]
    user.close_dock()
    user.open_dock()
    assert (user.chosen, user.headline, user.form["frames"].value) == ("cell", "Reliable", "10:")
    for name, size, psf in (("cell", 100, truth.psf), ("other", 65, truth.psf[::-1])):
        user.choose(name)
        user.press("Super-resolve")
        user.press("Export all…", file=tmp_path)
        folder = tmp_path / f"{name}_results"
        assert centred_error(tifffile.imread(folder / "psf.tif"), psf) < 0.02
        x = user.viewer.layers[f"molecules [{name}]"].data[:, 2]
        np.testing.assert_allclose(table_of(folder / "molecules.csv")[:, 2], (x + 0.5) * size, atol=0.01)
        report = load_report(folder / "report.json")
        assert (report.settings.pixel_size, report.molecules.count) == (size, len(x))
        assert set(report.files) == {
            "psf.tif", "frames.tif", "mean.tif", "molecules.csv", "molecules.hdf5", "molecules.yaml",
            "reconstruction.tif", "figure.pdf", "calibration.h5", "fitted.h5",
        }  # fmt: skip


@pytest.mark.parametrize("axis", [0, 1])
def test_each_channel_keeps_its_layers_and_shows_only_its_own(user, truth, axis):
    both = np.stack([truth.movie, 10 * truth.movie[:, ::-1].astype(int)], axis)
    user.viewer.add_image(both, name="two", scale=(1, 1, 100, 100), units=("pixel", "pixel", "nm", "nm"))
    user.press("Run")
    user.press("Super-resolve")
    first, count = user.names, len(user.layer("molecules").data)
    user.viewer.dims.set_point(axis, 1)
    assert (user.headline, user.shown) == ("No PSF yet", ["two"])
    assert user.viewer.layers[0].contrast_limits[0] > 5 * truth.movie.min()
    user.press("Run")
    assert user.names[: len(first)] == first
    assert len(user.viewer.layers["molecules [two, channel 0]"].data) == count
    assert (
        centred_error(np.array(user.viewer.layers["PSF [two, channel 1]"].data[(0,) * (2 - axis)]), truth.psf[::-1])
        < 0.02
    )
    user.dock.movies.indices[axis].value = 0
    assert user.button("Export localisations…").isEnabled()
    assert (user.viewer.dims.point[axis], user.shown) == (0, ["two", "deconvolved [two, channel 0]"])
    user.close_dock()
    images = [layer for layer in user.viewer.layers[1:] if not layer.name.startswith("molecules")]
    for layer in images:
        layer.visible = True
    for channel, frame in ((0, 7), (1, 99)):
        user.viewer.dims.set_point((axis, 1 - axis), (channel, frame))
        assert [layer._slice.image.raw.any() for layer in images] == [f"channel {channel}" in x.name for x in images]


def test_a_region_stays_with_its_movie_and_is_mentioned(user, movie, truth):
    shapes = user.viewer.add_shapes(ndim=2, units="um")
    shapes.add_rectangles(np.array([movie.data_to_world((0, *at))[1:] for at in ((2.6, 3.6), (39.4, 50.4))]))
    user.dock.part.region.value = shapes
    user.press("Run")
    assert user.dock.verdict.choices.text() == "Made with rows 3:40, columns 4:51."
    user.viewer.add_image(truth.movie, name="next", scale=movie.scale, translate=movie.translate, units=movie.units)
    assert (user.chosen, user.dock.part.request()[1].rows) == ("next", None)
    user.choose("cell")
    assert user.dock.part.request()[1].rows == (3, 40)


def test_another_movies_report_lends_only_its_method(user, other, movie_file, tmp_path):
    deconvolve(movie_file, frames="20:", shift_x=1, refit=False).save(tmp_path, psf_only=True)
    user.press("Load report…", file=tmp_path / "report.json")
    assert "range of frames, alignment, pixel size (100 nm)" in user.message
    asked = user.dock.part.request()[1]
    assert (asked.pixel_size, asked.frames, asked.psf_size, asked.refit) == (65, None, None, False)
    user.close_dock()
    user.open_dock()
    user.viewer.open(movie_file, plugin="napari-blind-decon")
    assert (user.form["psf_size"].value, user.form["refit"].value) == ("", True)
    user.press("Load report…", file=tmp_path / "report.json")
    asked = user.dock.part.request()[1]
    assert (asked.frames, asked.psf_size, "left out" in user.message) == ((20, None), None, False)


def test_the_table_follows_a_later_alignment(user, movie, truth, tmp_path):
    user.form["rows"].value = "2:"
    user.press("Run")
    user.press("Super-resolve")
    user.form["shift_x"].value, user.form["shift_y"].value = 1.5, -0.5
    user.press("Export all…", file=tmp_path)  # before the layers have caught up
    expected = localize(truth.movie, pixel_size=100, rows="2:", shift_x=1.5, shift_y=-0.5)
    np.testing.assert_allclose(user.layer("molecules").data[:, 2], expected.molecules["x"], atol=1e-4)
    np.testing.assert_allclose(user.layer("reconstruction").data, expected.reconstruction, atol=1e-3)
    (folder,) = tmp_path.glob("*_results")
    np.testing.assert_allclose(table_of(folder / "molecules.csv")[:, 3], 100 * expected.molecules["y"] + 50, atol=0.02)
    assert load_report(folder / "report.json").settings == expected.report.settings


def test_a_typed_pixel_size_reaches_the_layers_and_the_exports(user, truth, tmp_path):
    movie = user.viewer.add_image(truth.movie, scale=(1, 0.1, 0.1), units=("pixel", "um", "um"))
    bare = user.viewer.add_image(truth.movie, name="bare", translate=(0, 3, 4))
    user.dock.part.region.value = user.viewer.add_shapes([[[5, 6], [40, 50]]], shape_type="rectangle")
    user.press("Run")
    rows = user.dock.part.request()[1].rows
    user.type_pixel_size("106,7")
    assert user.viewer.layers.extent.units is not None
    assert (tuple(user.layer("PSF").scale), user.dock.part.request()[1].rows) == ((0.1067, 0.1067), rows)
    user.press("Super-resolve")
    earlier = user.session.state.localised.report.molecules.median_uncertainty_nm
    user.type_pixel_size("0.2134 µm")
    np.testing.assert_allclose(user.layer("average").data_to_world((0, 0)), bare.data_to_world((0, 2, 2))[1:])
    user.press("Export all…", file=tmp_path / "out")
    assert pixel_size_of(tmp_path / "out" / "psf.tif") == pytest.approx(213.4)
    assert pixel_size_of(tmp_path / "out" / "reconstruction.tif") == pytest.approx(213.4 / 8)
    summary = json.loads((tmp_path / "out" / "report.json").read_text())["molecules"]
    assert summary["median_uncertainty_nm"] == pytest.approx(2 * earlier)
    assert np.median(table_of(tmp_path / "out" / "molecules.csv")[:, 8]) == pytest.approx(2 * earlier, rel=0.01)
    user.type_pixel_size("wide")
    assert "must be a length" in user.message
    user.type_pixel_size("")
    np.testing.assert_allclose([bare.scale, bare.translate], [(1, 1, 1), (0, 3, 4)])
    assert not user.button("Export localisations…").isEnabled()
    assert tuple(movie.scale) == (1, 0.1, 0.1)


def test_what_a_new_pixel_size_outdates_is_not_exported(user, movie, result):
    user.dock.part.psf.value = user.viewer.add_image(result.psf, scale=(100, 100), units="nm")
    user.dock.fista.psf.value, user.dock.fista.unit.value, user.dock.fista.fwhm.value = "Gaussian", "nm", 300
    user.form["fista_iterations"].value = 3
    user.press("Run")
    user.type_pixel_size("80")
    assert (user.headline, user.button("Export all…").isEnabled()) == ("Outdated: press Run", False)
    assert user.layer("deconvolved").name.endswith("(outdated)")
    user.dock.part.psf.value = ""
    user.press("Run")
    user.press("Run FISTA")
    user.type_pixel_size("90")
    assert ("dropped" in user.message, user.result.report.fista) == (True, None)
    assert not any("FISTA" in name or "outdated" in name for name in user.names)


def test_renamed_layers_stay_chosen_and_keep_their_data(user, movie, result):
    bead = user.viewer.add_image(result.psf, name="bead", scale=(100, 100), units="nm")
    lists = (user.dock.part.psf, user.dock.align.reference, user.dock.fista.psf)
    for choice in lists:
        choice.value = bead
    bead.name = "red bead"
    assert [choice.box.native.currentText() for choice in lists] == ["Layer: red bead"] * 3
    user.viewer.layers.remove(bead)
    user.press("Run")
    assert user.result.report.objective == ()
    kept, before = user.layer("PSF"), user.layer("PSF").data.copy()
    kept.name = "my PSF"
    user.form["shift_y"].value = 1.0
    np.testing.assert_array_equal(kept.data, before)
    np.testing.assert_array_equal(user.layer("PSF").data, user.result.psf)


def test_edits_of_the_movies_layer_are_followed(user, movie, truth):
    user.press("Run")
    movie.name, movie.scale = "neuron", (2, 0.2, 0.2)
    user.qtbot.waitUntil(lambda: "PSF [neuron]" in user.names, timeout=30_000)
    assert (tuple(user.layer("PSF").scale), user.result.report.settings.pixel_size) == ((0.2, 0.2), 200)
    movie.data = truth.movie[:, ::-1]
    user.qtbot.waitUntil(lambda: user.headline == "No PSF yet", timeout=30_000)


def test_a_failed_run_leaves_the_earlier_result(user, truth):
    user.viewer.add_image(np.concatenate([truth.movie, noise_movie(truth.movie.shape)]), name="cell")
    user.form["frames"].value = ":130"
    user.press("Run")
    user.form["frames"].value = "130:"
    user.press("Run")
    assert "earlier result stays. No blinking" in user.message
    assert user.dock.verdict.choices.text() == "Made with frames 0:130."

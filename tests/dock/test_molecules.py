"""z, filters and saved results in the dock."""

import numpy as np
import pytest
from helpers import OPTICS
from qtpy.QtCore import QPoint, Qt
from scipy import ndimage, spatial

from napari_blind_decon import load_molecules

PAINTED = False


def test_from_the_optics_to_molecules_in_depth(user, deep, tmp_path):
    user.viewer.add_image(deep.movie[:100], name="cell", scale=(1, 100, 100), units=("pixel", "nm", "nm"))
    user.press("Run")
    user.press("Fit 3D PSF")
    assert "z needs the NA and the wavelength" in user.message
    user.press("Super-resolve")
    for name, value in OPTICS.items():
        user.form[name].value = str(value)
    user.press("Fit 3D PSF")
    assert ("was dropped" in user.message, user.shown) == (True, ["cell", "deconvolved [cell]"])
    assert "astigmatism upright +0.6" in user.dock.depth.verdict.details.text()
    user.press("Super-resolve")
    assert (user.shown[-1], user.layer("z in nm").colorbar.visible) == ("z in nm [cell]", True)
    before, planes = user.layer("molecules").features["z"].to_numpy(), user.result.psf_3d
    user.form["flip_z"].value = True
    user.wait()
    np.testing.assert_allclose(user.layer("molecules").features["z"], -before)
    assert user.result.report.aberrations["6"] < -0.5
    user.press("Show in 3D")
    window = user.dock.depth.volume_viewer
    np.testing.assert_array_equal(window.layers["3D PSF"].data, planes.images[::-1])
    np.testing.assert_allclose(window.layers["molecules"].data[:, 0], -before)
    window.close()
    user.type_pixel_size("110")
    assert user.headline.startswith("Outdated")


def test_a_dragged_limit_filters_the_image_the_points_and_the_export(user, movie, tmp_path):
    user.press("Run")
    user.press("Super-resolve")
    everything, histogram = (
        user.session.state.localised.molecules,
        user.dock.molecules.filters.histograms["filter_photons"],
    )
    user.qtbot.mouseClick(histogram, Qt.MouseButton.LeftButton, pos=QPoint(histogram.width() // 3, 9))
    user.wait()
    least = float(user.form["filter_photons"].value.rstrip(":"))
    count = np.count_nonzero(everything["photons"] >= least)
    assert 0 < count == len(user.layer("molecules").data) < len(everything)
    assert user.layer("reconstruction").data.sum() == pytest.approx(count, rel=0.03)
    user.press("Export all…", file=tmp_path / "out")
    saved = load_molecules(tmp_path / "out")
    assert (len(saved.molecules), saved.report.settings.filter_photons) == (count, (least, None))

    user.press("Open results…", file=tmp_path / "out" / "report.json")
    assert user.shown == ["reconstruction [out (saved)]"]
    user.form["link"].value = True
    user.wait()
    user.press("Export localisations…", file=tmp_path / "linked.csv")
    linked = np.genfromtxt(tmp_path / "linked.csv", delimiter=",", names=True)
    assert count < linked["detections"].sum() < 1.02 * len(everything)  # linking starts from all that were fitted
    assert (linked["intensity_photon"].min() >= least, len(linked)) == (True, len(saved.refined(link=True).molecules))


def test_zooming_in_draws_the_table_finer_and_zooming_out_brings_back_the_whole(user, tmp_path):
    rng, sites = np.random.default_rng(0), np.array([(4000 + y, 6000 + x) for y in (0, 20) for x in (0, 20, 40)])
    places = np.vstack([np.repeat(sites, 60, axis=0) + rng.normal(0, 2, (360, 2)), [(100, 100), (12_000, 12_000)]])
    rows = np.column_stack([1 + 5 * np.arange(len(places)), rng.permutation(places), np.full(len(places), 2)])
    np.savetxt(tmp_path / "origami.csv", rows, "%g", ",", header="frame,y [nm],x [nm],uncertainty [nm]", comments="")
    user.press("Open results…", file=tmp_path / "origami.csv")
    layer, camera = user.layer("reconstruction"), user.viewer.scene.camera
    whole, far = layer.data, camera.zoom

    def summits():
        image = layer.data
        found = np.argwhere((image == ndimage.maximum_filter(image, 5)) & (image > 0.3 * image.max()))
        return np.array([layer.data_to_world(place) for place in found]) + 50  # the first pixel's centre is at 0

    assert len(summits()) < len(sites)
    layer.contrast_limits = 0, 2 * user.session.state.table.whole.limits[1]
    camera.center, camera.zoom = (0, 3960, 5970), 60 * far
    user.qtbot.waitUntil(lambda: layer.name.endswith("(close-up)"), timeout=20_000)
    assert spatial.KDTree(summits()).query(sites)[0].max() < 3
    assert layer.contrast_limits[1] == pytest.approx(2 * user.session.state.close_up.limits[1])
    camera.zoom = far
    user.qtbot.waitUntil(lambda: not layer.name.endswith("(close-up)"), timeout=20_000)
    np.testing.assert_array_equal(layer.data, whole)

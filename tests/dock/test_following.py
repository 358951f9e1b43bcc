"""The Follow switch, and Run on a file that has grown."""

import numpy as np
import pytest
from helpers import centred_error

import napari_blind_decon as nbd
from benchmarks.cameras import Camera
from napari_blind_decon.gui.source import CAMERA

PAINTED = False


def switch(user):
    assert user.dock.follow.switch.enabled
    user.dock.follow.switch.native.click()


def wait_until(user, holds):
    user.qtbot.waitUntil(lambda: bool((live := user.session.state.live) and holds(live)), timeout=120_000)


@pytest.fixture
def camera(user, truth, tmp_path):
    """It has filmed 45 frames, which are open with a typed pixel size."""
    with Camera("TIFF", tmp_path / "camera", truth.movie) as filming:
        filming.film(45)
        user.press("Open movie…", file=filming.path)
        user.type_pixel_size("107")
        yield filming


def test_run_reads_all_that_is_there_now_and_keeps_the_pixel_size(user, camera, truth):
    user.press("Run")
    layer = user.session.movie.layer
    camera.film(85)
    user.press("Run")
    assert (user.session.movie.layer, len(layer.data), len(user.layer("deconvolved").data)) == (layer, 130, 130)
    assert (user.result.settings.pixel_size, layer.scale[-1]) == (107, 107)
    np.testing.assert_array_equal(user.result.psf, nbd.deconvolve(truth.movie).psf)


def test_cancel_keeps_what_there_is_and_turning_it_off_analyses_the_whole(user, camera, truth, tmp_path):
    user.dock.live.optics["na"].value = "1.4"  # of no use without the wavelength
    switch(user)
    wait_until(user, lambda live: live.kept)
    assert (user.headline, user.dock.tabs.isHidden(), user.button("Run").isEnabled()) == ("Reliable PSF", True, False)
    assert "give the NA" in user.dock.live.caption.text()
    user.dock.follow.molecules.native.click()
    camera.film(85)
    wait_until(user, lambda live: live.so_far and live.kept.report.molecules.frames == (0, 130))
    wait_until(user, lambda live: "paused" in live.notice and live.kept.settings.frames == (30, 130))
    assert user.shown == ["newest frame [movie]", "newest deconvolved [movie]", "image so far [movie]"]
    np.testing.assert_array_equal(user.layer("newest frame").data, truth.movie[-1])
    np.testing.assert_allclose(
        user.layer("newest deconvolved").data, user.session.state.live.kept.frames[-1], atol=1e-3
    )

    user.press("Cancel")
    state = user.session.state
    assert (state.live, user.dock.follow.switch.value, len(user.session.movie.layer.data)) == (None, False, 130)
    assert (user.headline, state.localised.report.molecules.frames) == ("Doubtful table", (0, 130))
    assert centred_error(user.layer("PSF").data, truth.psf) < 0.05
    assert not [name for name in user.names if name.startswith("newest")]
    user.press("Export all…", file=tmp_path / "kept")
    assert len(nbd.load_molecules(tmp_path / "kept").molecules) == len(state.localised.molecules)

    switch(user)
    wait_until(user, lambda live: live.kept)
    switch(user)
    user.wait()
    np.testing.assert_array_equal(state.localised.molecules, nbd.localize(truth.movie, pixel_size=107).molecules)


def test_the_samples_collar_can_be_turned_by_the_large_number_alone(user):
    (layer,) = user.viewer.open_sample("napari-blind-decon", "live")
    panel = user.dock.live
    switch(user)
    wait_until(user, lambda _: not panel.spherical.isHidden())
    shown = float(panel.spherical.text().replace("−", "-"))
    panel.collar.setValue(panel.collar.value() - round(shown / 0.012))
    turned = layer.metadata[CAMERA].count
    wait_until(user, lambda live: live.kept.settings.frames[0] > turned)
    assert abs(float(panel.spherical.text().replace("−", "-"))) < 0.1 < 0.2 < -shown
    assert abs(layer.metadata[CAMERA].spherical) < 0.1
    user.close_dock()
    user.wait_for_threads()
    user.open_dock()
    assert user.result.report.aberrations


def test_a_layer_without_a_file_is_refused(user, movie):
    switch(user)
    assert ("opened from a file" in user.message, user.dock.follow.switch.value) == (True, False)

"""The Sharpen button."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from helpers import SMALL

from napari_blind_decon import load_report
from napari_blind_decon.describe import sharp_lines
from napari_blind_decon.simulate import simulate

PAINTED = False


def test_sharp_layers_lie_on_the_movie_and_follow_the_alignment(user, movie, result):
    user.press("Run")
    user.form["sharp_window"].value = "20"
    user.press("Sharpen")
    assert user.shown == ["raw average [cell]", "sharp average [cell]"]
    expected = result.sharpened(3).sharp
    np.testing.assert_allclose(user.layer("sharp average").data, expected.mean(), atol=1e-3)
    np.testing.assert_allclose(user.layer("sharp").data_to_world((7, 4, 7)), movie.data_to_world((7, 1, 2)))
    np.testing.assert_allclose(user.layer("time lapse").data_to_world((1, 1, 1)), movie.data_to_world((29.5, 0, 0)))
    assert sharp_lines(expected.summary())[1] in user.dock.sharp.summary.text()
    user.form["flip"].value = True
    np.testing.assert_array_equal(user.layer("sharp").data[3], -expected.frames[3])
    user.press("Run")
    assert not any(name.startswith("sharp") for name in user.names)


def test_the_average_can_be_stopped_kept_and_taken_up_again(user, movie, result, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_blind_decon.deconvolution.sharp.sharpener.RUN_PIXELS", 10 * 41 * 53)
    monkeypatch.setattr("napari_blind_decon.gui.panels.sharp.FIRST_SECONDS", 0)
    monkeypatch.setattr("napari_blind_decon.gui.jobs.SLICE_SECONDS", 0)
    user.press("Run")
    user.press("Sharpen", wait=False)
    user.qtbot.waitUntil(lambda: not user.session.worker.busy, timeout=60_000)
    user.press("Cancel")
    count = user.session.state.sharp.average.count
    assert count < 130
    assert user.layer("sharp average").name == f"sharp average [cell] (first {count} frames)"
    user.press("Export all…", file=tmp_path / "out")
    kept = tifffile.imread(tmp_path / "out" / "sharp_mean.tif")
    np.testing.assert_array_equal(kept, user.layer("sharp average").data)
    assert load_report(tmp_path / "out" / "report.json").sharp.frames == count
    user.press("Sharpen")
    assert user.layer("sharp average").name == "sharp average [cell]"
    assert user.layer("sharp average").data.sum() == pytest.approx(result.sharpened(3).sharp.mean().sum(), rel=1e-3)


def test_a_crowded_table_offers_sharpen_for_its_brightness(user):
    truth = simulate(replace(SMALL, density=4, frames=40), 0)
    user.viewer.add_image(truth.movie, name="crowd", scale=(1, 0.1, 0.1), units=("s", "um", "um"))
    offer = user.button("Crowded: sharpen for true brightness")
    user.press("Run")
    assert offer.isHidden()
    user.press("Super-resolve")
    assert not offer.isHidden()
    user.press(offer.text())
    assert offer.isHidden()
    light = user.layer("sharp average").data.sum() * 40
    assert light == pytest.approx(SMALL.gain * truth.molecules[:, 3].sum(), rel=0.15)

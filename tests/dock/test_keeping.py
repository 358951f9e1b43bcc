"""The dock keeps what isn't saved, knows a result's own movie, and judges what the canvas shows."""

from pathlib import Path

import numpy as np
import pytest
from helpers import write_movie
from qtpy.QtCore import QSettings

from napari_blind_decon import deconvolve
from napari_blind_decon.findings import doubt, judged
from napari_blind_decon.gui.canvas import view_of
from napari_blind_decon.plots import VERDICT_COLOURS

PAINTED = False


def test_results_stay_until_all_are_saved_or_they_are_discarded(user, truth, tmp_path):
    user.viewer.add_image(truth.movie[:40], name="cell", scale=(1, 100, 100), units=("pixel", "nm", "nm"))
    user.form["refit"].value = False
    user.press("Run")
    user.press("Super-resolve")
    state, image = user.session.state, user.layer("reconstruction").data
    user.press("Export for Picasso…", file=tmp_path / "a.hdf5")
    assert (user.message, state.is_unsaved) == ("Saved a.hdf5.", True)
    user.viewer.layers.clear()
    assert (user.chosen, user.dock.kept.isHidden()) == ("cell (closed)", False)
    user.press("Bring back")
    assert (user.chosen, user.dock.kept.isHidden()) == ("cell", True)
    assert user.shown == ["raw average [cell]", "reconstruction [cell]"]
    np.testing.assert_array_equal(user.layer("reconstruction").data, image)
    user.dock.export.with_frames.value = False
    user.press("Export all…", file=tmp_path / "out")
    assert not state.is_unsaved
    user.press("Super-resolve")
    user.viewer.layers.clear()
    user.press("Discard")
    assert (user.session.open_movies.movies, user.dock.kept.isHidden(), user.headline) == ([], True, "No PSF yet")


def test_the_headline_is_the_verdict_of_what_shows(user):
    user.monkeypatch.setattr("napari_blind_decon.gui.panels.open_results.ask_to_open", lambda *_: None)
    user.dock.saved.open(Path(__file__).parents[1] / "files" / "format_3")
    user.wait()
    result = user.session.state.localised
    findings = [judged("psf", "halves: agree", "reliable", share=0.01), doubt("table", "haze"), doubt("z", "flat")]
    report = result.report.of(findings, **dict(result.report))
    user.monkeypatch.setitem(vars(result), "report", report)
    for view, words, verdict in (("Depth", "Doubtful table and z", "doubtful"), ("PSF", "Reliable PSF", "reliable")):
        user.press(view)
        assert user.headline == words
        assert VERDICT_COLOURS[verdict] in user.dock.verdict.headline.styleSheet()
    user.layer("reconstruction").visible = True
    assert user.headline == "Doubtful table and z"


def test_another_movie_of_the_same_name_is_not_attached(user, truth, tmp_path):
    movie = write_movie(tmp_path / "cell1.tif", truth.movie[:40])
    deconvolve(movie, refit=False, frames="5:").save(tmp_path / "out", psf_only=True)
    own = movie.rename(tmp_path / "renamed.tif")
    write_movie(movie, truth.movie[40:80])
    answers = [str(own), None]
    user.monkeypatch.setattr("napari_blind_decon.gui.panels.open_results.ask_to_open", lambda *_: answers.pop())
    user.dock.saved.open(tmp_path / "out")
    user.wait()
    assert (user.result, "cell1.tif is not the movie" in user.message) == (None, True)
    user.dock.saved.open(tmp_path / "out")
    user.wait()
    assert (user.result.report.movie, user.message) == (str(own), "")
    user.press("Open movie…", file=movie)
    user.press("Load report…", file=tmp_path / "out/report.json")
    assert "left out: range of frames" in user.message


def test_drift_is_left_to_the_data_whatever_an_earlier_release_remembered(user):
    user.close_dock()
    store = QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "napari-blind-decon", "dock")
    store.setValue("settings", '{"correct_drift": false, "seed": 3}')
    user.open_dock()
    assert user.form.values("correct_drift", "seed") == {"correct_drift": None, "seed": 3}
    for shown, ticked, meant in ((False, False, False), (True, True, None), (None, True, None)):
        user.form.show({"correct_drift": shown})
        assert (user.form["correct_drift"].value, user.form.values()["correct_drift"]) == (ticked, meant)


def test_the_view_has_the_shape_of_the_layers_pixels(user):
    user.viewer.add_image(np.eye(30), scale=(0.2, 0.08), units="um")
    assert view_of(user.viewer)[1:] == pytest.approx((80, 2.5))

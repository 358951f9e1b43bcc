"""Two views in the dock."""

import tifffile

from napari_blind_decon import load_molecules

PAINTED = False


def test_from_the_sample_to_a_composite(user, tmp_path):
    user.viewer.open_sample("napari-blind-decon", "dyes")
    user.form.show({"frames": "0:130"})
    user.press("Run")
    user.press("Two views? Run on both halves")
    assert user.button("Two views? Run on both halves").isHidden()
    assert user.layer("second PSF").data.sum() > 0.99
    user.press("Super-resolve")
    assert user.shown == ["channel 0 [two dyes]", "channel 1 [two dyes]"]
    before = user.session.state.localised.report.dyes.counts
    user.dock.molecules.filters.histograms["dye_limits"].dragged.emit((0.3, 0.5))
    user.wait()
    after = user.session.state.localised.report.dyes.counts
    assert 0.3 < after[0] / before[0] < 0.7
    user.dock.export.with_frames.value = False
    user.press("Export all…", file=tmp_path / "out")
    assert len(tifffile.imread(tmp_path / "out" / "reconstruction.tif")) == 2
    assert load_molecules(tmp_path / "out").report.dyes.counts == after


def test_a_second_laser_is_offered_as_a_channel(user, truth):
    frames = truth.movie.copy()
    frames[1::2] = frames[1::2, ::-1] + 150
    user.viewer.add_image(frames, name="two lasers", scale=(1, 0.1, 0.1), units=("s", "um", "um"))
    user.press("Run")
    assert [bool(user.result.frames[frame].any()) for frame in (4, 5)] == [True, False]
    user.press("Alternating lasers: run on the next one")
    assert [bool(user.result.frames[frame].any()) for frame in (4, 5)] == [False, True]
    assert user.result.report.settings.channel == 1
    user.press("Run on both lasers, as two colours")
    assert user.result.second is not None

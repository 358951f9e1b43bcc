"""The manifest, the reader and the samples."""

from pathlib import Path

import napari
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from helpers import centred_error
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from npe2 import PluginManifest

from napari_blind_decon.cli import main
from napari_blind_decon.gui.grid import StackGrid
from napari_blind_decon.gui.reader import get_reader, without_markup
from napari_blind_decon.stack import ArrayStack

PAINTED = False
ROOT = Path(__file__).parents[2]


def test_the_manifest_is_valid():
    manifest = PluginManifest.from_distribution("napari-blind-decon")
    manifest.validate_imports()
    assert manifest.contributions.widgets[0].display_name == "Blind deconvolution"


def test_the_reader_declines_what_is_no_stack(tmp_path, movie_file):
    tifffile.imwrite(tmp_path / "one.tif", np.zeros((9, 9), np.uint8))
    tifffile.imwrite(tmp_path / "photo.tif", np.arange(243, dtype=np.uint8).reshape(9, 9, 3))
    (tmp_path / "empty").mkdir()
    assert [get_reader(str(tmp_path / name)) for name in ("one.tif", "photo.tif", "empty")] == [None] * 3
    assert get_reader(str(movie_file)) is not None


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}])
def test_the_reader_answers_without_listing_the_pages(tmp_path, truth, monkeypatch, options):
    tifffile.imwrite(tmp_path / "a.tif", truth.movie, **options)
    monkeypatch.setattr("napari_blind_decon.io.reading.tiff.reader.planes_of_file", None)
    assert get_reader(str(tmp_path / "a.tif")) is not None


def test_the_reader_joins_parts_in_their_natural_order(user, truth, tmp_path):
    for number, part in zip((1, 2, 10), np.array_split(truth.movie, 3), strict=True):
        tifffile.imwrite(tmp_path / f"cell_{number}.tif", part)
    parts = sorted(map(str, tmp_path.glob("*.tif")))
    tifffile.imwrite(tmp_path / "cell_11.tif", truth.movie[:5])  # not chosen
    (layer,) = user.viewer.open(parts, stack=True, plugin="napari-blind-decon")
    np.testing.assert_array_equal(layer.data, truth.movie)


@pytest.mark.parametrize(("content", "words"), [(b"no", "not a TIFF"), (b"II*\0\xff\xff\0\0", "Copy it again")])
def test_a_damaged_file_gets_our_own_error(user, tmp_path, content, words):
    (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(Exception, match=words):
        user.viewer.open(tmp_path / "a.tif", plugin="napari-blind-decon")


def test_the_reader_is_lazy_and_calibrated(user, movie_file, truth):
    for path in (movie_file, movie_file.parent):
        (layer,) = user.viewer.open(path, plugin="napari-blind-decon")
        assert not isinstance(layer.data, np.ndarray)
        np.testing.assert_array_equal(layer.data[3], truth.movie[3])
        assert (tuple(layer.scale), str(layer.units[-1])) == ((1, 100, 100), "nanometer")


def test_open_movie_offers_the_channels(user, truth, tmp_path):
    tifffile.imwrite(tmp_path / "two.tif", np.stack([truth.movie[:, ::-1], truth.movie], 1), imagej=True)
    user.press("Open movie…", file=tmp_path / "two.tif")
    user.dock.movies.indices[1].value = 1
    user.press("Run")
    assert centred_error(user.layer("PSF").data[0], truth.psf) < 0.02
    assert "PSF [two, channel 1]" in user.names
    user.press("Open movie…", file=tmp_path / "absent.tif")
    assert "does not exist" in user.message


def test_the_channel_on_screen_is_the_one_used(user, truth):
    user.viewer.add_image(np.stack([truth.movie, truth.movie[:, ::-1]], 1))
    for channel in (1, 0):
        user.viewer.dims.set_point(1, channel)
        assert user.dock.part.request()[1].channel == channel


def test_both_samples_open_and_solve(user):
    user.viewer.open_sample("napari-blind-decon", "filaments")
    user.press("Run")
    assert centred_error(user.layer("PSF").data, tifffile.imread(ROOT / "sample_data" / "filaments_psf.tif")) < 0.015
    (layer,) = user.viewer.open_sample("napari-blind-decon", "paper")
    assert layer.data.shape == (626, 64, 64)


def test_names_from_files_carry_no_markup():
    assert without_markup("<img src=x>\x1b") == "‹img src=x›\\x1b"


@pytest.mark.parametrize("time_axis", [0, 1, 2])
@given(data=st.data())
def test_a_grid_of_stacks_is_indexed_like_an_array(time_axis, data):
    values = np.arange(2 * 3 * 4 * 2 * 3).reshape(2, 3, 4, 2, 3)
    grid = StackGrid([ArrayStack(stack) for stack in values.reshape(6, 4, 2, 3)], (2, 3), time_axis)
    expected = np.moveaxis(values, 2, time_axis)
    key = data.draw(arrays.basic_indices(expected.shape).filter(lambda key: expected[key].size))
    np.testing.assert_array_equal(grid[key], expected[key])


def test_the_gui_command_opens_the_dock_on_the_movie(user, movie_file, monkeypatch):
    user.close_dock()
    monkeypatch.setattr(napari, "Viewer", lambda: user.viewer)
    monkeypatch.setattr(napari, "run", lambda: None)
    assert CliRunner().invoke(main, ["gui", str(movie_file)], catch_exceptions=False).exit_code == 0
    (dock,) = user.viewer.window.dock_widgets.values()
    assert dock.session.movie.layer.data.shape == (130, 41, 53)

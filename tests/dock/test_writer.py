"""napari's File ▸ Save."""

import numpy as np
import pytest
import tifffile

from napari_blind_decon import open_movie
from napari_blind_decon.errors import OutputError

PAINTED = False
OURS = "napari-blind-decon"


def test_our_layers_keep_their_pixel_size_and_the_table_its_columns(user, movie_file, truth, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_blind_decon.gui.state.MOST_POINTS", 50)
    (raw,) = user.viewer.open(movie_file, plugin=OURS)
    user.press("Run")
    user.press("Super-resolve")
    for layer, size in (
        (raw, 100),
        *zip(map(user.layer, ("PSF", "deconvolved", "reconstruction")), (100, 100, 12.5), strict=True),
    ):
        layer.save(tmp_path / "layer.tif", plugin=OURS)
        saved = open_movie(tmp_path / "layer.tif")
        assert (saved.pixel_size_nm, saved.dtype) == (size, layer.data.dtype)
        np.testing.assert_array_equal(np.squeeze(saved), layer.data)
    with pytest.raises(OutputError, match="is an input"):
        user.layer("average").save(movie_file, plugin=OURS)

    points = user.layer("molecules")
    user.press("Export localisations…", file=tmp_path / "exported.csv")
    points.save(tmp_path / "saved.csv", plugin=OURS)
    assert (tmp_path / "saved.csv").read_text() == (tmp_path / "exported.csv").read_text()
    points.remove([3])
    points.save(tmp_path / "saved.csv", plugin=OURS)
    saved, whole = (np.loadtxt(tmp_path / name, delimiter=",", skiprows=1) for name in ("saved.csv", "exported.csv"))
    np.testing.assert_array_equal(saved[:, 1:], np.delete(whole, 3, axis=0)[:, 1:])
    points.add([1, 2, 3])
    with pytest.raises(OutputError, match="no fit"):
        points.save(tmp_path / "saved.csv", plugin=OURS)


def test_other_layers_are_saved_as_napari_would(user, tmp_path):
    picture = np.arange(60, dtype=np.uint8).reshape(4, 5, 3)
    user.viewer.add_image(picture, rgb=True).save(tmp_path / "a.tif", plugin=OURS)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), picture)
    user.viewer.add_points([[1, 2]]).save(tmp_path / "a.csv", plugin=OURS)
    assert (tmp_path / "a.csv").read_text().startswith("index,axis-0,axis-1")

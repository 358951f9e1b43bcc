"""Oblong pixels and folders of separate movies, in the dock."""

import tifffile
from helpers import write_movie
from napari.layers import Image

from napari_blind_decon.gui.source import PictureSource

PAINTED = False


def test_oblong_pixels_are_refused_however_the_layer_was_made(user, truth, tmp_path):
    def assert_refused():
        user.session.choose(user.session.open_movies.movies[-1])
        user.session.message.say("")
        user.press("Run")
        assert (user.result, "100 nm wide but 200 nm high" in user.message) == (None, True)

    path = tmp_path / "binned.tif"
    tifffile.imwrite(path, truth.movie, imagej=True, resolution=(10, 5), metadata={"unit": "um", "axes": "TYX"})
    user.press("Open movie…", file=path)
    assert user.viewer.layers[0].scale[1:].tolist() == [200, 100]
    assert_refused()
    user.viewer.add_image(truth.movie, scale=(1, 0.2, 100), units=("s", "um", "nm"))
    assert_refused()
    user.viewer.open(path, plugin="napari")
    assert_refused()


def test_a_dropped_folder_of_cells_gives_a_layer_for_each(user, truth, tmp_path):
    (folder := tmp_path / "day").mkdir()
    write_movie(folder / "cell1.tif", truth.movie[:70])
    write_movie(folder / "cell2.tif", truth.movie[70:, ::-1])
    user.viewer.open(folder, plugin="napari-blind-decon")
    assert [(layer.name, len(layer.data)) for layer in user.viewer.layers] == [("cell1", 70), ("cell2", 60)]


def test_a_layers_z_step_may_be_one_micrometre(truth):
    options = {"scale": (1, 0.1, 0.1), "units": "um"}
    assert PictureSource.of(Image(truth.movie, **options)).picture.axes == "QYX"
    layer = Image(truth.movie, axis_labels=("z", "y", "x"), **options)
    assert PictureSource.of(layer).picture.facts[0] == {"z_step": 1000}

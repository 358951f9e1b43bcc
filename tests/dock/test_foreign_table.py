"""Another program's table with negative places, and with light in the camera's counts."""

import h5py
import numpy as np
from qtpy.QtWidgets import QLabel

from napari_blind_decon import load_molecules

PAINTED = False
TABLE = "frame,x [nm],y [nm],intensity [ADU],offset [ADU],uncertainty [nm]\n1,-2050,950,43210,77,5\n2,350,-450,9,7,5\n"


def test_counts_are_never_called_photons_in_the_table_or_its_files(tmp_path):
    (tmp_path / "a.csv").write_text(TABLE)
    load_molecules(tmp_path / "a.csv").save(out := tmp_path / "out")
    for name in ("a.csv", "out", "out/molecules.hdf5"):
        rows = load_molecules(tmp_path / name).molecules
        assert (rows["counts"][0], rows["background"][0], "photons" in rows.dtype.names) == (43210, 77, False)
    assert "photon" not in (out / "molecules.csv").read_text()
    with h5py.File(out / "molecules.hdf5") as picasso, h5py.File(out / "fitted.h5") as fitted:
        assert "photons" not in picasso["locs"].dtype.names
        assert fitted["molecules"].attrs["light_unit"] == "ADU"


def test_the_dock_says_counts_and_draws_the_molecules_under_their_points(user, tmp_path):
    (tmp_path / "a.csv").write_text(TABLE)
    user.dock.saved.open(tmp_path / "a.csv")
    user.wait()
    image, points = user.layer("reconstruction"), user.layer("molecules")
    labels = [label.text() for label in user.dock.findChildren(QLabel)]
    assert ("Counts (ADU)" in labels, "Photons" in labels) == (True, False)
    assert "photons" not in points.features
    for point in points.data:
        row, column = np.round(image.world_to_data(points.data_to_world(point))[-2:]).astype(int)
        assert image.data[row, column] > 0.5 * image.data.max()
    points.save(str(tmp_path / "points.csv"), plugin="napari-blind-decon")
    assert "intensity [ADU]" in (tmp_path / "points.csv").read_text()

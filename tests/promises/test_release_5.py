"""A program with what version 0.5.0 added. Edit it only for a break that CHANGELOG.md lists."""

import numpy as np
import tifffile

import napari_blind_decon as nbd


def test_settings():
    assert {"correct_drift": None, "wavelengths": None}.items() <= nbd.Settings().model_dump().items()
    assert nbd.Settings(wavelengths="460, 520").wavelengths


def test_a_folder_is_joined(truth, tmp_path):
    for name, frames in (("a", truth.movie[:60]), ("b", truth.movie[60:])):
        tifffile.imwrite(tmp_path / f"{name}.tif", frames)
    movie = nbd.open_movie(tmp_path, join=True)
    assert (movie.shape, hasattr(movie, "pixel_aspect")) == (truth.movie.shape, True)


def test_a_table_and_a_psf_like_a_stack(found_in_3d, tmp_path):
    report = found_in_3d.refined(keep_beads=True).report
    assert (report.molecules.beads, report.molecules.light_unit, bool(report.fingerprint)) == (0, "photon", True)
    found_in_3d.save(tmp_path)
    tifffile.imwrite(tmp_path / "cell.tif", np.zeros((7, 40, 50), np.uint16))
    stack = nbd.psf_stack(tmp_path, tmp_path / "beads.tif", like=tmp_path / "cell.tif", z_step=200)
    assert stack.shape == (7, 40, 50)

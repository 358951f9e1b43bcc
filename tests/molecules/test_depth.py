"""The 3D PSF and z, against a simulator whose optics are scalar and written apart from the fit's."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
import tifffile
from helpers import DEEP, OPTICS, is_sound, paired

import napari_blind_decon as nbd
from napari_blind_decon.describe import report_lines
from napari_blind_decon.model.images.measures import half_maximum
from napari_blind_decon.simulate import simulate
from napari_blind_decon.simulate.optics import spot_images


def against_truth(found, truth):
    """The slope of z, and its errors about that line."""
    rows, true, jaccard = paired(found.molecules, truth.molecules)
    z, true_z = found.molecules["z"][rows], truth.z_nm[true]
    slope = np.median(z[true_z > 100]) - np.median(z[true_z < -100])
    slope /= np.median(true_z[true_z > 100]) - np.median(true_z[true_z < -100])
    errors = z - np.sign(slope) * true_z
    return jaccard, slope, (errors - np.median(errors)) / found.molecules["uncertainty_z"][rows]


def test_z_has_the_right_scale_and_uncertainty(found_in_3d, deep):
    jaccard, slope, errors = against_truth(found_in_3d, deep)
    assert (is_sound(found_in_3d.report), jaccard > 0.88) == (True, True)
    assert abs(slope) == pytest.approx(1, abs=0.05)
    assert 1.4826 * np.median(np.abs(errors)) == pytest.approx(1, abs=0.3)


def test_each_axis_has_its_own_width_and_uncertainty_also_for_picasso(found_in_3d, deep, tmp_path):
    rows, true, _ = paired(found_in_3d.molecules, deep.molecules)
    table, z_nm = found_in_3d.molecules[rows], deep.z_nm[true]
    for side in (z_nm < -150, z_nm > 150):
        errors = (np.column_stack([table["y"], table["x"]]) - deep.molecules[true, 1:3])[side]
        stated = np.column_stack([table["uncertainty_y"], table["uncertainty_x"]])[side]
        assert np.median(np.abs(errors - np.median(errors, axis=0)) / stated, axis=0) / 0.6745 == pytest.approx(
            1, abs=0.2
        )
        image = spot_images(DEEP.optics, np.zeros((1, 2)), np.median(z_nm[side])[None], np.zeros((1, 2)))[0]
        tall, wide, _ = half_maximum(image)
        assert np.median(table["sigma_y"][side] / table["sigma_x"][side]) == pytest.approx(tall / wide, rel=0.2)
    found_in_3d.save(tmp_path)
    with h5py.File(tmp_path / "molecules.hdf5") as file:
        for theirs, ours in {"sx": "sigma_x", "sy": "sigma_y", "lpx": "uncertainty_x", "lpy": "uncertainty_y"}.items():
            np.testing.assert_array_equal(file["locs"][theirs], found_in_3d.molecules[ours])


def test_the_aberrations_are_the_true_ones_and_are_explained(found_in_3d):
    report = found_in_3d.report
    true = {"5": 0.7 * np.sin(0.5), "6": 0.7 * np.cos(0.5), "7": 0.2 * np.sin(1), "8": -0.2 * np.cos(1), "11": 0}
    assert {noll: report.aberrations[noll] for noll in true} == pytest.approx(true, abs=0.03)
    assert 0 < report.depth.aberration_errors["6"] < 0.02
    assert report.depth.strehl_without_astigmatism == pytest.approx(np.exp(-(0.2**2)), abs=0.03)
    assert "Coma points to" in " ".join(report_lines(report))


def test_above_the_focus_spots_are_taller_than_wide(found_in_3d):
    top = found_in_3d.psf_3d.images[-8]
    assert top[:, len(top) // 2].sum() > 1.3 * top[len(top) // 2].sum()


def test_the_saved_stack_calibrates_the_next_movie_and_follows_the_alignment(found_in_3d, tmp_path):
    found_in_3d.save(tmp_path)
    with tifffile.TiffFile(tmp_path / "psf_3d.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["spacing"]) == ("ZYX", 0.02)
    assert '"uncertainty_xy [nm]","z [nm]","uncertainty_z [nm]"' in (tmp_path / "molecules.csv").read_text()
    other = simulate(replace(DEEP, frames=60), 5)
    found = nbd.localize(other.movie, pixel_size=100, psf=tmp_path / "psf_3d.tif")
    jaccard, slope, _ = against_truth(found, other)
    assert (found.report.verdict, jaccard > 0.88, abs(slope)) == ("reliable", True, pytest.approx(1, abs=0.07))
    saved = found_in_3d.report.depth.scale_error
    assert saved <= found.report.depth.scale_error < np.hypot(saved, 0.04)
    moved = nbd.localize(other.movie, found.report.settings, flip_z=True, shift_z=50)
    np.testing.assert_allclose(moved.molecules["z"], 50 - found.molecules["z"], atol=0.01)
    np.testing.assert_allclose(moved.psf_3d.z_nm, 50 - found.psf_3d.z_nm[::-1])
    np.testing.assert_array_equal(moved.psf_3d.images, found.psf_3d.images[::-1])


def test_the_spline_passes_through_the_planes(found_in_3d, tmp_path):
    found_in_3d.save(tmp_path)
    with h5py.File(tmp_path / "psf_spline.hdf5") as file:
        facts, pieces = json.loads(file.attrs["metadata"]), file["coefficients"][:]
    corners = pieces.reshape(*facts["n_intervals"][::-1], 64)[..., 0]
    images = found_in_3d.psf_3d.images
    cut = (images.shape[1] - facts["box"]) // 2
    expected = images[::-1][:-1, cut : cut + facts["box"] - 1, cut : cut + facts["box"] - 1]
    np.testing.assert_allclose(corners, expected / images.max(), atol=1e-5)


def test_a_beads_stack_is_taken_with_its_step(deep):
    z_nm = np.arange(-600.0, 601, 30)
    bead = spot_images(DEEP.optics, np.zeros((len(z_nm), 2)), z_nm, np.full((len(z_nm), 2), 0.3))
    stack = np.random.default_rng(0).poisson(100 + 2e5 * np.pad(bead, ((0, 0), (9, 0), (2, 6))))
    with pytest.raises(nbd.InputError, match="z step"):
        nbd.localize(deep.movie, pixel_size=100, psf=stack)
    jaccard, slope, _ = against_truth(nbd.localize(deep.movie, pixel_size=100, psf=stack, z_step=30), deep)
    assert (jaccard > 0.85, slope) == (True, pytest.approx(1, abs=0.07))


def test_a_flat_specimen_tells_no_z(result):
    report = result.with_z(1.4, 670, sample_index=1.518).report
    assert (report.verdict, "z can't be told" in " ".join(report.reasons)) == ("doubtful", True)
    assert "the immersion's index is 1.518, by default" in " ".join(report.notices)


def test_optics_that_the_movie_contradicts(deep):
    report = nbd.deconvolve(deep.movie[:100], pixel_size=100, fit_z=True, **OPTICS | {"wavelength": 520}).report
    assert (report.verdict, "band limit" in " ".join(report.reasons)) == ("doubtful", True)
    assert report.evidence["depth_band"] == pytest.approx(520 / 670, abs=0.05)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({}, "--na and --wavelength"), ({"na": 1.4, "wavelength": 600, "immersion_index": 1.33}, "index above")],
)
def test_the_optics_are_never_assumed(deep, settings, words):
    with pytest.raises(nbd.InputError, match=words):
        nbd.deconvolve(deep.movie, pixel_size=100, fit_z=True, **settings)

"""Molecules against the simulator's own list."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from helpers import SMALL, paired
from scipy import ndimage, spatial

from napari_blind_decon import load_molecules, localize
from napari_blind_decon.simulate import Optics, simulate


def located(setup, seed=4, **settings):
    truth = simulate(setup, seed)
    return truth, localize(truth.movie, pixel_size=100, **settings)


def offsets(table, molecules):
    found, true, _ = paired(table, molecules)
    return np.column_stack([table["y"], table["x"]])[found] - molecules[true, 1:3], found, true


def test_most_molecules_are_found_where_they_are(found, truth):
    errors = offsets(found.molecules, truth.molecules)[0]
    assert paired(found.molecules, truth.molecules)[2] > 0.85
    assert np.abs(np.median(errors, axis=0)).max() < 0.03
    assert np.sqrt(np.mean(errors**2)) < 0.12


@pytest.mark.parametrize(("changes", "least"), [({"density": 1.5}, 0.7), ({"optics": Optics(ghost=(3, 5, 0.7))}, 0.88)])
def test_overlapping_molecules_and_double_images(changes, least):
    truth, found = located(replace(SMALL, **changes))
    assert paired(found.molecules, truth.molecules)[2] > least


@pytest.mark.parametrize("changes", [{}, {"photons": 900}, {"emccd": True, "gain": 20}])
def test_the_uncertainty_is_the_real_error_on_isolated_molecules(changes):
    truth, found = located(replace(SMALL, filaments=False, density=0.15, frames=300, **changes))
    errors, rows, true = offsets(found.molecules, truth.molecules)
    places = truth.molecules[:, :3] * [100, 1, 1]
    alone = spatial.KDTree(places).query(places[true], 2)[0][:, 1] > 8
    scaled = (errors - np.median(errors, axis=0))[alone] / found.molecules["uncertainty"][rows][alone, None]
    assert alone.sum() > 300
    assert scaled.std() == pytest.approx(1, abs=0.2)


def test_photons_background_and_the_cameras_constants(found, truth):
    summary, (_, rows, true) = found.report.molecules, offsets(found.molecules, truth.molecules)
    assert (summary.gain_source, summary.offset_source) == ("estimated", "estimated")
    assert summary.gain == pytest.approx(SMALL.gain, rel=0.08)
    assert summary.offset == pytest.approx(SMALL.offset, abs=12)
    assert np.median(found.molecules["photons"][rows] / truth.molecules[true, 3]) == pytest.approx(1, abs=0.1)
    given = localize(truth.movie, pixel_size=100, gain=2, offset=100)
    assert (given.report.molecules.gain_source, given.report.molecules.offset_source) == ("given", "given")
    assert np.median(given.molecules["background"]) == pytest.approx(SMALL.background, rel=0.2)


def test_pure_noise_holds_under_one_molecule_in_a_million_pixels(truth):
    movie = simulate(replace(SMALL, density=0, frames=512, shape=(128, 128), hot_pixels=20, cosmic_rays=40), 0).movie
    movie[100, 50:52, 50:52] = movie[200, 70, 30:36] = 9000  # rays that hit several pixels
    found = localize(movie, psf=truth.psf, pixel_size=100)
    assert max(len(found.molecules), len(found.refined(link=True).molecules)) < movie.size / 1e6


def test_a_higher_threshold_keeps_only_the_brighter(found, truth, saved_psf):
    strict = localize(truth.movie, psf=saved_psf, pixel_size=100, threshold=40).molecules
    assert 0.1 * len(found.molecules) < len(strict) < 0.8 * len(found.molecules)
    assert np.median(strict["photons"]) > 1.1 * np.median(found.molecules["photons"])
    light = truth.molecules[:, 3]
    is_kept = np.isin(np.arange(len(light)), paired(strict, truth.molecules)[1])
    assert (is_kept[light < 1200].mean() < 0.03, is_kept[light > 3500].mean() > 0.85) == (True, True)


def test_a_bright_beads_rings_are_no_molecules():
    optics = Optics(pixel_nm=80, aperture=1.3, defocus=0.3, spherical=0.18)
    sparse = replace(SMALL, optics=optics, density=0.04, frames=150, on_frames=5, background=7, depth_nm=240, beads=2)
    truth = simulate(replace(sparse, shape=(64, 64)), 3)
    table = localize(truth.movie, pixel_size=80).molecules
    assert len(paired(table, truth.molecules)[0]) > 0.9 * max(len(table), len(truth.molecules))


def test_beads_are_left_out_unless_asked_for():
    setup = replace(SMALL, beads=2, frames=260, drift=(1, 0.5), filaments=False)
    for keep in (False, True):
        truth, found = located(setup, keep_beads=keep, correct_drift=False)
        table = found.molecules
        undrifted = np.column_stack([table["y"], table["x"]]) - truth.drift[table["frame"]]
        at_beads = np.sum(spatial.KDTree(truth.beads).query(undrifted)[0] < 0.5)
        assert at_beads > 0.95 * 2 * setup.frames if keep else at_beads < 5
        assert any("beads" in notice for notice in found.report.notices) != keep


def test_beads_are_saved_with_a_flag_and_come_back_with_no_new_fit(tmp_path):
    truth, found = located(replace(SMALL, beads=2, filaments=False))
    found.save(tmp_path)
    with h5py.File(tmp_path / "fitted.h5") as file:
        beads = file["molecules"][(file["molecules"]["bead"] == 1) & (file["molecules"]["faint"] == 0)]
    at_beads = spatial.KDTree(truth.beads).query(np.column_stack([beads["y"], beads["x"]]))[0] < 0.5
    assert (found.report.molecules.beads, at_beads.sum()) == (2, pytest.approx(2 * SMALL.frames, rel=0.05))
    assert len(load_molecules(tmp_path).refined(keep_beads=True).molecules) == len(found.molecules) + len(beads)


def test_long_binding_events_are_no_beads():
    truth, found = located(replace(SMALL, on_frames=25, frames=100, density=0.15, filaments=False))
    assert (found.report.molecules.beads, paired(found.molecules, truth.molecules)[2] > 0.88) == (0, True)


@pytest.mark.parametrize("together", [{"bleaching": 2}, {"flicker": 0.1}, {"drift": (2, -1)}])
def test_a_bright_structure_is_not_taken_for_molecules(together):
    truth, found = located(replace(SMALL, structure=300, frames=260, **together), correct_drift=False)
    assert paired(found.molecules, truth.molecules)[2] > 0.8


def test_tiles_neither_lose_nor_double_molecules():
    truth, found = located(replace(SMALL, shape=(170, 330), frames=40, filaments=False))
    near_seam = [np.abs(x - 109.5) < 3 for x in (found.molecules["x"], truth.molecules[:, 2])]
    assert paired(found.molecules[near_seam[0]], truth.molecules[near_seam[1]])[2] > 0.9
    assert np.all(np.diff(found.molecules["frame"]) >= 0)


def test_the_reconstruction_lies_exactly_over_the_movie(found):
    table, image = found.molecules, found.reconstruction
    assert image.shape == (41 * 8, 53 * 8)
    assert image.sum() == pytest.approx(len(table), rel=0.01)
    centre = (np.array(ndimage.center_of_mass(image)) + 0.5) / 8 - 0.5
    assert centre == pytest.approx((table["y"].mean(), table["x"].mean()), abs=0.03)


def test_a_known_drift_is_measured_and_taken_out():
    truth, found = located(replace(SMALL, frames=600, drift=(2.5, -1.5), density=0.6), correct_drift=True)
    frames, y, x = np.transpose(found.report.molecules.drift)
    errors = np.column_stack([y, x]) / 100 - truth.drift[frames.round().astype(int)]
    assert np.abs(errors - errors.mean(axis=0)).max() < 0.15
    uncorrected = found.refined(correct_drift=False)
    assert found.report.molecules.resolution_nm < 0.7 * uncorrected.report.molecules.resolution_nm


def test_drift_is_not_invented_where_blocks_share_no_structure():
    _, found = located(replace(SMALL, filaments=False, frames=400, on_frames=1.01), correct_drift=True)
    assert found.report.molecules.drift == ()
    assert "Drift was not corrected" in found.report.notices[-1]

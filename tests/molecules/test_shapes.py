"""A molecule is listed once, whatever its depth."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, codes, paired

from napari_blind_decon import deconvolve, localize
from napari_blind_decon.describe import report_lines
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.simulate import Optics, average_image, simulate
from napari_blind_decon.table.doubling import Pairs

DEEP = replace(SMALL, frames=260, density=0.25, photons=4000, depth_nm=350)
SETUPS = {
    "defocus": replace(DEEP, optics=Optics(coma=0.25, spherical=0.15, astigmatism=0.1)),
    "cylinder": replace(DEEP, optics=Optics(coma=0.2, astigmatism=0.7)),
}


@pytest.fixture(scope="module", params=SETUPS)
def deep(request):
    truth = simulate(SETUPS[request.param], 3)
    return SETUPS[request.param], truth, localize(truth.movie, pixel_size=100)


def matched(truth, table):
    """The table's and the truth's inner rows that match, their offsets from each other, and the Jaccard index."""
    inner = np.all((truth.molecules[:, 1:3] > 4) & (truth.molecules[:, 1:3] < np.subtract(SMALL.shape, 5)), axis=1)
    table = table[(table["y"] > 4) & (table["x"] > 4) & (table["y"] < 36) & (table["x"] < 48)]
    ours, theirs, jaccard = paired(table, truth.molecules[inner], 2.5)
    errors = np.column_stack([table["y"], table["x"]])[ours] - truth.molecules[inner][theirs, 1:3]
    return table[ours], truth.z_nm[inner][theirs], errors - np.median(errors, axis=0), jaccard, len(table) / inner.sum()


def test_each_molecule_is_listed_once_in_its_place(deep):
    _, truth, found = deep
    _, z, errors, jaccard, rows = matched(truth, found.molecules)
    assert (jaccard > 0.85, rows < 1.03, found.report.verdict) == (True, True, "reliable")
    # Coma moves a spot's core with depth, by up to a pixel here, and that must not move the molecule.
    for far in (z < np.quantile(z, 0.15), z > np.quantile(z, 0.85)):
        assert np.abs(np.median(errors[far], axis=0)).max() < 0.15


def test_the_stated_uncertainty_is_the_real_one(deep):
    _, truth, found = deep
    table, _, errors, _, _ = matched(truth, found.molecules)
    ratio = np.median(np.abs(errors) / table["uncertainty"][:, None]) / 0.6745
    assert ratio == pytest.approx(1, abs=0.2)


def test_the_psf_is_the_average_molecule_and_the_report_says_how_they_differ(deep):
    setup, truth, found = deep
    assert psf_error(found.psf, truth.psf) < min(0.04, 2 * found.report.estimated_error)
    own = [average_image(setup, np.zeros((1, 2)), np.array([z])) for z in np.quantile(truth.z_nm, np.r_[0.025:1:0.05])]
    expected = np.sqrt(np.mean([psf_error(image, truth.psf) ** 2 for image in own]))
    assert found.report.variation.shape == pytest.approx(expected, rel=0.25)
    assert found.report.variation.field == 0
    assert any("differ in shape" in line for line in report_lines(found.report))


def test_sigma_is_the_molecules_own(deep):
    _, truth, found = deep
    table, z, *_ = matched(truth, found.molecules)
    assert np.median(table["sigma"][np.abs(z) > 250]) > 1.1 * np.median(table["sigma"][np.abs(z) < 80])


def test_a_supplied_psf_stays_while_molecules_get_their_shapes(deep):
    _, truth, _ = deep
    found = localize(truth.movie, psf=truth.psf, pixel_size=100)
    assert psf_error(found.psf, truth.psf) < 0.005
    assert (matched(truth, found.molecules)[4] < 1.03, found.report.verdict) == (True, "reliable")


def test_a_table_of_pieces_is_not_reliable(deep):
    _, truth, _ = deep
    found = localize(truth.movie, pixel_size=100, refit=False)
    assert matched(truth, found.molecules)[4] > 1.2
    assert found.report.verdict == "doubtful"
    assert "pieces" in codes(found.report, "table")


@pytest.mark.parametrize("density", [0.4, 3])
def test_a_flat_specimen_gets_no_shapes_however_dense(density):
    result = deconvolve(simulate(replace(SMALL, density=density), 2).movie)
    assert result.report.variation.model_dump() == {"field": 0, "shape": 0}


def test_a_bright_molecule_in_focus_among_blurred_ones_is_no_cosmic_ray():
    blurred = simulate(replace(SMALL, optics=Optics(pixel_nm=130, defocus=0.75), density=0.15), 0).movie
    sharp = 2e4 * average_image(replace(SMALL, optics=Optics(pixel_nm=130)), np.zeros((1, 2)), np.zeros(1))
    blurred[[7, 60], 5:36, 9:40] += np.random.default_rng(0).poisson(sharp, (2, 31, 31)).astype(np.uint16)
    table = localize(blurred, pixel_size=130).molecules
    assert {7, 60} <= set(table["frame"][np.hypot(table["y"] - 20, table["x"] - 24) < 0.7])


def test_moving_molecules_are_listed_once():
    rng = np.random.default_rng(0)
    light = np.full((12, 192, 192), 20.0)
    for frame in light:
        for y, x in rng.uniform(4, 188, (25, 2)):
            path = np.array([y, x]) + np.outer(np.linspace(-1, 1, 7), rng.normal(0, 0.9, 2))
            rows, columns = np.exp(-0.5 * (np.arange(192) - path.T[..., None]) ** 2 / 1.1**2)
            frame += 60 * rows.T @ columns
    count = len(localize(rng.poisson(light).astype(np.uint16), pixel_size=100).molecules)
    assert count == pytest.approx(len(light) * 25, rel=0.07)


def test_molecules_beyond_the_edge_leave_no_haze_inside():
    truth = simulate(replace(SMALL, filaments=False, frames=260), 0)
    table = localize(truth.movie, pixel_size=100).molecules
    false = np.delete(table, paired(table, truth.molecules)[0])
    depth = np.min([false["y"], false["x"], 40 - false["y"], 52 - false["x"]], axis=0) + 0.5
    real = np.min([*truth.molecules[:, 1:3].T, *([40, 52] - truth.molecules[:, 1:3]).T], axis=0) + 0.5
    assert np.sum(depth < 2.5) < 0.1 * np.sum(real < 2.5)


@pytest.mark.parametrize("share", [0, 0.1, 0.4])
def test_doubling_counts_pieces_and_not_neighbours_on_a_filament(share):
    rows = simulate(replace(SMALL, frames=600, density=0.5), 0).molecules[:, :3]
    rng = np.random.default_rng(0)
    pieces = rows[rng.random(len(rows)) < share]
    rows = np.vstack([rows, pieces + rng.normal(0, 1.5, pieces.shape) * [0, 1, 1]])
    doubling = Pairs.among(rows[:, 0].astype(int), rows[:, 1:], (600, *SMALL.shape), 1.2).doubling(margin=0)
    assert doubling == pytest.approx(len(pieces) / len(rows), abs=0.015 + 0.1 * share)


def test_a_crowd_behind_a_cylindrical_lens_gets_its_shapes():
    crowd = replace(
        DEEP, optics=Optics(coma=0.2, astigmatism=0.8), depth_nm=450, density=1.2, shape=(64, 64), frames=50
    )
    truth = simulate(crowd, 0)
    assert len(localize(truth.movie, pixel_size=100).molecules) < 1.05 * len(truth.molecules)

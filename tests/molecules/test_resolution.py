"""Fourier ring correlation on tables whose precision is known."""

import numpy as np
import pytest

from napari_blind_decon import load_molecules
from napari_blind_decon.describe import report_lines
from napari_blind_decon.fitting.columns import dtype_with
from napari_blind_decon.progress import Progress
from napari_blind_decon.table.render import Canvas
from napari_blind_decon.table.resolution import frc_resolution, halves
from napari_blind_decon.table.store import Table


def table(sites, first_frames, repeats, sigma, rng):
    rows = np.zeros(len(sites) * repeats, dtype_with())
    rows["frame"] = (first_frames[:, None] + np.arange(repeats)).ravel()
    rows["y"], rows["x"] = (np.repeat(sites, repeats, axis=0) + rng.normal(0, sigma, (len(rows), 2))).T
    rows["uncertainty"] = sigma
    return Table.of(rows[np.argsort(rows["frame"], kind="stable")])


@pytest.mark.parametrize("sigma", [0.1, 0.25])
def test_the_resolution_is_what_theory_gives(sigma):
    """With m sightings of each site in a half, FRC = mg / (mg + 1), where g = exp(−4π²σ²k²)."""
    rng, sightings = np.random.default_rng(0), 20
    sites = np.repeat(rng.uniform(0, 63, (300, 2)), 2 * sightings, axis=0)
    rows = table(sites, rng.integers(20_000, size=len(sites)), 1, sigma, rng)
    expected = 2 * np.pi * sigma / np.sqrt(np.log(6 * sightings))
    assert frc_resolution(rows, Canvas((0, 0), (64, 64), 8), Progress()) == pytest.approx(expected, rel=0.1)


def test_one_molecules_repeats_are_not_taken_for_structure():
    """Each sighting of a site lasts 8 frames, which must give the resolution of the same sightings lasting 1."""
    rng = np.random.default_rng(1)
    sites = np.repeat(rng.uniform(0, 63, (300, 2)), 10, axis=0)
    sites += rng.normal(0, 0.3, sites.shape)
    first_frames = rng.integers(400, size=len(sites))
    once, repeated = (table(sites, first_frames, repeats, 0.03, rng) for repeats in (1, 8))
    assert 0.35 < np.concatenate(list(halves(repeated, Progress())))["half"].mean() < 0.65
    expected = frc_resolution(once, Canvas((0, 0), (64, 64), 8), Progress())
    assert frc_resolution(repeated, Canvas((0, 0), (64, 64), 8), Progress()) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(("places", "repeats"), [(150, True), (15_000, False)])
def test_the_frc_of_places_that_light_again_is_called_their_precision(tmp_path, places, repeats):
    """Both lie on lines with no width. Only the densely labelled ones show what the FRC says."""
    rng = np.random.default_rng(2)
    along, line = rng.uniform(0, 6000, places), rng.integers(5, size=places)
    sites = np.column_stack([along, 600 + 1000 * line + 0.1 * along])[rng.integers(places, size=6000)]
    rows = np.column_stack([1 + np.arange(6000), sites + rng.normal(0, 12, sites.shape), np.full(6000, 12)])
    np.savetxt(tmp_path / "t.csv", rows, "%g", ",", header="frame,y [nm],x [nm],uncertainty [nm]", comments="")
    report = load_molecules(tmp_path / "t.csv").report
    assert (report.molecules.frc_is_precision, report.molecules.resolution_nm < 80) == (repeats, True)
    assert any(line.startswith("Resolution") for line in report_lines(report)) != repeats

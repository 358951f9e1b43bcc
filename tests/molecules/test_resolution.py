"""Fourier ring correlation on tables whose precision is known."""

import numpy as np
import pytest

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

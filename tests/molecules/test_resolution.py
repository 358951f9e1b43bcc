"""Fourier ring correlation on tables whose precision is known."""

import numpy as np
import pytest

from napari_blind_decon.molecules.resolution import frc_resolution, halves
from napari_blind_decon.molecules.table import MOLECULE
from napari_blind_decon.progress import Progress


def table(sites, first_frames, repeats, sigma, rng):
    rows = np.zeros(len(sites) * repeats, MOLECULE)
    rows["frame"] = (first_frames[:, None] + np.arange(repeats)).ravel()
    rows["y"], rows["x"] = (np.repeat(sites, repeats, axis=0) + rng.normal(0, sigma, (len(rows), 2))).T
    rows["uncertainty"] = sigma
    return rows[np.argsort(rows["frame"], kind="stable")]


@pytest.mark.parametrize("sigma", [0.1, 0.25])
def test_the_resolution_is_what_theory_gives(sigma):
    """With m sightings of each site in a half, FRC = mg / (mg + 1), where g = exp(−4π²σ²k²)."""
    rng, sightings = np.random.default_rng(0), 20
    sites = np.repeat(rng.uniform(0, 63, (300, 2)), 2 * sightings, axis=0)
    rows = table(sites, rng.integers(20_000, size=len(sites)), 1, sigma, rng)
    expected = 2 * np.pi * sigma / np.sqrt(np.log(6 * sightings))
    assert frc_resolution(rows, (64, 64), Progress()) == pytest.approx(expected, rel=0.1)


def test_one_molecules_repeats_are_not_taken_for_structure():
    rng = np.random.default_rng(1)
    rows = table(rng.uniform(0, 63, (1500, 2)), rng.integers(200, size=1500), 8, 0.05, rng)
    assert 0.35 < halves(rows, Progress()).mean() < 0.65
    assert (frc_resolution(rows, (64, 64), Progress()) or np.inf) > 3

"""Drift, from tables whose path is known."""

import numpy as np
import pytest

from napari_blind_decon.molecules.columns import MOLECULE_3D
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import filament_points
from napari_blind_decon.table.drift import measure_drift
from napari_blind_decon.table.store import Table

TIME = np.linspace(0, 1, 500)
PATHS = {
    "steady": np.outer(TIME, [6, -8, 200]),
    "settling": np.outer(1 - np.exp(-8 * TIME), [6, 8, -150]),
    "a knock": np.outer(TIME > 0.37, [-9, 14, 0]),
    "far": np.outer(TIME, [5, 40, 0]),
    "swaying": np.outer(np.sin(20 * TIME), [1, -0.7, 60]),
}


def table_along(path, sites, rng):
    rows = np.zeros(len(sites), MOLECULE_3D)
    rows["frame"], rows["uncertainty"] = np.sort(rng.integers(len(path), size=len(rows))), 0.08
    true = np.column_stack([sites - 45, 250 * np.sin(sites[:, 0] / 9)])
    rows["y"], rows["x"], rows["z"] = (true + path[rows["frame"]] + rng.normal(0, [0.08, 0.08, 30], true.shape)).T
    return Table.of(rows[(np.abs(rows["y"] - 30) < 30) & (np.abs(rows["x"] - 35) < 35)])


@pytest.mark.parametrize("name", PATHS)
def test_the_path_is_followed_and_its_uncertainty_is_fair(name):
    rng = np.random.default_rng(1)
    table = table_along(PATHS[name], filament_points((150, 160), 24_000, rng), rng)
    drift = measure_drift(table, (60, 70), Progress())
    error = drift.at(np.arange(len(TIME))) - PATHS[name]
    lateral, axial = (np.sqrt(np.mean(np.sum((e - np.median(e, 0)) ** 2, 1))) for e in (error[:, :2], error[:, 2:]))
    assert (lateral < 0.12, axial < 15) == (True, True)
    assert drift.uncertainty / 3 < lateral < 3 * drift.uncertainty


@pytest.mark.parametrize("count", [4000, 30_000, 200_000])
def test_molecules_with_no_structure_give_no_drift(count):
    rng = np.random.default_rng(0)
    assert (
        measure_drift(table_along(0 * PATHS["far"], rng.uniform(0, 150, (count, 2)), rng), (60, 70), Progress()) is None
    )


@pytest.mark.parametrize("count", [2000, 3000, 5000, 12_000])
@pytest.mark.parametrize("seed", range(2))
def test_a_wandering_drift_is_halved_and_fairly_stated_or_else_left(count, seed):
    rng = np.random.default_rng(seed)
    path = np.cumsum(rng.normal(0, [0.06, 0.06, 0], (500, 3)), axis=0) + np.outer(TIME, [1, 1, 0])
    drift = measure_drift(table_along(path, filament_points((150, 160), count, rng), rng), (60, 70), Progress())
    assert drift is not None or count < 12_000
    if drift is not None:
        before, left = (np.sqrt(each[:, :2].var(axis=0).sum()) for each in (path, drift.at(np.arange(500)) - path))
        assert left < min(before / 2, 2 * drift.uncertainty)

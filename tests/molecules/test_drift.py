"""Drift, from tables whose path is known."""

import numpy as np
import pytest

from napari_blind_decon.fitting.columns import columns_of, dtype_with
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import filament_points
from napari_blind_decon.table.drift import find_drift, measure_drift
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
    rows = np.zeros(len(sites), dtype_with(columns_of("z")))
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


def wandering(count, seed):
    """A table that drifts along a random walk, and that path."""
    rng = np.random.default_rng(seed)
    path = np.cumsum(rng.normal(0, [0.06, 0.06, 0], (500, 3)), axis=0) + np.outer(TIME, [1, 1, 0])
    return table_along(path, filament_points((150, 160), count, rng), rng), path


def lateral_spread(path):
    return np.sqrt(path[:, :2].var(axis=0).sum())


def assert_halved_and_fairly_stated(drift, path):
    left = lateral_spread(drift.at(np.arange(len(path))) - path)
    assert left < min(lateral_spread(path) / 2, 2 * drift.uncertainty)


@pytest.mark.parametrize(("count", "seed"), [(3000, 0), (5000, 0), (12_000, 0), (12_000, 1)])
def test_a_wandering_drift_is_halved_and_fairly_stated(count, seed):
    table, path = wandering(count, seed)
    drift = measure_drift(table, (60, 70), Progress())
    assert drift is not None
    assert_halved_and_fairly_stated(drift, path)


@pytest.mark.parametrize(("count", "seed"), [(2000, 0), (3000, 1), (5000, 1)])
def test_a_wandering_drift_with_too_few_molecules_is_halved_or_else_its_size_is_stated(count, seed):
    table, path = wandering(count, seed)
    finding = find_drift(table, (60, 70), Progress())
    if finding.drift is None:
        assert finding.left_px == pytest.approx(lateral_spread(path), rel=0.35)
    else:
        assert_halved_and_fairly_stated(finding.drift, path)


def test_a_wandering_drift_that_the_molecules_hardly_show_is_not_made_worse():
    """These 469 rows may hide their 0.6 px of drift altogether."""
    table, path = wandering(2000, 1)
    if (drift := measure_drift(table, (60, 70), Progress())) is not None:
        assert_halved_and_fairly_stated(drift, path)


FRAMES, FIELD = 300, (64, 64)
RAMP = np.linspace(0, 1, FRAMES)
STILL = np.zeros((FRAMES, 3))


def blinking(places, path, rng, starts=None, on_frames=2, speed=(0, 0), diffusion=0):
    """A table with a blink at each place, whose molecule may move while it is lit."""
    starts = rng.integers(FRAMES, size=len(places)) if starts is None else starts.astype(int)
    lengths = rng.geometric(1 / on_frames, len(places))
    blink = np.repeat(np.arange(len(places)), lengths)
    age = np.arange(len(blink)) - (np.cumsum(lengths) - lengths)[blink]
    walk = np.cumsum(rng.normal(0, diffusion, (len(blink), 2)), axis=0)
    points = places[blink] + np.outer(age, speed) + walk - walk[np.arange(len(blink)) - age]
    rows = np.zeros(len(blink), dtype_with(columns_of("z")))
    rows["frame"], rows["uncertainty"] = np.clip(starts[blink] + age, 0, FRAMES), 0.08
    true = np.column_stack([points, 250 * np.sin(points[:, 0] / 9)]) + path[np.minimum(rows["frame"], FRAMES - 1)]
    rows["y"], rows["x"], rows["z"] = (true + rng.normal(0, [0.08, 0.08, 30], true.shape)).T
    rows = rows[(rows["frame"] < FRAMES) & (np.abs(rows["y"] - 31.5) < 32) & (np.abs(rows["x"] - 31.5) < 32)]
    return Table.of(rows[np.argsort(rows["frame"], kind="stable")])


def left_of(drift, path):
    error = drift.at(np.arange(FRAMES)) - path
    return error - np.median(error, axis=0)


def still_specimen(name, rng):
    filaments, anywhere = filament_points(FIELD, 2000, rng), rng.uniform(0, 64, (2000, 2))
    if name == "lit from left to right":
        return blinking(filaments, STILL, rng, FRAMES * (filaments[:, 1] / 64 + rng.uniform(0, 0.3, 2000)))
    if name == "diffusing":
        return blinking(anywhere[:600], STILL, rng, on_frames=10, diffusion=0.3)
    if name == "flowing along a structure":
        return blinking(anywhere[rng.integers(150, size=2000)], STILL, rng, speed=(0.03, 0))
    if name == "a few that creep":
        walks, starts = np.cumsum(rng.normal(0, 0.08, (FRAMES, 8, 2)), axis=0), rng.integers(FRAMES, size=1200)
        return blinking((walks + anywhere[:8])[starts, rng.integers(8, size=1200)], STILL, rng, starts)
    if name == "blinking in bursts":
        return blinking(anywhere[np.arange(2000) // 6], STILL, rng, np.arange(2000) / 7 + rng.exponential(15, 2000))
    return blinking(filaments[:700], STILL, rng)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "name",
    [
        "filaments",
        "lit from left to right",
        "diffusing",
        "flowing along a structure",
        "a few that creep",
        "blinking in bursts",
    ],
)
def test_a_specimen_that_does_not_drift_is_neither_moved_nor_doubted(name, seed):
    finding = find_drift(still_specimen(name, np.random.default_rng(seed)), FIELD, Progress())
    assert (finding.drift, finding.left_px) == (None, 0)


@pytest.mark.parametrize("travel", [(2, 0, 0), (0, 0, 150)], ids=["sideways", "in z"])
def test_only_the_axes_that_drift_are_corrected(travel):
    rng, path = np.random.default_rng(3), np.outer(RAMP, travel)
    drift = measure_drift(blinking(filament_points(FIELD, 2500, rng), path, rng), FIELD, Progress())
    assert np.all(left_of(drift, path).std(axis=0) < (0.04, 0.04, 6))
    assert not drift.path[:, :2].any() if travel[2] else not drift.path[:, 2].any()


@pytest.mark.parametrize("seed", range(4))
def test_a_knock_is_placed_between_the_right_two_frames(seed):
    rng, path = np.random.default_rng(seed), np.outer(np.arange(FRAMES) > 120 + seed, [3, -4, 0])
    drift = measure_drift(blinking(filament_points(FIELD, 2500, rng), path, rng), FIELD, Progress())
    assert np.abs(left_of(drift, path)[:, :2]).max() < 0.2


def test_a_drift_that_can_not_be_followed_makes_the_table_doubtful():
    rng, path = np.random.default_rng(0), np.outer(RAMP, [4, 5, 0])
    finding = find_drift(blinking(rng.uniform(-5, 64, (2000, 2)), path, rng), FIELD, Progress())
    assert (finding.drift, finding.left_px) == (None, pytest.approx(np.hypot(4, 5) / 12**0.5, rel=0.35))
    assert [(each.verdict, each.code) for each in finding.findings(100, was_asked=False)] == [("doubtful", "drift")]


@pytest.mark.parametrize(
    ("beads_move", "specimen_moves", "source"),
    [(0, 0, None), (1, 0, None), (0, 1, "molecules"), (1, 1, "beads")],
    ids=["all still", "a loose bead", "a speck on the camera", "all drifting"],
)
def test_a_bead_counts_only_if_it_goes_with_the_specimen(beads_move, specimen_moves, source):
    rng, path = np.random.default_rng(5), np.outer(RAMP, [1.5, -1, 0])
    bead = np.zeros(FRAMES, dtype_with(columns_of("z")))
    bead["frame"], bead["uncertainty"] = np.arange(FRAMES), 0.02
    bead["y"], bead["x"], bead["z"] = (20 + beads_move * path + rng.normal(0, [0.02, 0.02, 8], path.shape)).T
    table = blinking(filament_points(FIELD, 2000, rng), specimen_moves * path, rng)
    drift = measure_drift(table, FIELD, Progress(), bead)
    assert (drift and drift.source) == source
    assert drift is None or np.abs(left_of(drift, path)).max() < 0.1


@pytest.mark.parametrize("step", [0.1, 0])
def test_two_beads_tell_shaking_from_their_own_noise(step):
    rng = np.random.default_rng(6)
    path = np.cumsum(rng.normal(0, [step, step, 0], (FRAMES, 3)), axis=0)
    beads = np.zeros(2 * FRAMES, dtype_with(columns_of("z")))
    beads["frame"], beads["uncertainty"] = np.arange(2 * FRAMES) // 2, 0.005  # which is too hopeful
    places = np.tile([[10, 12, 0], [40, 35, 0]], (FRAMES, 1)) + path[beads["frame"]]
    beads["y"], beads["x"], beads["z"] = (places + rng.normal(0, [0.015, 0.015, 8], places.shape)).T
    drift = measure_drift(blinking(filament_points(FIELD, 2000, rng), path, rng), FIELD, Progress(), beads)
    assert (drift is None) == (not step)
    assert drift is None or np.std(left_of(drift, path)[:, :2]) < 0.013

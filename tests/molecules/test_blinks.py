"""Blinks that are fitted over all of their frames, against movies whose every blink is known."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, paired
from scipy import spatial

import napari_blind_decon as nbd
from napari_blind_decon.fitting.columns import positions
from napari_blind_decon.simulate import Optics, simulate
from napari_blind_decon.table import store

SIGMA = 1.2
SHAPE = 44, 52


def spot(y, x):
    rows, columns = (np.exp(-0.5 * ((np.arange(n) - at) / SIGMA) ** 2) for n, at in zip(SHAPE, (y, x), strict=True))
    return np.outer(rows, columns) / (2 * np.pi * SIGMA**2)


PSF = spot(22, 26)[12:33, 16:37]
NOISE = 30**0.5 / np.linalg.norm(PSF)  # the photons of a molecule whose SNR is 1


def lasting(first, end, y, x, photons):
    return np.column_stack([np.arange(first, end), np.tile([y, x, float(photons)], (end - first, 1))])


def filmed(frames, *blinks, structure=0, seed=0):
    """These rows of (frame, y, x, photons) in the field's upper part, above short blinks that show the camera."""
    rng, light = np.random.default_rng(seed), np.full((frames, *SHAPE), 30.0) + structure
    others = [lasting(t, t + 2, *rng.uniform((33, 4), (40, 47)), 2500) for t in range(0, frames - 2, 2)]
    for frame, y, x, photons in np.vstack([*blinks, *others]):
        light[int(frame)] += photons * spot(y, x)
    return (100 + rng.poisson(light)).astype(np.uint16)


def upper(result, **changes):
    table = result.refined(**changes).molecules
    return table[table["y"] < 28]


def located(movie):
    return nbd.localize(movie, psf=PSF, refit=False, pixel_size=100, correct_drift=False)


def by_frame(blinks):
    rows = np.repeat(blinks, blinks["detections"])
    rows["frame"] += np.concatenate([np.arange(length) for length in blinks["detections"]])
    return rows


def test_a_step_in_time_parts_two_molecules_that_no_frame_does():
    """They lie 0.7σ apart, and one comes on before the other goes off."""
    pairs = [(lasting(t, t + 8, 14, 20, 1500), lasting(t + 4, t + 12, 14.6, 20.6, 1500)) for t in range(5, 110, 20)]
    truth = [blink for pair in pairs for blink in pair]
    blinks = upper(located(filmed(120, *truth)), link=True)
    assert blinks[["frame", "detections"]].tolist() == [(blink[0, 0], 8) for blink in truth]
    np.testing.assert_allclose(positions(blinks), [blink[0, 1:3] for blink in truth], atol=0.08)
    np.testing.assert_allclose(blinks["photons"], 8 * 1500, rtol=0.1)


def test_what_is_too_faint_for_a_frame_is_found_in_their_sum():
    truth = [lasting(8 + 9 * n, 22 + 9 * n, 6 + 8 * (n % 3), 6 + 4 * n, 3 * NOISE) for n in range(10)]
    found = located(filmed(120, *truth))
    blinks = upper(found, link=True)
    assert len(upper(found)) < 15
    np.testing.assert_allclose(positions(np.sort(blinks, order="x")), [blink[0, 1:3] for blink in truth], atol=0.5)
    assert len(paired(by_frame(blinks), np.vstack(truth))[0]) > 0.9 * max(140, blinks["detections"].sum())


@pytest.mark.parametrize("photons", [9 * NOISE, 100 * NOISE])
def test_what_switches_is_one_molecule_however_long_it_lasts(photons):
    """It is lit through whole blocks. The first lies on a filament that stays, and the last is lit from the start."""
    truth = [lasting(70, 400, 8, 12, 2 * photons), lasting(110, 270, 20, 26, photons), lasting(0, 350, 10, 40, photons)]
    filament = 40 * np.exp(-0.5 * ((np.arange(SHAPE[1]) - 12) / 1.5) ** 2)
    found = located(filmed(500, *truth, structure=filament))
    assert (found.report.molecules.beads, paired(upper(found), np.vstack(truth))[2] > 0.95) == (0, True)
    blinks = np.sort(upper(found, link=True), order="x")
    np.testing.assert_allclose(blinks["detections"], list(map(len, truth)), atol=3)
    np.testing.assert_allclose(positions(blinks), [blink[0, 1:3] for blink in truth], atol=0.1)


def test_a_spot_that_only_fades_is_background():
    fading = 9 * NOISE * np.exp(-np.arange(400) / 300)[:, None, None] * spot(12, 20)
    assert len(upper(located(filmed(400, structure=fading)), link=True)) == 0


@pytest.mark.parametrize("step", [0.1, 0.3, 0.8])
def test_molecules_that_move_keep_a_place_in_each_frame(step):
    rng = np.random.default_rng(1)
    truth = [lasting(t, t + 10, 14, 8 + 12 * (t % 4), 3000) for t in range(1, 108, 3)]
    for track in truth:
        track[:, 1:3] += np.cumsum(rng.normal(0, step, (10, 2)), axis=0)
    found, truth = located(filmed(120, *truth)), np.vstack(truth)
    for rows, most in ((upper(found), 0.06), (by_frame(upper(found, link=True)), 0.12)):
        ours, true, jaccard = paired(rows, truth)
        assert jaccard > 0.99
        assert np.sqrt(np.mean((positions(rows)[ours] - truth[true, 1:3]) ** 2)) < most


def test_a_blink_is_carried_across_the_drift():
    setup = replace(SMALL, frames=260, on_frames=25, density=0.15, filaments=False, drift=(4, -5), beads=1)
    truth = simulate(setup, 1)
    found = nbd.localize(truth.movie, pixel_size=100, link=True)
    still = truth.molecules[:, 1:3] - truth.drift[truth.molecules[:, 0].astype(int)]
    sites, lengths = np.unique(still.round(4), axis=0, return_counts=True)
    distances, nearest = spatial.KDTree(positions(found.molecules)).query(sites[lengths > 20])
    whole = found.molecules["detections"][nearest] > 0.9 * lengths[lengths > 20]
    assert (found.report.molecules.drift_source, whole.mean() > 0.8, np.median(distances) < 0.1) == (
        "beads",
        True,
        True,
    )


@pytest.mark.parametrize(("density", "least"), [(0.2, 0.95), (1.5, 0.82)])
def test_a_blinks_uncertainty_is_its_real_error_in_a_crowd_too(density, least):
    truth = simulate(replace(SMALL, optics=Optics(coma=0.3), density=density, on_frames=4, frames=250), 2)
    blinks = nbd.localize(truth.movie, pixel_size=100, link=True).molecules
    rows = by_frame(blinks)
    ours, true, jaccard = paired(rows, truth.molecules)
    once = np.unique(rows["blink"][ours], return_index=True)[1]
    errors = (positions(rows)[ours] - truth.molecules[true, 1:3])[once]
    pulls = np.abs(errors - np.median(errors, axis=0)) / rows["uncertainty"][ours][once, None]
    assert (jaccard > least, np.median(pulls) / 0.6745) == (True, pytest.approx(1, abs=0.2))


def test_blinks_are_the_same_in_any_chunks_and_follow_the_alignment(found_in_3d, monkeypatch):
    blinks = found_in_3d.refined(link=True).molecules
    moved = found_in_3d.aligned(0.5, -1, shift_z=40, flip_z=True).refined(link=True).molecules
    np.testing.assert_allclose(positions(moved), positions(blinks) - (0.5, -1), atol=1e-4)
    np.testing.assert_allclose(moved["z"], 40 - blinks["z"], atol=0.01)
    monkeypatch.setattr(store, "CHUNK_ROWS", 37)
    in_chunks = found_in_3d.refined(link=True).molecules
    for name in blinks.dtype.names:
        np.testing.assert_allclose(in_chunks[name], blinks[name], rtol=1e-4, atol=1e-3, err_msg=name)


def test_a_longer_gap_joins_the_blinks_of_one_place():
    found = located(filmed(60, lasting(10, 15, 12, 20, 2000), lasting(19, 25, 12, 20, 2000)))
    assert [upper(found, link=True, link_gap=gap)["detections"].tolist() for gap in (1, 4)] == [[5, 6], [11]]


@pytest.mark.parametrize("rows", [(5, 5), (0, 9000), (1.5, 4), 3])
def test_a_close_up_of_nothing_or_of_too_much_is_refused(found, rows):
    with pytest.raises(nbd.InputError, match=r"\(first, end\)"):
        found.close_up(rows, (0, 10))

"""Ordinary accidents of an acquisition cost next to nothing, and each gets a notice."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, centred_error, paired
from scipy import ndimage

import napari_blind_decon as nbd
from napari_blind_decon.simulate import simulate


def flashes(movie, rng):
    glow = 200 * ndimage.gaussian_filter(rng.random(movie.shape[1:]), 2) ** 2 * 4
    movie[3::10] += (2 * rng.poisson(glow, movie[3::10].shape)).astype(movie.dtype)
    return lambda frame, y, x: frame % 10 != 3


def bright_start(movie, rng):
    movie[:15] = simulate(replace(SMALL, frames=15, density=20), 1).movie
    return lambda frame, y, x: frame >= 18


def shutter(movie, rng):
    movie[60:62] = rng.normal(100, 3, movie[60:62].shape)
    return lambda frame, y, x: (frame < 60) | (frame > 61)


def borders(movie, rng):
    for frame in movie:
        frame[-rng.integers(1, 5) :], frame[:, : rng.integers(0, 3)] = 0, 0
    return lambda frame, y, x: (y < 34) & (x > 4)


def dark_side(movie, rng):
    movie[:, :, :20] = rng.normal(100, 3, movie[:, :, :20].shape)
    return lambda frame, y, x: x > 21


@pytest.mark.parametrize(
    ("accident", "words"),
    [(flashes, "activation"), (bright_start, "dyes"), (shutter, None), (borders, "zeros"), (dark_side, "no light")],
)
def test_an_accident(truth, accident, words):
    movie = truth.movie.copy()
    is_sound = accident(movie, np.random.default_rng(0))
    found = nbd.localize(movie, pixel_size=100)
    sound = is_sound(*(found.molecules[name] for name in ("frame", "y", "x")))
    assert paired(found.molecules[sound], truth.molecules[is_sound(*truth.molecules.T[:3])])[2] > 0.88
    assert centred_error(found.psf, truth.psf) < 0.03
    assert found.report.molecules.gain == pytest.approx(SMALL.gain, rel=0.15)
    assert (words or "") in " ".join(found.report.notices)
    if accident in (flashes, shutter):
        assert sound.all()
        assert np.mean(found.report.molecules.per_frame, axis=0)[2] < 0.99


def test_frames_that_are_left_out_or_blank_do_not_dim_the_average(truth, result, tmp_path):
    movie = np.concatenate([truth.movie, 0 * truth.movie[:40]])
    flashes(movie[:130], np.random.default_rng(0))
    spoilt = nbd.deconvolve(movie, pixel_size=100)
    assert not spoilt.frames[13].any()
    assert spoilt.mean().sum() == pytest.approx(result.mean().sum(), rel=0.05)
    spoilt.save(tmp_path)
    np.testing.assert_allclose(nbd.open_movie(tmp_path / "mean.tif")[0], spoilt.mean(), atol=0.01)
    assert {frame % 10 for frame, _, used in spoilt.report.timeline if not used} == {3}
    assert nbd.deconvolve(movie, psf=truth.psf, refit=False, keep_all_frames=True).frames[13].any()


@pytest.mark.parametrize("period", [3, 4])
def test_frequent_flashes_are_all_left_out_and_counted(period):
    truth = simulate(replace(SMALL, frames=400), 0)
    glow = 400 * ndimage.gaussian_filter(np.random.default_rng(0).random(SMALL.shape), 3)
    truth.movie[::period] += np.random.default_rng(1).poisson(glow, truth.movie[::period].shape).astype(np.uint16)
    found = nbd.localize(truth.movie, pixel_size=100)
    assert np.all(found.molecules["frame"] % period > 0)
    assert centred_error(found.psf, truth.psf) < 0.02
    assert f"Roughly {1 / period:.0%} of the frames" in found.report.notices[0].replace("34%", "33%")


def test_bleaching_flicker_and_a_stronger_laser_are_no_accidents(truth):
    movie = simulate(replace(SMALL, flicker=0.15, bleaching=3, structure=300, background=200), 2).movie
    movie[70:] += 150
    report = nbd.deconvolve(movie, psf=truth.psf, refit=False).report
    assert all(used for _, _, used in report.timeline)


def test_beads_that_drift_quickly_stay_out_of_the_table_and_give_the_drift():
    truth = simulate(replace(SMALL, frames=200, drift=(5, -7), beads=2), 3)
    found = nbd.localize(truth.movie, pixel_size=100, correct_drift=True)
    summary = found.report.molecules
    assert centred_error(found.psf, truth.psf) < 0.03
    truth.molecules[:, 1:3] -= truth.drift[truth.molecules[:, 0].astype(int)]
    true_rows = len(paired(found.molecules, truth.molecules)[0])
    assert (true_rows > 0.85 * len(truth.molecules), true_rows > 0.99 * summary.count) == (True, True)
    frames, *path = np.transpose(summary.drift)
    assert summary.drift_source == "beads"
    np.testing.assert_allclose(np.transpose(path), 100 * truth.drift[frames.astype(int)], atol=8)

"""Sharp frames against the true molecules."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from helpers import SMALL, correlation, noise_movie
from scipy import ndimage

import napari_blind_decon as nbd
from napari_blind_decon.deconvolution.sharp import planning
from napari_blind_decon.deconvolution.sharp.blur import FineBlur
from napari_blind_decon.findings import find
from napari_blind_decon.model.psf import Psf
from napari_blind_decon.simulate import simulate


def ideal(molecules, shape, factor=3):
    edges = [np.arange(n * factor + 1) / factor - 0.5 for n in shape]
    return ndimage.gaussian_filter(np.histogram2d(*molecules[:, 1:3].T, edges, weights=molecules[:, 3])[0], 1.0)


def score(image, molecules):
    return correlation(image, ideal(molecules, np.array(image.shape) // 3))


def applied(movie, truth, **settings):
    return nbd.deconvolve(movie, psf=truth.psf, refit=False, sharpen=3, **settings)


@pytest.fixture(scope="module")
def sharpened(result):
    return result.sharpened(3, sharp_window=40)


def test_the_average_is_sharp_and_keeps_the_light(sharpened, result, truth):
    mean, summary = sharpened.sharp.mean(), sharpened.sharp.summary()
    assert (mean.shape, mean.dtype, mean.min() >= 0) == ((123, 159), np.float32, True)
    assert score(mean, truth.molecules) > 0.95 > 0.85 > score(ndimage.zoom(result.mean(), 3), truth.molecules)
    assert mean.sum() * 130 == pytest.approx(SMALL.gain * truth.molecules[:, 3].sum(), rel=0.1)
    assert (summary.error < 0.1, summary.resolution_nm < 200, summary.frames) == (True, True, 130)
    assert not find(result.report.findings, "dense")


def test_frames_windows_and_the_average_agree(sharpened):
    sharp = sharpened.sharp
    frames = np.asarray(sharp.frames)
    np.testing.assert_allclose(sharp.frames[77], frames[77], atol=0.01 * frames[77].max())
    np.testing.assert_allclose(sharp.mean(), frames.mean(axis=0), atol=0.01 * sharp.mean().max())
    assert sharp.windows(40).shape[0] == 3
    np.testing.assert_allclose(sharp.windows(40)[2], frames[80:120].mean(axis=0), atol=0.02 * sharp.mean().max())


def test_they_follow_the_alignment(sharpened):
    moved = sharpened.aligned(shift_y=1, shift_x=-2, flip=True).sharp
    np.testing.assert_allclose(moved.frames[5][:-3, 6:], -sharpened.sharp.frames[5][3:, :-6], atol=1e-3)
    np.testing.assert_allclose(moved.mean()[:-3, 6:], -sharpened.sharp.mean()[3:, :-6], atol=1e-3)


def test_a_packed_bleaching_movie_is_resolved():
    truth = simulate(replace(SMALL, density=15, frames=80, photons=1500, bleaching=1), 3)
    result = nbd.deconvolve(truth.movie, sharpen=3)
    assert find(result.report.findings, "dense")
    assert score(result.sharp.mean(), truth.molecules) > 0.9
    assert result.sharp.mean().sum() * 80 == pytest.approx(SMALL.gain * truth.molecules[:, 3].sum(), rel=0.15)
    raised = nbd.deconvolve(truth.movie + 1, sharpen=3).sharp.mean()  # one count can tip the choice of the PSF
    assert raised.sum() == pytest.approx(result.sharp.mean().sum(), rel=0.05)
    assert correlation(raised, result.sharp.mean()) > 0.95


def test_a_negative_floor_under_the_psf_costs_no_light(sharpened, truth):
    """A PSF that is learnt in a crowd can have one, which is faint but cancels most of its sum."""
    sharpener, light = sharpened.sharp.sharpening.sharpener, []
    outside = np.hypot(*np.indices(truth.psf.shape) - len(truth.psf) // 2) > 15
    for share in (0, 0.3, 0.6):
        psf = Psf.rigid(np.where(outside, -share / outside.sum(), truth.psf))
        solved = replace(sharpener, blur=FineBlur.of(psf, 3, truth.movie.shape[1:])).solve(range(10))
        light.append(sum(sources.values.sum() for sources in solved.frames))
    assert light == pytest.approx([light[0]] * 3, rel=0.01)


def test_noise_gives_next_to_nothing(truth):
    sharp = applied(noise_movie(), truth).sharp
    assert 9 * sharp.mean().mean() < 0.05 * 50**0.5  # in counts a camera pixel, against the noise
    assert sharp.summary().resolution_px is None


def test_an_even_area_shows_neither_the_cameras_grid_nor_its_edges(truth):
    even = simulate(replace(SMALL, density=3, frames=100, filaments=False), 2)
    mean = applied(even.movie, truth).sharp.mean()
    by_phase = mean[9:-9, 9:-9].reshape(35, 3, 47, 3).mean(axis=(0, 2))
    assert np.ptp(by_phase) < 0.08 * mean.mean()
    assert np.mean([mean[:3].mean(), mean[-3:].mean(), mean[:, :3].mean()]) == pytest.approx(mean.mean(), rel=0.25)


def test_light_at_one_edge_stays_off_the_other(truth):
    movie = truth.movie.copy()
    movie[:, :, 30:] = np.random.default_rng(0).normal(np.median(movie), 11, movie[:, :, 30:].shape)
    mean = applied(movie, truth).sharp.mean()
    assert mean[:, -12:].mean() < 0.05 * mean[:, :12].mean()


def test_the_local_psf_beats_the_typical_one(uneven, uneven_result):
    local = uneven_result.sharpened(3)
    typical = nbd.deconvolve(uneven.movie, psf=local.psf, refit=False, sharpen=3)
    assert score(local.sharp.mean(), uneven.molecules) > score(typical.sharp.mean(), uneven.molecules) + 0.01


def test_drift_is_taken_out_of_the_average(truth, monkeypatch):
    moving = simulate(replace(SMALL, density=3, frames=150, drift=(3, -4)), 4)
    still = moving.molecules - np.pad(moving.drift[moving.molecules[:, 0].astype(int)], ((0, 0), (1, 1)))
    kept, corrected = (applied(moving.movie, truth, correct_drift=wanted).sharp for wanted in (False, True))
    assert score(corrected.mean(), still) > 0.85 > 0.6 > score(kept.mean(), still)
    np.testing.assert_allclose(corrected.summary().drift_px[-1], (149, 3, -4), atol=0.4)
    monkeypatch.setattr(planning, "DRIFT_PIXELS", 0)  # as in a long movie, of which only some frames are searched
    monkeypatch.setattr(planning, "FEWEST_DRIFT_FRAMES", 75)
    assert score(applied(moving.movie, truth).sharp.mean(), still) > 0.85


def test_only_who_asks_hears_that_no_drift_was_measured(result, sharpened):
    assert (sharpened.sharp.summary().drift_px, find(sharpened.report.findings, "no drift")) == ((), None)
    assert find(result.sharpened(3, correct_drift=True).report.findings, "no drift").code == "no drift: not measured"


def test_the_error_map_shows_a_wrong_psf(sharpened, truth):
    wide = nbd.deconvolve(truth.movie, psf=ndimage.gaussian_filter(truth.psf, 1.3), refit=False, sharpen=3).sharp
    assert np.abs(wide.error_map()).max() > 3 * np.abs(sharpened.sharp.error_map()).max()


def test_what_is_saved(sharpened, tmp_path):
    names = [path.name for path in sharpened.save(tmp_path, psf_only=True, sharp_frames=True)]
    assert names[1:-2] == ["sharp_windows.tif", "sharp_frames.tif", "sharp_mean.tif", "sharp_error.tif"]
    saved = nbd.open_movie(tmp_path / "sharp_frames.tif")
    assert (saved.shape, saved.pixel_size_nm) == ((130, 123, 159), pytest.approx(100 / 3))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "sharp_mean.tif"), sharpened.sharp.mean())
    assert nbd.load_report(tmp_path / "report.json").sharp == sharpened.sharp.summary()


@pytest.mark.parametrize(("settings", "words"), [({"factor": 0}, "sharpen is 0"), ({"sharp_window": 131}, "longer")])
def test_bad_requests_are_named(result, settings, words):
    with pytest.raises(nbd.InputError, match=words):
        result.sharpened(**settings)


@pytest.mark.parametrize("is_lit", [True, False])
def test_no_light_is_piled_along_a_margin_without_specimen(is_lit):
    """An empty margin is no dark side of the sensor, and a dark side holds no sources."""
    truth = simulate(replace(SMALL, density=2, frames=100), 0)
    empty = simulate(replace(SMALL, density=0, frames=100, shape=(10, 53), background=30 * is_lit), 0).movie
    result = applied(np.concatenate([empty, truth.movie], axis=1), truth)
    mean = result.sharp.mean()
    assert ("no light" in " ".join(result.report.notices)) != is_lit
    assert mean[: 3 * 9].max() < 0.1 * mean.max()

"""The camera method recovers known PSFs from the movies that cameras make."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from helpers import SMALL, centred_error, correlation, drawn

from napari_blind_decon import deconvolve
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.simulate import Optics, circular_filaments, simulate
from napari_blind_decon.stack import ArrayStack

CASES = {
    "dirty": (replace(SMALL, hot_pixels=10, cosmic_rays=10, beads=2), 0.025),
    "two lobes": (replace(SMALL, optics=Optics(ghost=(3, -5, 0.7))), 0.025),
    "dense": (replace(SMALL, density=2.0), 0.03),
    "dim EMCCD": (replace(SMALL, photons=800, emccd=True, gain=20, frames=300), 0.06),
    "fine pixels": (replace(SMALL, optics=Optics(pixel_nm=65, coma=0.4), shape=(64, 64), density=0.6), 0.03),
    "coarse pixels": (replace(SMALL, optics=Optics(pixel_nm=160, coma=0.3), density=0.15), 0.05),
    "defocused": (replace(SMALL, optics=Optics(defocus=1.2), photons=8000, density=0.2), 0.06),
    "16 × 16": (replace(SMALL, shape=(16, 16), frames=800), 0.05),
    "large frames, few of them": (replace(SMALL, shape=(200, 290), frames=6), 0.06),
}


def test_the_psf_is_right_and_follows_the_conventions(result, truth):
    psf = result.psf
    assert centred_error(psf, truth.psf) < 0.02
    assert centred_error(psf[::-1, ::-1], truth.psf) > 0.2
    assert psf.dtype == np.float32
    assert psf.shape[0] % 2 == 1
    assert psf.min() >= 0
    assert psf.sum() == pytest.approx(1, abs=1e-5)
    assert psf.argmax() == psf.size // 2
    assert result.report.verdict == "reliable"


@pytest.mark.parametrize("name", CASES)
def test_other_optics_and_cameras(name):
    setup, most = CASES[name]
    truth = simulate(setup, 2)
    assert psf_error(deconvolve(truth.movie).psf, truth.psf) < most


def test_a_wrong_psf_cannot_pass_the_held_out_test_by_splitting_molecules():
    truth = simulate(CASES["defocused"][0], 4)
    assert psf_error(deconvolve(truth.movie).psf, truth.psf) < 0.04


def test_the_solver_alone_is_close_and_the_refit_is_closer(result, truth):
    unrefined = psf_error(deconvolve(truth.movie, refit=False).psf, truth.psf)
    assert 1.5 * psf_error(result.psf, truth.psf) < unrefined < 0.06


@pytest.mark.parametrize("together", [{"bleaching": 3}, {"flicker": 0.15}])
def test_a_bright_structure_that_varies_stays_out_of_the_psf(together):
    truth = simulate(replace(SMALL, structure=400, frames=256, **together), 3)
    assert psf_error(deconvolve(truth.movie).psf, truth.psf) < 0.02


def test_a_bright_structure_that_drifts_stays_out_of_the_psf():
    """Over seeds, since one movie's error is 0.015 or 0.022 by the processor's rounding."""
    truths = [simulate(replace(SMALL, structure=400, frames=256, drift=(3, -2)), seed) for seed in (3, 4, 5)]
    assert np.mean([psf_error(deconvolve(truth.movie).psf, truth.psf) for truth in truths]) < 0.02


@pytest.mark.parametrize("together", [{"bleaching": 3}, {"flicker": 0.15}, {"drift": (3, -2)}])
def test_a_bright_structure_that_varies_stays_out_of_the_solvers_psf(together):
    truth = simulate(replace(SMALL, structure=400, frames=256, **together), 3)
    assert psf_error(deconvolve(truth.movie, refit=False).psf, truth.psf) < 0.06


def test_frames_are_sharp_registered_and_in_counts(result, truth):
    frames, ideal = np.asarray(result.frames), SMALL.gain * drawn(truth.molecules, truth.movie.shape)
    assert frames.shape == truth.movie.shape
    assert frames.dtype == np.float32
    assert correlation(frames, ideal) > 0.92 > 0.8 > correlation(frames, np.roll(ideal, 1, 2))
    blinking = [(stack - stack.mean(axis=0))[:, 4:-4, 4:-4].sum(axis=(1, 2)) for stack in (frames, ideal)]
    assert np.polyfit(blinking[1], blinking[0], 1)[0] == pytest.approx(1, abs=0.15)
    assert abs(np.median(frames)) < 0.005 * frames.max()


def test_the_average_is_sharper_than_the_raw_one(result, truth):
    ideal = drawn(truth.molecules, truth.movie.shape).mean(axis=0)
    np.testing.assert_allclose(result.mean(), np.asarray(result.frames).mean(axis=0), atol=0.01)
    assert correlation(result.mean(), ideal) > 0.95 > correlation(truth.movie.mean(axis=0), ideal)


def test_defects_leave_no_trace_in_the_frames(result, truth):
    movie = truth.movie.astype(np.float32)
    movie[:, 7, 9] += 900
    movie[40, 20, 30] = movie[41, 10, 10:13] = 30_000
    movie[np.random.default_rng(0).random(movie.shape) < 0.001] = np.nan
    movie[3, 3, 3] = np.inf
    repaired = deconvolve(movie)
    frames, clean = np.asarray(repaired.frames), np.asarray(result.frames)
    assert psf_error(repaired.psf, truth.psf) < 0.02
    assert correlation(frames, clean) > 0.99
    assert np.abs(frames - clean)[40:42].max() < 0.1 * clean.max()


def test_blank_frames_are_left_out_with_a_notice(result, truth):
    movie = np.concatenate(
        [truth.movie[:50], np.zeros_like(truth.movie[:3]), truth.movie[50:], np.zeros_like(truth.movie)]
    )
    padded = deconvolve(movie)
    assert psf_error(padded.psf, result.psf) < 0.005
    assert padded.report.notices == ("133 blank frames were left out.",)
    assert not padded.frames[51].any()


@pytest.mark.parametrize("change", [lambda m: m / np.float32(65535), lambda m: (m.astype(int) - 3000).astype(np.int16)])
def test_the_values_scale_and_offset_do_not_matter(result, truth, change):
    assert psf_error(deconvolve(change(truth.movie)).psf, result.psf) < 0.003


def test_the_same_input_gives_the_same_result_lazy_or_not(result, truth):
    again = deconvolve(da.from_array(truth.movie, chunks=(17, -1, -1)), result.report.settings)
    assert np.array_equal(again.psf, result.psf)
    assert np.array_equal(again.frames[5], result.frames[5])


@pytest.mark.parametrize("size", [15, 45])
def test_the_psf_size_can_be_set(truth, size):
    psf = deconvolve(truth.movie, psf_size=size).psf
    assert psf.shape == (size, size)
    assert psf_error(psf, truth.psf) < 0.05


def test_a_long_movie_is_only_sampled(truth):
    class Endless(ArrayStack):
        frames_read = 0

        def read(self, frames):
            Endless.frames_read += len(frames)
            return truth.movie[np.array(frames) % len(truth.movie)]

    movie = Endless(np.broadcast_to(truth.movie[:1], (1_000_003, *truth.movie.shape[1:])))
    assert psf_error(deconvolve(movie).psf, truth.psf) < 0.03
    assert Endless.frames_read < 10_000


def test_molecules_in_one_corner_of_a_large_field_are_found(truth):
    field = np.random.default_rng(0).normal(160, 11, (64, 420, 400)).astype(np.uint16)
    field[:, 350:391, 20:73] = truth.movie[::2][:64]
    assert psf_error(deconvolve(field).psf, truth.psf) < 0.1


def test_the_paper_method_solves_the_papers_model():
    movie, psf, sparse = circular_filaments(200, 32, lit=0.01)
    result = deconvolve(movie, method="paper")
    assert result.psf.shape == (32, 32)
    assert centred_error(result.psf, psf) < 0.06
    assert correlation(np.asarray(result.frames), sparse) > 0.995
    assert result.report.verdict == "reliable"


def test_the_paper_methods_automatic_step_suits_sparser_frames_than_theta_says():
    movie, psf, _ = circular_filaments(300, 64, lit=0.003)
    result = deconvolve(movie, method="paper", iterations=30)
    assert psf_error(result.psf, psf) < 0.06
    assert (
        deconvolve(movie, method="paper", iterations=30, step=5 * result.report.settings.step).report.verdict
        != "reliable"
    )


def test_the_paper_method_settles_sign_and_shift_from_any_start():
    movie, psf, _ = circular_filaments(200, 32, lit=0.01)
    for seed in range(4):
        result = deconvolve(movie, method="paper", start="random", seed=seed, iterations=200, perturb=seed == 3)
        assert centred_error(result.psf, psf) < 0.06


def test_a_dense_movie_with_almost_no_background():
    truth = simulate(replace(SMALL, density=10, background=0.05, frames=60), 0)
    assert psf_error(deconvolve(truth.movie).psf, truth.psf) < 0.06

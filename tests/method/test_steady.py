"""The PSF is the microscope's, whichever of the molecules are bright or lone enough to find."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL
from scipy import ndimage, signal

from benchmarks.real.alterations import altered
from napari_blind_decon import deconvolve
from napari_blind_decon.calibrate.evidence import Evidence
from napari_blind_decon.calibrate.observed import Observed
from napari_blind_decon.calibrate.verdicts.psf import judge_psf
from napari_blind_decon.findings import verdict_on
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.model.psf import Psf
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import Optics, average_image, simulate

# So crowded and so deep that most molecules are merged or missed.
THICK = replace(SMALL, optics=Optics(coma=0.3), frames=200, density=3, depth_nm=500, photons=1200, switching=True)


def anchor_of(result):
    return Observed.of(result.view, 2**22, Progress()).anchor


def test_a_crowded_and_deep_movie_gives_the_same_true_psf_after_each_alteration():
    truth = simulate(THICK, 1)
    own = deconvolve(truth.movie)
    assert psf_error(own.psf, truth.psf) < 0.05
    moves = {
        name: psf_error(deconvolve(movie).psf, expected)
        for name, movie, expected in altered(truth.movie, own.psf, own.channel.likelihood.sensor)
    }
    assert moves.pop("One count higher") < 0.005
    assert max(moves.values()) < 0.04


@pytest.mark.parametrize("blur", [np.outer([1, 3, 1], [1, 3, 1]), np.outer([0, 7, 3], [0, 6, 4])])
def test_noise_that_was_smoothed_or_shifted_is_not_taken_for_a_sharp_psf(blur):
    truth = simulate(replace(SMALL, photons=600, on_frames=3, frames=200), 2)
    movie = ndimage.convolve(truth.movie.astype(np.float32), blur[None] / blur.sum())
    assert psf_error(deconvolve(movie).psf, signal.convolve(truth.psf, blur)) < 0.08


@pytest.mark.parametrize("change", [{"on_frames": 1}, {"wobble": 150}, {"structure": 400, "flicker": 0.15}])
def test_the_differences_give_the_modulus_with_no_molecule_found(change):
    truth = simulate(replace(SMALL, optics=Optics(astigmatism=0.4, defocus=0.3), frames=256, **change), 3)
    anchor = anchor_of(deconvolve(truth.movie, refit=False))
    assert psf_error(anchor.symmetric(len(truth.psf)).image(), truth.psf) < 0.04


def test_the_anchor_narrows_a_wide_psf_and_leaves_a_true_one(result, truth):
    anchor, wide = anchor_of(result), ndimage.gaussian_filter(truth.psf, 0.7)
    assert psf_error(wide, truth.psf) > 0.15
    assert psf_error(anchor.held(Psf.rigid(wide), 0.005).psf.image(), truth.psf) < 0.5 * psf_error(wide, truth.psf)
    assert psf_error(anchor.held(Psf.rigid(truth.psf), 0.005).psf.image(), truth.psf) < 0.01


def test_the_anchors_stated_noise_is_the_scatter_over_movies():
    setup = replace(SMALL, photons=700, frames=100)
    anchors = [anchor_of(deconvolve(simulate(setup, seed).movie, refit=False)) for seed in range(6)]
    images = [anchor.symmetric(25).image() for anchor in anchors]
    scatter = np.sqrt(np.sum([psf_error(image, np.mean(images, axis=0)) ** 2 for image in images]) / 5)
    assert 0.6 < scatter / np.mean([anchor.noise_error for anchor in anchors]) < 1.6


def test_a_psf_is_shown_where_only_its_phase_is_in_doubt():
    faint = Evidence(kurtosis=4.7, halves=0.7, spectrum=0.19, molecules=345, refit_noise=0.11, refit_unsettled=0.01)
    assert verdict_on("psf", judge_psf(faint)) == "doubtful"
    assert verdict_on("psf", judge_psf(replace(faint, halves=0.9, modulus_noise=0.03))) == "doubtful"
    assert verdict_on("psf", judge_psf(replace(faint, halves=0.9, modulus_noise=0.12))) == "failed"


def test_a_mask_is_not_judged_by_the_single_images_of_the_halves():
    mask = Evidence(kurtosis=75, molecules=2840, refit_noise=0.03, refit_unsettled=0.002, lobed=True)
    assert {verdict_on("psf", judge_psf(replace(mask, halves=halves))) for halves in (0.1, 0.9)} == {"reliable"}


def test_the_psf_in_focus_is_what_a_bead_would_show(result):
    setup = replace(
        SMALL, optics=Optics(coma=0.2, astigmatism=0.5), frames=250, depth_nm=500, photons=5000, density=0.25
    )
    found, bead = deconvolve(simulate(setup, 4).movie), average_image(setup, np.zeros((1, 2)), np.zeros(1))
    assert psf_error(found.psf_in_focus, bead) < 0.03 < 0.05 < psf_error(found.psf, bead)
    assert found.psf_in_focus.argmax() == found.psf_in_focus.size // 2
    assert np.array_equal(found.aligned(flip=True).psf_in_focus, -found.psf_in_focus)
    assert result.psf_in_focus is None  # a flat specimen doesn't show where the focus is

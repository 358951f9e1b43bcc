"""A wrong PSF is never shown as a good one."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, noise_movie

from napari_blind_decon import InputError, deconvolve
from napari_blind_decon.psf.measures import psf_error
from napari_blind_decon.psf.supplied import gaussian_psf
from napari_blind_decon.recovery.verdict import Evidence, judge
from napari_blind_decon.simulate import Optics, simulate


def test_noise_and_a_still_image_fail(truth):
    still = np.random.default_rng(0).poisson(truth.movie.mean(axis=0), truth.movie.shape)
    for movie in (noise_movie(), still):
        report = deconvolve(movie).report
        assert report.verdict == "failed"
        assert "No blinking molecules" in report.reasons[0]


@pytest.mark.parametrize("changes", [{"beads": 5}, {"beads": 3, "flicker": 0.1}, {"structure": 2000, "bleaching": 2}])
def test_bright_things_that_never_blink_fail(changes):
    assert deconvolve(simulate(replace(SMALL, density=0, **changes), 0).movie).report.verdict == "failed"


def test_a_drifting_still_image_is_not_trusted():
    movie = simulate(replace(SMALL, density=0, beads=6, structure=500, drift=(6, 4)), 0).movie
    assert deconvolve(movie).report.verdict != "reliable"


def test_cosmic_rays_are_not_blinking():
    movie = noise_movie()
    movie[tuple(np.random.default_rng(1).integers(movie.shape, size=(60, 3)).T)] = 9000
    assert deconvolve(movie).report.verdict == "failed"


def test_copies_of_one_frame_are_refused(truth):
    with pytest.raises(InputError, match="copy of the same image"):
        deconvolve(np.repeat(truth.movie[:1], 40, axis=0))


def test_few_molecules_are_doubtful_with_a_remedy(truth):
    report = deconvolve(truth.movie[:6]).report
    assert report.verdict != "reliable"
    assert "use more frames" in " ".join(report.reasons)


def test_saturation_is_doubtful(truth):
    report = deconvolve(np.minimum(truth.movie, 500)).report
    assert report.verdict == "doubtful"
    assert any("saturate" in reason for reason in report.reasons)


def test_a_change_of_focus_is_doubtful(truth):
    later = simulate(replace(SMALL, optics=Optics(defocus=0.8, astigmatism=-0.7)), 5).movie
    report = deconvolve(np.concatenate([truth.movie, later])).report
    assert report.verdict == "doubtful"
    assert any("halves" in reason for reason in report.reasons)


def test_a_psf_size_that_cuts_the_spot_is_doubtful(truth):
    assert any("PSF size" in reason for reason in deconvolve(truth.movie, psf_size=5).report.reasons)


def test_the_paper_method_is_not_trusted_on_camera_data(truth):
    report = deconvolve(truth.movie, method="paper", iterations=30).report
    assert report.verdict != "reliable"
    assert "camera method" in " ".join(report.reasons)


@pytest.mark.parametrize("wrong", [lambda psf: psf[::-1, ::-1], lambda psf: gaussian_psf(2.7)])
def test_a_supplied_psf_is_checked_against_the_movie(truth, wrong):
    assert deconvolve(truth.movie, psf=truth.psf).report.verdict == "reliable"
    assert deconvolve(truth.movie, psf=wrong(truth.psf)).report.verdict == "doubtful"


@pytest.mark.parametrize("seed", range(3))
def test_a_strongly_defocused_psf_is_right_or_not_called_reliable(seed):
    truth = simulate(replace(SMALL, optics=Optics(defocus=1.5 + 0.2 * seed, coma=0.5), photons=2500), seed)
    result = deconvolve(truth.movie)
    assert psf_error(result.psf, truth.psf) < 0.15 or result.report.verdict != "reliable"


def test_evidence_that_is_not_a_number_is_no_support():
    assert judge(Evidence(kurtosis=50, halves=np.nan))[0] == "doubtful"
    assert judge(Evidence(kurtosis=np.nan))[0] == "failed"

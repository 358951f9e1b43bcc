"""A wrong PSF is never shown as a good one."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, noise_movie, paired

from napari_blind_decon import InputError, deconvolve, localize
from napari_blind_decon.calibrate.evidence import Evidence
from napari_blind_decon.calibrate.verdicts.psf import judge_psf
from napari_blind_decon.findings import verdict_on
from napari_blind_decon.model.images.measures import psf_error
from napari_blind_decon.model.images.supplied import gaussian_psf
from napari_blind_decon.simulate import Optics, simulate
from napari_blind_decon.simulate.optics import spot_images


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
    report = deconvolve(truth.movie[:4]).report
    assert report.verdict != "reliable"
    assert "Use more frames" in " ".join(report.reasons)


def test_saturation_is_doubtful(truth):
    report = deconvolve(np.minimum(truth.movie, 500)).report
    assert report.verdict == "doubtful"
    assert any("saturate" in reason for reason in report.reasons)


def test_a_change_of_focus_is_told(truth):
    later = simulate(replace(SMALL, optics=Optics(defocus=0.8, astigmatism=-0.7)), 5).movie
    report = deconvolve(np.concatenate([truth.movie, later])).report
    assert report.evidence["halves"] > 0.3
    assert report.variation.shape > 0.15


def test_the_estimated_error_follows_the_true_one(truth, result):
    dim = simulate(replace(SMALL, photons=500, frames=40), 1)
    results = [(result, truth), (deconvolve(dim.movie), dim)]
    estimates = [found.report.estimated_error for found, _ in results]
    errors = [psf_error(found.psf, known.psf) for found, known in results]
    assert estimates[1] > 3 * estimates[0]
    assert all(estimate / 4 < error < 2 * estimate for estimate, error in zip(estimates, errors, strict=True))


def test_the_halves_share_nothing(truth):
    """With two frames, each is the other's negative once their mean is gone."""
    report = deconvolve(simulate(replace(SMALL, density=1.5, on_frames=1.01), 0).movie[:2]).report
    assert report.verdict != "reliable"
    assert "halves" not in report.evidence
    mirrored = np.concatenate([truth.movie, truth.movie[:, ::-1, ::-1]])
    assert deconvolve(mirrored, refit=False).report.evidence["halves"] > 0.8 * psf_error(
        truth.psf, truth.psf[::-1, ::-1]
    )


@pytest.mark.parametrize("beads", [1, 3])
def test_a_z_stack_of_beads_fails(beads):
    z, light = np.linspace(-500, 500, 60), np.full((60, 64, 64), 20.0)
    for top, left in [(16, 16), (2, 30), (31, 3)][:beads]:
        light[:, top : top + 35, left : left + 35][:, :31, :31] += (
            5e4
            * spot_images(Optics(astigmatism=0.3, spherical=0.1), np.zeros((60, 2)), z, np.zeros((60, 2)))[
                :, 2:-2, 2:-2
            ]
        )
    report = deconvolve(np.random.default_rng(0).poisson(light)).report
    assert (report.verdict, "z-stack" in report.reasons[0]) == ("failed", True)


@pytest.mark.parametrize(
    ("changes", "verdict", "words"),
    [
        ({"density": 8, "frames": 60}, "doubtful", "too crowded"),
        ({"photons": 190, "frames": 900}, "reliable", "barely above the noise"),  # its rows are true
    ],
)
def test_a_table_that_lacks_half_of_its_molecules_says_so(changes, verdict, words):
    truth = simulate(replace(SMALL, **changes), 0)
    found = localize(truth.movie, psf=truth.psf, pixel_size=100)
    assert paired(found.molecules, truth.molecules)[2] < 0.5
    assert (found.report.verdicts.table, found.report.molecules.missed_share > 0.3) == (verdict, True)
    assert words in " ".join(found.report.reasons)


def test_a_few_faint_molecules_give_at_least_the_average_of_their_spots():
    truth = simulate(replace(SMALL, optics=Optics(), shape=(90, 90), frames=50, density=0.03, photons=450), 2)
    result = deconvolve(truth.movie)
    assert result.report.verdict != "failed"
    assert psf_error(result.psf, truth.psf) < 0.15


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
def test_a_strongly_defocused_psf_is_right_and_called_reliable(seed):
    truth = simulate(replace(SMALL, optics=Optics(defocus=1.5 + 0.2 * seed, coma=0.5), photons=2500), seed)
    result = deconvolve(truth.movie)
    assert psf_error(result.psf, truth.psf) < 0.15
    assert result.report.verdict == "reliable"


def test_evidence_that_is_not_a_number_is_no_support():
    assert verdict_on("psf", judge_psf(Evidence(kurtosis=50, halves=np.nan))) == "doubtful"
    assert verdict_on("psf", judge_psf(Evidence(kurtosis=np.nan))) == "failed"

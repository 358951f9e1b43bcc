"""The comparison names the PSF that is nearer the truth, or neither."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, noise_movie

from napari_blind_decon import Cancelled, deconvolve
from napari_blind_decon.deconvolution.better_psf import Explanation, decided
from napari_blind_decon.describe import fista_lines
from napari_blind_decon.model.images.align import shifted
from napari_blind_decon.model.images.supplied import resampled
from napari_blind_decon.report import FistaSummary
from napari_blind_decon.simulate import Acquisition, Optics, simulate

WRONG = {
    "narrow": lambda psf: resampled(psf, 1.25),
    "wide": lambda psf: resampled(psf, 0.8),
    "mirrored": lambda psf: psf[::-1, ::-1],
}
SCENES = {
    "sparse": replace(SMALL, density=0.1),
    "dense": replace(SMALL, density=2, frames=30),
    "dim": replace(SMALL, photons=600, emccd=True, gain=20),
    "hazy": replace(SMALL, haze=3, frames=50),
    "undersampled": replace(SMALL, optics=replace(SMALL.optics, pixel_nm=160), density=0.15, frames=50),
}


def compared(result, psf, **settings):
    return result.compared_with(psf, fista_iterations=1, **settings).report.fista


@pytest.mark.parametrize("scene", SCENES)
def test_the_true_psf_wins_on_either_side(scene):
    truth = simulate(SCENES[scene], 3)
    right = deconvolve(truth.movie, psf=truth.psf, refit=False)
    for fault, spoil in WRONG.items():
        wrong = deconvolve(truth.movie, psf=spoil(truth.psf), refit=False)
        said = compared(right, spoil(truth.psf)).better, compared(wrong, truth.psf).better
        assert said == ("recovered", "supplied"), fault


def test_a_narrow_gaussian_loses_though_it_leaves_the_smaller_residual(result):
    fista = result.compared_with("2px", fista_weight=0.1).report.fista
    assert fista.supplied.residual < fista.recovered.residual
    assert fista.supplied.spots > 2 * fista.recovered.spots
    assert fista.better == "recovered"
    assert fista_lines(fista)[0] == fista.conclusion


def test_the_same_psf_is_no_better_for_being_moved_or_true(result, truth):
    for psf in ("recovered", shifted(result.psf, (0.4, -1.3)), truth.psf):
        fista = compared(result, psf)
        assert (fista.better, fista.undecided) == (None, "alike")
        assert "can't tell" in fista.conclusion


def test_a_narrow_psf_does_not_win_where_molecules_differ_in_shape():
    truth = simulate(Acquisition(Optics(pixel_nm=160, astigmatism=0.7), 80, density=0.15, depth_nm=400), 1)
    result = deconvolve(truth.movie)
    assert result.channel.shaped.shape_count
    assert {compared(result, resampled(truth.psf, step)).better for step in (1.1, 1.25, 1.4)} <= {None, "recovered"}


def test_a_failed_run_decides_nothing():
    fista = compared(deconvolve(noise_movie()), "3px")
    assert (fista.better, fista.undecided) == (None, "no psf")


def test_the_papers_psf_is_compared_too(truth):
    result = deconvolve(truth.movie, method="paper")
    assert compared(result, "recovered").better is None


@pytest.mark.parametrize(
    ("chi_square", "molecules", "scatter", "frames", "expected"),
    [
        (300, 10, 10, 50, ("recovered", None)),
        (-300, 10, 10, 50, ("supplied", None)),
        (8000, 0, 10, 50, ("recovered", None)),  # so wrong that it finds nothing
        (-180, 15, 10, 50, (None, "trade-off")),
        (20, 10, 1, 50, (None, "alike")),  # certain, but too small to matter
        (300, 10, 3000, 50, (None, "alike")),
        (300, 10, 10, 2, (None, "few molecules")),
    ],
)
def test_a_lead_must_be_certain_and_large_at_both_charges(chi_square, molecules, scatter, frames, expected):
    each = np.ones(frames)
    recovered = Explanation(4000 * each, 10 * each, 8000 * each)
    supplied = Explanation(4000 + chi_square + scatter * (-1) ** np.arange(frames), molecules * each, 8000 * each)
    decision = decided(recovered, supplied)
    assert (decision.better, decision.undecided) == expected


def test_the_test_reports_its_progress_and_can_be_cancelled(result):
    updates = []
    compared(result, "3px", on_progress=updates.append)
    own = [update for update in updates if update.stage == "Testing which PSF is better"]
    assert [update.done for update in own] == list(range(own[0].total + 1))
    updates.clear()
    with pytest.raises(Cancelled):
        compared(result, "3px", on_progress=updates.append, should_stop=lambda: own[0] in updates)
    assert updates[-1] == own[0]


def test_a_report_from_before_the_test_names_no_psf():
    score = {"residual": 1.0, "lit_share": 0.02}
    old = FistaSummary(psf="3px", weight=1, frames=24, supplied=score, recovered=score, corrections=())
    assert old.better is None
    assert fista_lines(old)[0] == "Recovered PSF: residual 1.00 × noise, 2.00% of pixels lit"

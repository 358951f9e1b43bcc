"""Supplied PSFs are corrected, and FISTA shows a miscalibrated one."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, centred_error, correlation, drawn
from scipy import ndimage

from napari_blind_decon import InputError, deconvolve
from napari_blind_decon.deconvolution.fista import FistaMeans
from napari_blind_decon.model.given import GivenPsf
from napari_blind_decon.model.images.measures import half_maximum
from napari_blind_decon.model.images.supplied import gaussian_psf
from napari_blind_decon.parallel import core_count
from napari_blind_decon.progress import Progress
from napari_blind_decon.simulate import FINE, optical_psf
from napari_blind_decon.wording import text_of

FAULTS = {
    "off centre": lambda psf: ndimage.shift(psf, (2.4, -1.7), order=5),
    "was made": lambda psf: np.pad(psf, ((100, 121), (30, 191))),
    "sum was scaled": lambda psf: 4000 * psf[1:, 1:],
    "offset": lambda psf: 100 + 4000 * psf,
    "sign was flipped": lambda psf: -psf,
    "corner": lambda psf: np.fft.ifftshift(np.pad(psf, 10)),
}


@pytest.mark.parametrize("words", FAULTS)
def test_each_fault_is_corrected_and_named(truth, words):
    psf, notes = GivenPsf.of_array(FAULTS[words](truth.psf), 100).conformed(100)
    assert centred_error(psf, truth.psf) < 0.02
    assert words in " ".join(map(text_of, notes))
    assert psf.sum() == pytest.approx(1)


@pytest.mark.parametrize("pixel_nm", [40, 65, 115])
def test_another_pixel_size_is_resampled(truth, pixel_nm):
    other = optical_psf(replace(SMALL.optics, pixel_nm=pixel_nm))[::FINE, ::FINE]
    psf, notes = GivenPsf.of_array(other, pixel_nm).conformed(100)
    assert centred_error(psf, truth.psf) < 0.04
    assert "resampled" in text_of(notes[0])


def test_a_noisy_bead_in_a_whole_frame(truth):
    frame = np.random.default_rng(0).poisson(200 + 3e5 * np.pad(truth.psf, ((20, 73), (60, 33))))
    assert centred_error(GivenPsf.of_array(frame).conformed(None)[0], truth.psf) < 0.03


def test_our_own_psf_needs_no_correction(result):
    psf, notes = GivenPsf.of_array(result.psf, 100).conformed(100)
    np.testing.assert_allclose(psf, result.psf, atol=1e-7)
    assert notes == []


@pytest.mark.parametrize("image", [np.ones((9, 9)), np.ones(9), np.ones((3, 9, 9)), np.full((9, 9), np.nan)])
def test_what_is_no_psf_is_refused(image):
    with pytest.raises(InputError, match="PSF"):
        GivenPsf.of_array(image).conformed(100)


def test_a_gaussian_has_the_width_asked_for():
    assert half_maximum(gaussian_psf(3.1))[:2] == pytest.approx((3.1, 3.1), abs=0.03)


def test_a_miscalibrated_psf_shows_in_the_numbers(result):
    wide, narrow, same = (result.compared_with(psf).report.fista for psf in ("600nm", "1.8px", "recovered"))
    assert wide.supplied.residual > 1.5 * wide.recovered.residual
    assert narrow.supplied.lit_share > 1.5 * narrow.recovered.lit_share
    assert same.supplied == same.recovered == wide.recovered


def test_fistas_frames_hold_the_molecules_and_a_larger_weight_is_sparser(result, truth):
    usual, heavy = (result.compared_with(fista_weight=weight).comparison.frames[:10] for weight in (1, 10))
    ideal = SMALL.gain * drawn(truth.molecules, truth.movie.shape)[:10]
    assert usual.min() == 0
    assert correlation(ndimage.gaussian_filter(usual, (0, 0.5, 0.5)), ideal) > 0.93
    assert usual.sum() == pytest.approx(ideal.sum(), rel=0.2)
    assert np.count_nonzero(heavy) < 0.8 * np.count_nonzero(usual)


def test_both_psfs_are_averaged_over_the_same_frames_and_in_instalments(result):
    comparison = result.compared_with("5px", fista_iterations=5).comparison
    own = result.compared_with("recovered", fista_iterations=5).comparison.frames
    means, instalments = FistaMeans.begun(comparison.recovered_frames, comparison.frames), 0
    while not means.is_finished:
        means, instalments = means.extended(0, Progress()), instalments + 1
    assert instalments == math.ceil(len(own.runs()) / core_count())
    expected = [np.asarray(stack).mean(axis=0) for stack in (own, comparison.frames)]
    np.testing.assert_allclose(means.images, expected, atol=1e-2)


@pytest.mark.parametrize(
    ("psf", "words"), [("300", "no unit"), ("300nm", "pixel size"), ("300px", "1 to 30"), ("x.tif", "exist")]
)
def test_a_bad_choice_is_refused_before_the_solve(truth, psf, words):
    stages = []
    with pytest.raises(InputError, match=words):
        deconvolve(truth.movie, fista=psf, on_progress=stages.append)
    assert stages == []

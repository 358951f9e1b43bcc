"""Shift and sign change the PSF and the frames together."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from napari_blind_decon import deconvolve
from napari_blind_decon.model.images.measures import half_maximum, peak_offset, psf_error
from napari_blind_decon.simulate import circular_filaments

SHIFTS = st.floats(-3, 3)


def blurred(result, frame=9):
    return signal.fftconvolve(result.frames[frame], result.psf, "same")[10:-10, 10:-10]


@given(SHIFTS, SHIFTS, st.booleans())
def test_the_psf_convolved_with_the_frames_does_not_change(result, down, right, flip):
    moved = result.aligned(down, right, flip)
    assert np.abs(blurred(moved) - blurred(result)).max() < 0.01 * blurred(result).max()
    np.testing.assert_allclose(peak_offset(np.abs(moved.psf)), (down, right), atol=0.03)
    assert moved.psf.sum() == pytest.approx(-1 if flip else 1, abs=1e-5)


def test_the_frames_and_their_average_move_the_other_way(result):
    moved = result.aligned(2, -1, flip=True)
    tolerance = 0.01 * result.frames[9].max()
    np.testing.assert_allclose(moved.frames[9][4:-6, 5:-4], -result.frames[9][6:-4, 4:-5], atol=tolerance)
    np.testing.assert_allclose(moved.mean()[4:-6, 5:-4], -result.mean()[6:-4, 4:-5], atol=0.01 * result.mean().max())


def test_the_paper_methods_product_is_exact():
    movie = circular_filaments(100, 32, lit=0.01)[0]
    moved = deconvolve(movie, method="paper", shift_y=5, shift_x=-9, flip=True, iterations=20)
    product = np.fft.irfft2(np.fft.rfft2(moved.frames[3]) * np.fft.rfft2(np.fft.ifftshift(moved.psf)))
    np.testing.assert_allclose(product, movie[3], atol=1e-3 * movie[3].max())


def test_reset_and_centroid(result):
    assert np.array_equal(result.aligned(1, 1, True).aligned().psf, result.psf)
    psf = result.aligned(centre="centroid").psf
    centroid = np.array(ndimage.center_of_mass(np.maximum(psf - 0.02 * psf.max(), 0))) - len(psf) // 2
    assert np.abs(centroid).max() < 0.05 < 0.2 < np.abs(peak_offset(psf)).max()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reference_gives_its_shift_and_sign(result, truth, sign):
    reference = 100 + sign * 5000 * ndimage.shift(np.pad(truth.psf, ((3, 2), (0, 0))), (1.3, -2.6), order=5)
    settings = result.aligned(align_to=reference).report.settings
    assert (settings.shift_y, settings.shift_x) == pytest.approx((1.3, -2.6), abs=0.06)
    assert settings.flip == (sign < 0)


def test_widths_and_ellipticity_of_a_known_spot():
    y, x = np.mgrid[-12:13, -12:13]
    fwhm_y, fwhm_x, ellipticity = half_maximum(np.exp(-0.5 * ((y / 1.2) ** 2 + (x / 2.0) ** 2)))
    assert (fwhm_y, fwhm_x, ellipticity) == pytest.approx((1.2 * 2.3548, 2 * 2.3548, 0.4), abs=0.02)


def test_the_psf_error_ignores_shift_and_scale_but_not_shape(truth):
    assert psf_error(7 * ndimage.shift(truth.psf, (0.4, -1.3), order=5), truth.psf) < 0.01
    assert psf_error(-truth.psf, truth.psf) > 0.99
    y, x = np.mgrid[-20:21, -20:21]
    narrow, wide = (np.exp(-(y**2 + x**2) / (2 * sigma**2)) for sigma in (2, 3))
    assert psf_error(narrow, wide) == pytest.approx(5 / 13, abs=1e-3)  # (s² − t²) / (s² + t²)

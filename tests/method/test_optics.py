"""The vectorial PSF against formulae and against another package."""

import numpy as np
import psf as gohlke
import pytest
from scipy import special

from napari_blind_decon.model import zernike
from napari_blind_decon.model.microscope import Microscope
from napari_blind_decon.model.pupil import APODISATION, PARAMETERS, Pupil, states_of


def profile(microscope, z_nm, size=41, apodisation=0):
    """Outwards from the centre, at steps of half a pixel."""
    images = Pupil(microscope, apodisation * np.eye(PARAMETERS)[APODISATION], samples=96).images(
        states_of(np.array(z_nm, float)), size
    )
    return images[:, size - 1, size - 1 :] / images[0, size - 1, size - 1]


def test_a_low_aperture_gives_airys_pattern():
    v = 2 * np.pi * 0.1 / 600 * 100 * np.arange(1e-9, 41)
    np.testing.assert_allclose(
        profile(Microscope(0.1, 600, 1, 1, 200), [0])[0], (2 * special.j1(v) / v) ** 2, atol=0.004
    )


def test_a_high_aperture_agrees_with_gohlkes_package_through_focus():
    """His lens focuses light, where ours collects it, so his amplitude has a further cos θ."""
    squares = np.linspace(0, 1, 50)
    cosine = np.polyfit(squares, -np.log(1 - squares * (1.2 / 1.5) ** 2) / 2, 1)[0]
    optics = {"em_wavelen": 600, "num_aperture": 1.2, "refr_index": 1.5}
    theirs = gohlke.PSF(gohlke.ISOTROPIC | gohlke.EMISSION, shape=(7, 41), dims=(0.6, 0.4), **optics).data
    np.testing.assert_allclose(
        profile(Microscope(1.2, 600, 1.5, 1.5, 20), 100 * np.arange(7), 41, cosine), theirs, atol=0.03
    )


def test_the_zernike_terms_are_orthonormal_and_named():
    line = np.linspace(-1, 1, 301)
    pupil = (line + 1j * line[:, None])[np.hypot(line, line[:, None]) <= 1]
    terms = np.array([zernike.zernike(noll, pupil) for noll in zernike.INDICES])
    np.testing.assert_allclose(terms @ terms.T / len(pupil), np.eye(len(terms)), atol=0.02)
    np.testing.assert_allclose(zernike.zernike(7, pupil), 8**0.5 * (3 * abs(pupil) ** 2 - 2) * pupil.imag, atol=1e-9)
    names = ["astigmatism upright", "coma y", "spherical", "secondary spherical"]
    assert list(map(zernike.name_of, (6, 7, 11, 22))) == names


def test_a_mirrored_pupil_swaps_up_and_down_and_strehl_follows_marechal():
    values = np.pad([0.1, 0.15, 0.1, 0, 0.1, 0, 0.1], (0, PARAMETERS - 7))
    pupil, z_nm = Pupil(Microscope(0.8, 600, 1.33, 1.33, 100), values), np.array([-300.0, 300.0])
    np.testing.assert_allclose(
        pupil.mirrored().images(states_of(-z_nm), 15), pupil.images(states_of(z_nm), 15), atol=1e-6
    )
    assert pupil.strehl() == pytest.approx(np.exp(-values @ values), abs=0.01)

"""The fitter lowers the likelihood that the model states, and its tests raise false alarms as rarely as they say."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from napari_blind_decon.fitting.fit import Fitter, Molecules, render
from napari_blind_decon.model.deviance import IGNORED, variance_between, weight_of
from napari_blind_decon.model.haze import Haze
from napari_blind_decon.model.likelihood import SPLIT_ALARMS, Likelihood
from napari_blind_decon.model.microscope import Microscope
from napari_blind_decon.model.psf import Psf, PsfAxis
from napari_blind_decon.model.pupil import PARAMETERS, Pupil
from napari_blind_decon.model.sensor import Sensor
from napari_blind_decon.simulate import Optics, optical_psf

PHOTONS = Likelihood(Sensor(0, 0, slope=1, least=5))
BACKGROUND = 25.0


@pytest.fixture
def fitter(truth):
    return Fitter.of(Psf.rigid(truth.psf), PHOTONS)


def light_of(rows, fitter, frames=1, shape=(30, 33)):
    """The same molecules in each of the frames."""
    molecules = Molecules(np.repeat(np.arange(frames), len(rows)), np.tile(np.array(rows, float), (frames, 1)))
    return render(molecules, fitter.plain, (frames, *shape))


def fitted(fitter, light, seed=0):
    frames = np.random.default_rng(seed).poisson(np.maximum(light + BACKGROUND, 0)) - BACKGROUND
    return fitter.fit(frames, np.full(frames.shape, BACKGROUND))


def test_a_pixels_term_is_poissons_deviance_and_its_weight_is_its_slope():
    counts, errors = 40.0, np.linspace(-15, 15, 31)

    def term(error):
        return error**2 / variance_between(error, counts, 1 / 3)

    np.testing.assert_allclose(term(errors), 2 * (counts * np.log(counts / (counts - errors)) - errors), rtol=0.02)
    weights = weight_of(errors, 1 / variance_between(errors, counts, 1 / 3), 1 / 3)
    np.testing.assert_allclose((term(errors + 1e-5) - term(errors - 1e-5)) / 2e-5, 2 * errors * weights, atol=1e-7)


@pytest.mark.parametrize("haze", [Haze(), Haze((3.0, 8.0), (20.0, 300.0))])
@pytest.mark.parametrize("is_3d", [False, True])
def test_the_fit_ends_where_the_likelihoods_gradient_vanishes_and_its_curvature_is_the_uncertainty(truth, haze, is_3d):
    lens = Pupil(Microscope(1.3, 670, 1.4, 1.4, 100), 0.7 * (np.arange(PARAMETERS) == 1))
    psf = lens.psf(PsfAxis("z", -500, 500), 31, 8) if is_3d else Psf.rigid(truth.psf)
    fitter = Fitter.of(psf, replace(PHOTONS, haze=haze))
    fit = fitted(fitter, light_of([(20.3, 23.6, 4000, 0.3)[: 3 + is_3d]], fitter, shape=(41, 47)))
    (found,), steps = fit.molecules.parameters, np.diag([0.06, 0.06, 80, 0.06][: 3 + is_3d])

    def chi_square(row):
        prior = np.sum(fitter.spot.prior[1] * (row[3:] - fitter.spot.prior[0]) ** 2)
        residual = fit.frames - light_of([row], fitter, shape=(41, 47))
        return fitter.likelihood.chi_square(residual, fit.variance) + prior

    gradient = np.array([chi_square(found + a) - chi_square(found - a) for a in steps]) / 2
    corners = [
        [[chi_square(found + u * (a + v * b)) * v for u in (1, -1) for v in (1, -1)] for a in steps] for b in steps
    ]
    covariance = 2 * np.linalg.inv(np.sum(corners, axis=2) / 4)
    assert gradient @ covariance @ gradient / 4 < 0.5  # in squared standard errors; a box leaves out faint wings
    np.testing.assert_allclose(fit.details["variance"][0, :2], covariance.diagonal()[:2] * 0.06**2, rtol=0.25)


def test_noise_alone_splits_as_few_molecules_as_is_stated(fitter):
    fit = fitted(fitter, light_of([(9.2, 10.7, 3000)], fitter, 5000, (20, 21)))
    assert 0 <= len(fit.molecules) / 5000 - 1 < 2 * SPLIT_ALARMS


def test_a_close_pair_is_split(fitter):
    pair = np.array([[14.2, 15.1, 5000], [15.4, 16.3, 4000]])
    frame = light_of(pair, fitter)
    rows = fitter.fit(frame, np.full(frame.shape, BACKGROUND)).molecules.parameters
    np.testing.assert_allclose(rows[np.argsort(rows[:, 0])] / [1, 1, 1000], pair / [1, 1, 1000], atol=0.03)


@pytest.mark.parametrize("variance", [IGNORED, np.nan, 0])
def test_pixels_without_a_usable_variance_do_no_harm(fitter, variance):
    frame = light_of([(8.3, 9.6, 5000)], fitter)
    variances = np.full(frame.shape, BACKGROUND)
    variances[0, 8, 10] = variances[0, 25:] = variance
    frame[0, 8, 10] = 1
    np.testing.assert_allclose(fitter.fit(frame, variances).molecules.parameters, [[8.3, 9.6, 5000]], rtol=0.01)


def test_measured_haze_is_whitened_and_bare_noise_has_none():
    noise, blobs = np.random.default_rng(0).standard_normal((2, 60, 64, 70)).astype(np.float32)
    frames = noise + 10 * ndimage.gaussian_filter(blobs, 4, axes=(1, 2))
    haze = Haze.measured(frames, 1.2)
    assert not Haze.measured(noise, 1.2)
    assert haze.burden(1.2) == pytest.approx(100 * 1.2**2 / (1.2**2 + 4**2), rel=0.2)
    white, bare = (ndimage.gaussian_filter(part, 3, axes=(1, 2)).std() for part in (haze.whitened(frames), noise))
    assert white == pytest.approx(bare, rel=0.12)


def test_haze_is_in_the_uncertainty_and_takes_none_of_a_molecules_light(fitter):
    blobs = 60 * ndimage.gaussian_filter(np.random.default_rng(1).standard_normal((400, 30, 33)), 3, axes=(1, 2))
    wary = fitter.under(Haze((3.0,), (60**2 / BACKGROUND,)))
    fit = fitted(wary, light_of([(14.2, 15.7, 1500)], fitter, 400) + blobs)
    assert len(fit.molecules) == pytest.approx(400, abs=4)
    errors = (fit.molecules.positions - (14.2, 15.7)) / np.sqrt(fit.details["variance"][:, :2])
    assert 1.4826 * np.median(np.abs(errors)) == pytest.approx(1, abs=0.15)
    assert np.median(fit.molecules.counts) == pytest.approx(1500, rel=0.03)


def test_a_crowd_under_thick_haze_does_not_grow_without_end(fitter):
    """Cut off at the spot's edge, the whitening filter once left each molecule a negative sum."""
    small = Fitter.of(fitter.psf.resized(15), PHOTONS)
    for power in (10.0, 1e3, 1e5):
        for scale in (2.0, 5.0, 9.0):
            assert small.under(Haze((scale,), (power,))).spot.pattern.sum() > -0.005


def test_a_psf_40_px_wide_with_several_lobes_is_fitted():
    spot = np.pad(optical_psf(Optics())[::10, ::10], 8)
    lobes = spot + 0.8 * np.roll(spot, (9, 12), (0, 1)) + 0.6 * np.roll(spot, (-13, 5), (0, 1))
    fitter, rows = Fitter.of(Psf.rigid(lobes), PHOTONS), [(22.3, 20.6, 9000), (50.8, 48.1, 7000)]
    found = fitted(fitter, light_of(rows, fitter, shape=(75, 80))).molecules.positions
    np.testing.assert_allclose(found[np.argsort(found[:, 0])], np.array(rows)[:, :2], atol=0.12)

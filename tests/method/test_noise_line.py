"""The one fit of the gain, and both ways to it, on cameras whose gain is known."""

import numpy as np
import pytest

from napari_blind_decon.deconvolution.restore.noise import noise_of
from napari_blind_decon.model.photon_transfer import NoiseLine, Scatter, photon_transfer
from napari_blind_decon.model.sensor import Sensor, high_pass

LIGHT = np.linspace(0, 900, 20)


def test_the_line_is_unbiased_and_its_error_is_the_true_scatter():
    rng = np.random.default_rng(0)
    noisy = (40 + 2.5 * LIGHT) * (1 + np.hypot(0.03, 0.02) * rng.standard_normal((400, len(LIGHT))))
    constants, slopes, errors = np.transpose([NoiseLine.through(LIGHT, each, np.full(20, 0.03)) for each in noisy])
    assert (constants.mean(), slopes.mean()) == pytest.approx((40, 2.5), rel=0.01)
    assert errors.mean() == pytest.approx(slopes.std(), rel=0.12)


def test_noise_that_falls_with_the_light_gives_no_negative_gain():
    assert NoiseLine.through(LIGHT, 100 - 0.01 * LIGHT, np.full(20, 0.03)).slope == 0


@pytest.mark.parametrize("order", [2, 4, 8])
def test_the_high_pass_keeps_white_noise_and_drops_a_ramp(order):
    noise = 3 * np.random.default_rng(0).standard_normal((20, 91, 120))
    assert high_pass(noise + 50 * np.arange(120), order).std() == pytest.approx(3, rel=0.02)


def test_a_movie_and_a_picture_show_the_same_camera():
    gain, rng = 2.5, np.random.default_rng(0)
    y, x = np.indices((64, 75))
    photons = np.broadcast_to(30 + 600 * np.exp(-((y - 30) ** 2 + (x - 40) ** 2) / 300), (64, 64, 75))
    expected, counts = (gain * photons).astype(np.float32), (gain * rng.poisson(photons)).astype(np.float32)

    run = Scatter(expected, counts - expected, np.zeros(counts.shape, bool), Sensor(0, 1))
    level, variance, slope = photon_transfer([run], 15, 0.1)
    assert (variance, slope) == pytest.approx((gain * level, gain), rel=0.06)

    variance, slope, whiteness = noise_of(counts - np.float32(gain * 30), np.inf, 300)
    assert (variance, slope, whiteness) == pytest.approx((gain**2 * 30, gain, 1), rel=0.06)

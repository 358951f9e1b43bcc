"""The objective for signals that can't be negative."""

import numpy as np
import pytest

from napari_blind_decon.solvers.fourier import Fourier
from napari_blind_decon.solvers.skewness import Skewness

FOURIER = Fourier((9, 15, 21))
BLOCKS = np.array([0, 4]), np.array([0, 7]), np.array([0, 6, 13])


def problem(floor, blurred_by=0.0):
    """Sparse channels whose phase was turned by so much of the first of two odd patterns."""
    rng, (z, y, x) = np.random.default_rng(0), FOURIER.frequencies()
    phases = np.array(np.broadcast_arrays(30 * z * x**2, 20 * y**3 + 9 * x * z**2))
    sparse = (rng.random((2, *FOURIER.shape)) < 0.02) * rng.exponential(size=(2, *FOURIER.shape))
    spectra = FOURIER.forward(sparse - sparse.mean()) * np.exp(1j * blurred_by * phases[0])
    averaging = np.exp(-150 * (z**2 + y**2 + x**2))
    return Skewness(FOURIER, spectra, rng.random(FOURIER.shape), averaging, floor, BLOCKS), phases


def test_the_slopes_and_the_curvature_are_those_of_the_values():
    """The floor dwarfs the local energy, which an expansion holds as it is."""
    objective, phases = problem(1e6)
    nodes, shares = np.array([phases, -0.5 * phases]), np.linspace((1, 0), (0, 1), 9).T
    direction = np.array([0.6, -0.8])

    def at(step):
        change = np.array([0.3, 0.2]) + step * direction
        return objective.at(np.exp(-1j * np.tensordot(change, nodes, (0, 1))), nodes, shares)

    behind, here, ahead = map(at, (-0.02, 0, 0.02))
    slopes = (ahead.values - behind.values) / 0.04
    np.testing.assert_allclose(here.gradients @ direction, slopes, atol=0.01 * np.abs(slopes).max())
    bend = (2 * here.values - ahead.values - behind.values).sum() / 0.02**2
    assert direction @ here.curvature @ direction == pytest.approx(bend, rel=0.02, abs=0)


def test_it_is_greatest_where_the_phase_is_undone():
    objective, phases = problem(0.003, blurred_by=0.8)
    amounts = np.linspace(0, 1.6, 9)
    values = [objective.at(np.exp(-1j * a * phases[:1]), phases[None], np.ones((1, 9))).values.sum() for a in amounts]
    assert amounts[np.argmax(values)] == pytest.approx(0.8)

"""FISTA against an independent solution of a small problem."""

import numpy as np
from scipy import optimize, signal

from napari_blind_decon.solvers.fista import fista

PSF = np.array([[0.02, 0.05, 0.0], [0.1, 0.5, 0.2], [0.0, 0.03, 0.1]])


def test_it_finds_the_minimum_that_a_dense_solver_finds():
    rng = np.random.default_rng(0)
    shape, wide, weight = (7, 9), (9, 11), 0.3
    matrix = np.array([signal.convolve2d(e.reshape(wide), PSF, "valid").ravel() for e in np.eye(99)]).T
    frame = matrix @ (rng.uniform(5, 20, 99) * (rng.random(99) < 0.1)) + rng.normal(0, 0.2, 63)

    def cost(x):
        error = matrix @ x - frame
        return error @ error / 2 + weight * x.sum(), matrix.T @ error + weight

    best = optimize.minimize(
        cost, np.zeros(99), jac=True, bounds=[(0, None)] * 99, options={"ftol": 1e-15, "gtol": 1e-10}
    )
    found, residual = fista(frame.reshape(1, *shape), PSF, weight, 5000, tolerance=1e-10)
    np.testing.assert_allclose(found[0], best.x.reshape(wide)[1:-1, 1:-1], atol=1e-3)
    np.testing.assert_allclose(residual.ravel(), frame - matrix @ best.x, atol=1e-3)


def test_nothing_wraps_around():
    sources = np.zeros((12, 12), np.float32)
    sources[5, 11] = 100
    found, _ = fista(signal.convolve2d(sources, PSF, "same")[None].astype(np.float32), PSF, 0.1, 500)
    assert found.dtype == np.float32
    assert found[0, 5, 11] > 95
    assert not found[0, :, :6].any()


def test_a_frames_answer_does_not_depend_on_its_neighbours():
    frames = np.random.default_rng(1).exponential(1, (4, 10, 10)) ** 3
    together, alone = fista(frames, PSF, 0.5, 200)[0], fista(frames[2:3], PSF, 0.5, 200)[0]
    np.testing.assert_allclose(together[2], alone[0], atol=1e-9)

"""The objective, its gradient and its landscape, against independent calculations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from napari_blind_decon.progress import carry_on
from napari_blind_decon.solvers import sphere
from napari_blind_decon.solvers.descent import Perturbation, descend
from napari_blind_decon.solvers.msbd import whitened_problem

SHAPES = st.lists(st.integers(2, 7), min_size=1, max_size=3).map(tuple)


def random_problem(shape, dtype, seed, count=6):
    rng = np.random.default_rng(seed)
    y = np.array([sphere.random_point(shape, dtype, rng) for _ in range(count)])
    return y, whitened_problem(y, 0.2, carry_on), rng


@given(SHAPES, st.sampled_from([np.float64, np.complex128]), st.integers(0, 99))
def test_riemannian_gradient_matches_finite_differences(shape, dtype, seed):
    _, objective, rng = random_problem(shape, dtype, seed)
    point = sphere.random_point(shape, dtype, rng)
    direction = sphere.normalise(sphere.tangent(point, sphere.random_point(shape, dtype, rng)))
    ahead, behind = (objective(sphere.normalise(point + t * direction))[0] for t in (1e-6, -1e-6))
    gradient = sphere.tangent(point, objective(point)[1])
    assert sphere.inner(gradient, direction) == pytest.approx((ahead - behind) / 2e-6, rel=1e-4, abs=1e-7)
    assert sphere.inner(gradient, point) == pytest.approx(0, abs=1e-10)


def dense_operators(y, theta):
    """The matrices C_y R of the paper's problem (P1)."""
    circulants = [linalg.circulant(signal) for signal in y]
    gram = sum(c.conj().T @ c for c in circulants) / (theta * y.size)
    return [c @ linalg.inv(linalg.sqrtm(gram)) for c in circulants]


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("n", [8, 11])
def test_objective_and_gradient_match_dense_circulant_matrices(dtype, n):
    y, objective, rng = random_problem((n,), dtype, n)
    point = sphere.random_point((n,), dtype, rng)
    operators = dense_operators(y, 0.2)
    outputs = [a @ point for a in operators]
    value = -np.mean([np.sum(x.real**4 + x.imag**4) for x in outputs]) / 4
    gradient = -np.mean([a.conj().T @ (x.real**3 + 1j * x.imag**3) for a, x in zip(operators, outputs, strict=True)], 0)
    assert objective(point)[0] == pytest.approx(value)
    np.testing.assert_allclose(objective(point)[1], gradient, atol=1e-10)


def test_blocks_of_channels_add_up_to_the_whole():
    y, objective, rng = random_problem((64, 64), np.float64, 0, count=100)  # several blocks, on threads
    point = sphere.random_point((64, 64), np.float64, rng)
    assert objective(point)[0] == pytest.approx(-np.sum(objective.channels(point) ** 4) / (4 * len(y)))


@given(SHAPES, st.floats(0.01, 0.9), st.integers(0, 99))
def test_a_perturbation_has_its_radius_and_stays_on_the_sphere(shape, radius, seed):
    rng = np.random.default_rng(seed)
    point, direction = (sphere.random_point(shape, np.complex128, rng) for _ in range(2))
    moved = sphere.perturb(point, direction, radius)
    assert np.linalg.norm(moved) == pytest.approx(1)
    assert np.linalg.norm(sphere.tangent(point, moved)) == pytest.approx(radius)


class TestLandscape:
    """Channels with one spike each, and no blur: every one-spike filter solves it, and two equal spikes balance."""

    n = 12
    y = np.eye(n)
    objective = whitened_problem(y, 1 / n, carry_on)
    solution = np.eye(n)[3]
    saddle = (np.eye(n)[3] + np.eye(n)[7]) / math.sqrt(2)

    @staticmethod
    def curvatures(y, theta, point):
        """Eigenvalues of the Riemannian Hessian on the tangent space."""
        operators = dense_operators(y, theta)
        hessian = -3 * np.mean([a.T @ np.diag((a @ point) ** 2) @ a for a in operators], axis=0)
        gradient = -np.mean([a.T @ (a @ point) ** 3 for a in operators], axis=0)
        basis = linalg.null_space(point[None])
        return linalg.eigvalsh(basis.T @ (hessian - gradient @ point * np.eye(len(point))) @ basis)

    def test_the_solution_of_a_random_problem_is_a_local_minimum(self):
        rng = np.random.default_rng(0)
        x = rng.choice([-1.0, 0, 1], (400, self.n), p=[0.05, 0.9, 0.05])
        y = x @ linalg.circulant(rng.standard_normal(self.n)).T
        objective = whitened_problem(y, 0.1, carry_on)
        found = descend(objective, rng.standard_normal(self.n), step=0.1, iterations=3000, tolerance=1e-9)
        assert found.stopped == "converged"
        assert self.curvatures(y, 0.1, found.point).min() > 0.3

    def test_two_spikes_are_a_strict_saddle(self):
        assert np.linalg.norm(sphere.tangent(self.saddle, self.objective(self.saddle)[1])) < 1e-12
        curvatures = self.curvatures(self.y, 1 / self.n, self.saddle)
        assert curvatures[0] < -0.5 < 0 < curvatures[-1]
        assert self.curvatures(self.y, 1 / self.n, self.solution).min() > 0.5

    def test_plain_descent_stays_on_the_saddle_and_the_perturbed_one_leaves(self):
        options = {"step": 0.2, "iterations": 400, "tolerance": 1e-6, "rng": 0}
        plain = descend(self.objective, self.saddle, **options)
        kicked = descend(self.objective, self.saddle, perturbation=Perturbation(0.1, 0.05, 10), **options)
        np.testing.assert_allclose(plain.point, self.saddle, atol=1e-9)
        assert np.abs(kicked.point).max() > 0.99
        assert min(kicked.objective) == pytest.approx(2 * plain.objective[-1], rel=1e-3)

    def test_kicks_wait_for_the_interval_and_a_small_gradient(self):
        def first_kick(perturbation):
            run = descend(self.objective, self.saddle, step=0.01, iterations=20, perturbation=perturbation, rng=0)
            return next((t for t, norm in enumerate(run.gradient_norm) if norm > 1e-3), None)

        assert first_kick(Perturbation(0.1, 0.05, 5)) == 7  # kicked at t = 6, the first with t − 0 > 5
        assert first_kick(Perturbation(0.1, 0.0, 5)) is None

    def test_perturbed_descent_converges_once_a_kick_leads_nowhere_lower(self):
        kick = Perturbation(0.1, 0.05, 10)
        run = descend(self.objective, self.saddle, step=0.2, iterations=2000, tolerance=1e-6, perturbation=kick, rng=0)
        assert run.stopped == "converged"
        assert np.abs(run.point).max() > 0.9999

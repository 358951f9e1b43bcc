"""solve_msbd recovers known kernels and channels."""

import math

import numpy as np
import pytest
from scipy import signal

import napari_blind_decon as nbd
from benchmarks.paper import cross_relation
from benchmarks.paper.trials import bernoulli_rademacher, convolve


def problem(shape=(64,), count=200, theta=0.08, is_complex=False, seed=0):
    rng = np.random.default_rng(seed)
    x, kernel = bernoulli_rademacher((count, *shape), theta, rng), rng.standard_normal(shape)
    if is_complex:
        x, kernel = x * np.exp(2j * np.pi * rng.random(x.shape)), kernel + 1j * rng.standard_normal(shape)
    return convolve(x, kernel), kernel, x


def relative(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(64,), (7, 9), (3, 4, 5)])
def test_kernel_and_channels_are_recovered(shape, is_complex):
    y, kernel, x = problem(shape, is_complex=is_complex)
    solution = nbd.solve_msbd(y, theta=0.08, step=0.1, iterations=300, rng=0)
    assert nbd.filter_accuracy(solution, kernel) > 0.98
    assert nbd.kernel_accuracy(solution.kernel, kernel) > 0.98
    aligned_kernel, aligned_channels = nbd.align_to_truth(solution, kernel)
    assert relative(aligned_kernel, kernel) < 0.15
    assert relative(aligned_channels, x) < 0.15
    assert relative(convolve(solution.channels, solution.kernel), y) < 1e-8


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_precision_is_kept(dtype):
    solution = nbd.solve_msbd(problem()[0].astype(dtype), iterations=2, perturbation=nbd.Perturbation(0.1, 9, 0))
    assert solution.kernel.dtype == solution.channels.dtype == dtype


@pytest.mark.parametrize("start", ["random", "delta"])
def test_the_power_step_converges_in_a_few_iterations(start):
    y, kernel, _ = problem()
    solution = nbd.solve_msbd(y, 0.08, math.inf, 100, start=start, tolerance=1e-4)
    assert solution.stopped == "converged"
    assert len(solution.objective) == len(solution.gradient_norm) < 25
    assert nbd.filter_accuracy(solution, kernel) > 0.98


def test_the_objective_falls_and_a_given_start_continues_a_run():
    y = problem()[0]
    whole, first = (nbd.solve_msbd(y, 0.08, 0.1, steps, 3) for steps in (40, 25))
    rest = nbd.solve_msbd(y, 0.08, 0.1, 15, start=first.point)
    assert whole.stopped == "iterations"
    assert np.all(np.diff(whole.objective) < 0)
    np.testing.assert_allclose(first.objective + rest.objective, whole.objective)
    np.testing.assert_allclose(rest.kernel, whole.kernel)


def test_the_seed_decides_the_start():
    y = problem()[0]
    a, b, c = (nbd.solve_msbd(y, iterations=3, rng=seed).kernel for seed in (1, 1, 2))
    assert np.array_equal(a, b)
    assert relative(a, c) > 0.1


def test_an_unsolved_problem_scores_badly():
    y, kernel, _ = problem()
    solution = nbd.solve_msbd(y, iterations=0)
    assert nbd.filter_accuracy(solution, kernel) < 0.6
    assert nbd.kernel_accuracy(np.roll(-3 * kernel, 5), kernel) == pytest.approx(1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "spoil", [lambda y: y - y.mean(axis=1, keepdims=True), lambda y: y + np.roll(y, 1, 1), np.zeros_like]
)
def test_zeros_in_the_spectrum_are_an_error(spoil, dtype):
    with pytest.raises(nbd.InputError, match="spectrum is zero"):
        nbd.solve_msbd(spoil(problem()[0]).astype(dtype))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"y": np.ones(5)}, "shape"),
        ({"y": np.full((3, 4), np.nan)}, "NaN"),
        ({"y": np.full((3, 4), 1e30, np.float32)}, "too large"),
        ({"theta": 0}, "theta"),
        ({"step": -1}, "step"),
        ({"iterations": 2.5}, "iterations"),
        ({"start": "middle"}, "start"),
        ({"start": np.zeros(64)}, "start"),
        ({"perturbation": nbd.Perturbation(radius=2)}, "radius"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(nbd.InputError, match=words):
        nbd.solve_msbd(**{"y": problem()[0], **arguments})


def test_it_can_be_stopped():
    updates = []
    with pytest.raises(nbd.Cancelled):
        nbd.solve_msbd(problem()[0], on_progress=updates.append, should_stop=lambda: len(updates) > 3)
    assert len(updates) == 4


def test_the_benchmarks_cross_relation_matrix_is_the_sum_over_pairs():
    rng = np.random.default_rng(0)
    y, x = rng.standard_normal((3, 9)), rng.standard_normal((3, 4))
    pairs = sum(
        np.sum((signal.convolve(y[i], x[j]) - signal.convolve(y[j], x[i])) ** 2) for i, j in ((0, 1), (0, 2), (1, 2))
    )
    assert x.ravel() @ cross_relation.gram_matrix(y, 4) @ x.ravel() == pytest.approx(pairs)

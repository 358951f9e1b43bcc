"""One random instance of each of the paper's 1D experiments."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from napari_blind_decon import Perturbation, filter_accuracy, kernel_accuracy, solve_msbd

from . import cross_relation

CHECKPOINTS = (10, 20, 40, 80, 100)
PERTURBATIONS = {
    "MGD": None,
    **{f"PMGD {d}, {c}": Perturbation(d, c, 10) for d, c in ((0.04, 0.1), (0.08, 0.2), (0.2, 0.5), (0.4, 1))},
}
GOOD_FILTER, GOOD_KERNEL = 0.95, 0.7


def convolve(channels: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    mixed = fft.ifftn(fft.fftn(channels, axes=range(1, channels.ndim)) * fft.fftn(kernel), axes=range(1, channels.ndim))
    return mixed if np.iscomplexobj(kernel) else mixed.real


def bernoulli_rademacher(shape: tuple[int, ...], theta: float, rng: np.random.Generator) -> np.ndarray:
    return rng.choice([-1.0, 0.0, 1.0], shape, p=[theta / 2, 1 - theta, theta / 2])


def conditioned_kernel(n: int, kappa: float, rng: np.random.Generator) -> np.ndarray:
    """Gains uniform on [1, κ], and uniform phases."""
    phase = rng.uniform(0, 2 * np.pi, n // 2 + 1)
    phase[[0, -1]] = 0
    return fft.irfft(rng.uniform(1, kappa, len(phase)) * np.exp(1j * phase), n)


def success_rate(trial: Callable[[np.random.Generator], Any], cell: tuple[int, int], repeats: int) -> np.ndarray:
    return np.mean([trial(np.random.default_rng([*cell, repeat])) for repeat in range(repeats)], axis=0)


def perturbed(name: str, seed: int) -> list[bool]:
    """VI-A: success at each checkpoint. Every setting gets the same problems and starts."""
    rng = np.random.default_rng(seed)
    kernel = rng.standard_normal(128)
    y = convolve(bernoulli_rademacher((256, 128), 0.1, rng), kernel)
    runs = (solve_msbd(y, 0.1, 0.1, steps, seed + 1, perturbation=PERTURBATIONS[name]) for steps in CHECKPOINTS)
    return [filter_accuracy(run, kernel) > GOOD_FILTER for run in runs]


def synthetic(
    rng: np.random.Generator, channels: int, n: int = 256, theta: float = 0.1, kappa: float = 0, noise: float = 0
) -> bool:
    """VI-B. The noise's deviation is `noise` · √(nθ), for a kernel with the norm of a Gaussian one."""
    kernel = conditioned_kernel(n, kappa, rng) if kappa else rng.standard_normal(n)
    kernel *= n**0.5 / np.linalg.norm(kernel) if kappa else 1
    y = convolve(bernoulli_rademacher((channels, n), theta, rng), kernel)
    y += noise * (n * theta) ** 0.5 * rng.standard_normal(y.shape)
    return filter_accuracy(solve_msbd(y.astype(np.float32), theta, 0.1, 100, rng), kernel) > GOOD_FILTER


def jointly_sparse(rng: np.random.Generator, channels: int, s: int, n: int = 128) -> bool:
    """VI-D: complex Gaussian channels that share one support."""

    def gaussian(*shape: int) -> np.ndarray:
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5

    kernel, x = gaussian(n), np.zeros((channels, n), complex)
    x[:, rng.choice(n, s, replace=False)] = gaussian(channels, s)
    solution = solve_msbd(convolve(x, kernel).astype(np.complex64), s / n, 0.1, 100, rng)
    return kernel_accuracy(solution.kernel, kernel) > GOOD_KERNEL


def linear(
    rng: np.random.Generator, channels: int, s: int = 4, m: int = 64, n: int = 128, noise: float = 0
) -> list[bool]:
    """VI-E: MGD, the subspace method and its sparse variant, on one problem. `noise` is relative to the signal."""
    kernel, x = np.zeros(n), np.zeros((channels, n))
    kernel[: n - m + 1] = rng.standard_normal(n - m + 1)
    for channel in x:
        channel[rng.choice(m, s, replace=False)] = rng.standard_normal(s)
    y = convolve(x, kernel)
    y += noise * y.std() * rng.standard_normal(y.shape)
    estimates = [solve_msbd(y, s / n, 0.1, 100, rng).kernel, *cross_relation.kernels(y, m, s)]
    return [kernel_accuracy(estimate, kernel) > GOOD_KERNEL for estimate in estimates]

"""Multichannel sparse blind deconvolution, as Li and Bresler published it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..progress import Progress, Update
from . import sphere
from .descent import Perturbation, descend
from .fourier import Fourier
from .objective import QuarticObjective, mean_power


@dataclass(frozen=True)
class Solution:
    """The answer of `solve_msbd`, up to a sign (a phase for complex data), a scale and a circular shift.

    `objective` and `gradient_norm` hold L(h) and the Riemannian gradient's norm before each step.
    """

    kernel: np.ndarray  # f̂ = DFT⁻¹(1 / (R H))
    inverse_filter: np.ndarray  # R h, which takes a measurement to its channel
    point: np.ndarray  # h, which can start another run
    objective: tuple[float, ...]
    gradient_norm: tuple[float, ...]
    stopped: Literal["converged", "iterations"]
    _problem: QuarticObjective = field(repr=False)

    @cached_property
    def channels(self) -> np.ndarray:
        """x̂ᵢ = yᵢ ⊛ R h, with the shape of y."""
        return self._problem.channels(self.point)


def solve_msbd(
    y: ArrayLike,
    theta: float = 0.1,
    step: float = 0.1,
    iterations: int = 100,
    rng: np.random.Generator | int | None = 0,
    *,
    start: Literal["random", "delta"] | ArrayLike = "random",
    tolerance: float = 0.0,
    perturbation: Perturbation | None = None,
    on_progress: Callable[[Update], object] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> Solution:
    """Recover f and sparse xᵢ from their circular convolutions yᵢ = xᵢ ⊛ f.

    Args:
        y: (N, ...), real or complex, with one to three axes a channel. Double precision stays double, and all else
            is worked in single.
        theta: The share of non-zeros in a channel. It only scales the objective, and so the effect of `step`.
        step: The fixed step γ. `math.inf` is the power step.
        iterations: The most steps to take.
        rng: A seed or generator, for the random start and the kicks.
        start: "random", "delta" (the filter that changes nothing), or an array shaped like a channel.
        tolerance: Stop once the Riemannian gradient is under this share of the Euclidean one.
        perturbation: Makes the descent PMGD.
        on_progress: Called with each `Update`.
        should_stop: Polled from any thread. A true answer raises `Cancelled`.
    """
    signals = _checked_signals(y)
    _check_settings(theta, step, iterations, tolerance, perturbation)
    rng, progress = np.random.default_rng(rng), Progress(on_progress, should_stop)
    problem = whitened_problem(signals, theta, progress.check)
    progress.stage("Descending on the sphere", iterations)

    def report(h: np.ndarray, objective: tuple[float, ...]) -> None:
        progress.advance(psf=_kernel(problem, h) if on_progress else None, objective=objective)

    descent = descend(
        problem,
        _start(start, signals, rng),
        step=step,
        iterations=iterations,
        tolerance=tolerance,
        perturbation=perturbation,
        rng=rng,
        on_step=report,
    )
    h = descent.point
    inverse_filter = problem.fourier.inverse(problem.transfer(h))
    history = descent.objective, descent.gradient_norm, descent.stopped
    return Solution(_kernel(problem, h), inverse_filter, h, *history, problem)


def whitened_problem(signals: np.ndarray, theta: float, check: Callable[[], None]) -> QuarticObjective:
    """The objective with the paper's preconditioner, R = (meanᵢ |Yᵢ|² / (θn))^(−1/2)."""
    fourier = Fourier(signals.shape[1:], real=not np.iscomplexobj(signals))
    spectra = fourier.forward(signals)
    with np.errstate(over="ignore"):
        power = mean_power(spectra)
    if not np.isfinite(power).all():
        raise InputError("The values are too large to square. Scale them down, or give them as float64.")
    silent = power <= power.max() * (0.1 * np.finfo(power.dtype).eps) ** 2 + np.finfo(power.dtype).tiny
    silent |= power <= np.median(power) * (30 * np.finfo(power.dtype).eps) ** 2
    if silent.any():
        raise InputError(
            f"The data's spectrum is zero at {np.count_nonzero(silent)} of {silent.size} frequencies, so the kernel "
            "has no inverse, which the paper's algorithm needs. Don't subtract each channel's mean; "
            "for a microscope's movie, use the camera method."
        )
    return QuarticObjective(fourier, spectra, (power / (theta * signals[0].size)) ** -0.5, check)


def _kernel(problem: QuarticObjective, h: np.ndarray) -> np.ndarray:
    transfer = problem.fourier.forward(h)
    least = np.finfo(h.dtype).eps * np.abs(transfer).max()  # an unconverged h may have zeros of its own
    return problem.fourier.inverse(1 / (problem.whitening * np.where(np.abs(transfer) < least, least, transfer)))


def _checked_signals(y: ArrayLike) -> np.ndarray:
    signals = np.asarray(y)
    if signals.dtype.kind not in "buifc" or not 2 <= signals.ndim <= 4 or not signals.size or signals[0].size < 2:
        raise InputError(
            f"y must be numbers of shape (N, ...), with one to three axes a channel, but it is {signals.dtype} "
            f"of shape {signals.shape}. Stack the channels along a first axis."
        )
    if not np.isfinite(signals).all():
        raise InputError("y holds NaN or infinite values. Leave out those channels, or fill the gaps.")
    if signals.dtype in (np.float64, np.complex128):
        return signals
    return signals.astype(np.complex64 if signals.dtype.kind == "c" else np.float32, copy=False)


def _check_settings(theta: float, step: float, iterations: int, tolerance: float, kick: Perturbation | None) -> None:
    for holds, name, value, need in (
        (0 < theta <= 1, "theta", theta, "over 0 and at most 1"),
        (step > 0, "step", step, "positive, or math.inf for the power step"),
        (
            isinstance(iterations, int | np.integer) and iterations >= 0,
            "iterations",
            iterations,
            "0 or more, and whole",
        ),
        (0 <= tolerance < math.inf, "tolerance", tolerance, "0 or more"),
        (kick is None or 0 <= kick.radius < 1, "perturbation", kick, "of a radius from 0 to under 1"),
    ):
        if not holds:
            raise InputError(f"{name} is {value!r}, but it must be {need}.")


def _start(start: str | ArrayLike, signals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shape = signals.shape[1:]
    if isinstance(start, str):
        if start not in ("random", "delta"):
            raise InputError(f"start is {start!r}, but it must be 'random', 'delta' or an array of shape {shape}.")
        return (
            sphere.random_point(shape, signals.dtype, rng) if start == "random" else sphere.delta(shape, signals.dtype)
        )
    point = np.asarray(start)
    fits = point.shape == shape and np.can_cast(point.dtype, signals.dtype, "same_kind")
    if not (fits and np.isfinite(point).all() and point.any()):
        raise InputError(f"A given start must be finite, not all zero, of shape {shape}, and real where y is.")
    return point.astype(signals.dtype)

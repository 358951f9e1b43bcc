"""Manifold gradient descent on the sphere, plain (MGD) or perturbed (PMGD)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from . import sphere

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Perturbation:
    """The paper's Algorithm 1, which kicks the iterate off saddle points.

    Args:
        radius: The length of a kick, on the unit sphere.
        tolerance: Kick when the Riemannian gradient's norm is under this.
        interval: Wait for more than this many steps between kicks.
    """

    radius: float = 0.04
    tolerance: float = 0.1
    interval: int = 10


@dataclass(frozen=True)
class Descent:
    """Where a descent ended and why, with the objective and the Riemannian gradient's norm before each step."""

    point: np.ndarray
    objective: tuple[float, ...]
    gradient_norm: tuple[float, ...]
    stopped: Literal["converged", "iterations"]


def descend(
    objective: Objective,
    start: np.ndarray,
    *,
    step: float,
    iterations: int,
    tolerance: float = 0.0,
    support: np.ndarray | None = None,
    perturbation: Perturbation | None = None,
    rng: np.random.Generator | int | None = None,
    on_step: Callable[[np.ndarray, tuple[float, ...]], None] | None = None,
) -> Descent:
    """Minimise `objective` on the unit sphere by h ← normalise(h − step · Riemannian gradient).

    An infinite `step` is the power step, h ← normalise(−gradient). The descent has converged when the
    Riemannian gradient is under `tolerance` times the Euclidean one, which no scaling of the data changes.
    With `perturbation`, such a point may be a saddle, so kicks go on until one has led nowhere lower.
    `support` is a mask outside which h stays zero. `on_step` gets each new h and the objective so far.
    """
    rng = np.random.default_rng(rng)
    mask = True if support is None else support
    point = sphere.normalise(start * mask)
    values: list[float] = []
    norms: list[float] = []
    kicked_at, kicked_from = 0, math.inf

    def evaluate() -> tuple[float, np.ndarray, float]:
        value, gradient = objective(point)
        gradient = gradient * mask
        return value, gradient, float(np.linalg.norm(sphere.tangent(point, gradient)))

    for t in range(iterations):
        value, gradient, norm = evaluate()
        values.append(value)
        norms.append(norm)
        settled = norm < tolerance * np.linalg.norm(gradient)
        if perturbation and perturbation.radius and norm < perturbation.tolerance:
            settled, due = False, t - kicked_at > perturbation.interval
            if due and tolerance and value > kicked_from - tolerance * abs(value):
                perturbation = None
            elif due:
                direction = sphere.random_point(point.shape, point.dtype, rng) * mask
                point = sphere.perturb(point, direction, perturbation.radius)
                kicked_at, kicked_from = t, value
                gradient = evaluate()[1]
        point = _advance(point, gradient, step)
        if on_step is not None:
            on_step(point, tuple(values))
        if settled:
            return Descent(point, tuple(values), tuple(norms), "converged")
    return Descent(point, tuple(values), tuple(norms), "iterations")


def _advance(point: np.ndarray, gradient: np.ndarray, step: float) -> np.ndarray:
    if math.isinf(step):
        return sphere.normalise(-gradient) if gradient.any() else point
    return sphere.normalise(point - step * sphere.tangent(point, gradient))

"""The unit sphere of real or complex arrays of any shape."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """Re⟨a, b⟩, which treats a complex array as a real one of twice the size."""
    return float(np.vdot(a, b).real)


def normalise(vector: np.ndarray) -> np.ndarray:
    """The nearest point of the sphere."""
    return vector / np.linalg.norm(vector)


def tangent(point: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The part of `vector` that is tangent to the sphere at `point`."""
    return vector - inner(point, vector) * point


def random_point(shape: tuple[int, ...], dtype: DTypeLike, rng: np.random.Generator) -> np.ndarray:
    """A point drawn uniformly from the sphere."""
    vector: np.ndarray = rng.standard_normal(shape)
    if np.issubdtype(dtype, np.complexfloating):
        vector = vector + 1j * rng.standard_normal(shape)
    return normalise(vector).astype(dtype)


def delta(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """The filter that changes nothing."""
    point = np.zeros(shape, dtype)
    point.flat[0] = 1
    return point


def perturb(point: np.ndarray, direction: np.ndarray, radius: float) -> np.ndarray:
    """Move a tangent distance `radius` towards `direction`, staying on the sphere."""
    return (1 - radius**2) ** 0.5 * point + radius * normalise(tangent(point, direction))

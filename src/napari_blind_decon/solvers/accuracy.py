"""Judging a solution of `solve_msbd` against a known kernel."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..errors import InputError
from .msbd import Solution


def filter_accuracy(solution: Solution, kernel: ArrayLike) -> float:
    """‖f ⊛ R h‖∞ / ‖f ⊛ R h‖₂, which is 1 where the filter undoes the true kernel. The paper asks for over 0.95.

    Args:
        solution: What `solve_msbd` returned.
        kernel: The true kernel, shaped like a channel.
    """
    return _peakedness(fft.ifftn(_spectrum(kernel, solution.kernel) * fft.fftn(solution.inverse_filter)))


def kernel_accuracy(estimate: ArrayLike, kernel: ArrayLike) -> float:
    """The same ratio for DFT⁻¹(F / F̂), which needs only an estimated kernel. The paper asks for over 0.7.

    Args:
        estimate: The estimated kernel.
        kernel: The true kernel, shaped like a channel.
    """
    estimate = np.asarray(estimate)
    truth, spectrum = _spectrum(kernel, estimate), fft.fftn(estimate)
    return _peakedness(fft.ifftn(truth / spectrum)) if spectrum.all() else 0.0


def align_to_truth(solution: Solution, kernel: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The solution's kernel and channels, with the shift, sign and scale that bring it nearest the true kernel.

    Args:
        solution: What `solve_msbd` returned.
        kernel: The true kernel, shaped like a channel.
    """
    match = fft.ifftn(_spectrum(kernel, solution.kernel) * fft.fftn(solution.kernel).conj())
    shift = np.unravel_index(np.abs(match).argmax(), match.shape)
    scale = match[shift] / np.linalg.norm(solution.kernel) ** 2
    scale = scale if np.iscomplexobj(solution.kernel) else scale.real
    axes = tuple(range(-len(shift), 0))
    return np.roll(solution.kernel, shift, axes) * scale, np.roll(solution.channels, np.negative(shift), axes) / scale


def _spectrum(kernel: ArrayLike, estimate: np.ndarray) -> np.ndarray:
    if np.shape(kernel) != estimate.shape:
        raise InputError(
            f"The true kernel is {np.shape(kernel)}, but the estimate is {estimate.shape}. Pad it with zeros."
        )
    return fft.fftn(np.asarray(kernel))


def _peakedness(signal: np.ndarray) -> float:
    return float(np.abs(signal).max() / np.linalg.norm(signal))

"""Section VI-E's rivals. They know the channels' length m, and use yᵢ ∗ xⱼ = yⱼ ∗ xᵢ."""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg

POWER_STEPS = 100


def gram_matrix(y: np.ndarray, m: int) -> np.ndarray:
    """Q, with xᵀQx = Σ over pairs of ‖yᵢ ∗ xⱼ − yⱼ ∗ xᵢ‖², for the channels x laid end to end."""
    count, n = y.shape
    spectra = fft.rfft(y, n + m)
    correlations = fft.irfft(spectra[:, None] * spectra.conj(), n + m)  # [i, j, lag] = Σ yᵢ(t + lag) yⱼ(t)
    blocks = correlations[:, :, np.subtract.outer(np.arange(m), np.arange(m))]
    own = np.kron(np.eye(count), np.trace(blocks))
    return own - blocks.transpose(0, 2, 1, 3).reshape(count * m, count * m)


def kernels(y: np.ndarray, m: int, s: int) -> tuple[np.ndarray, np.ndarray]:
    """The kernel from Q's null vector, and from a null vector with s entries a channel by truncated power iteration."""
    gram = gram_matrix(y, m)
    null = linalg.eigh(gram, subset_by_index=(0, 0))[1].reshape(len(y), m)
    # No eigenvalue exceeds the channels' greatest total power at one frequency.
    ceiling, sparse = (np.abs(fft.rfft(y, 4 * y.shape[1])) ** 2).sum(axis=0).max(), null
    for _ in range(POWER_STEPS):
        sparse = ceiling * sparse - (gram @ sparse.ravel()).reshape(sparse.shape)
        np.put_along_axis(sparse, np.argsort(np.abs(sparse))[:, :-s], 0, axis=1)
        sparse /= np.linalg.norm(sparse)
    return _kernel(y, null), _kernel(y, sparse)


def _kernel(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The least-squares kernel for given channels."""
    channels = fft.rfft(x, y.shape[1])
    return fft.irfft((channels.conj() * fft.rfft(y)).sum(axis=0) / (np.abs(channels) ** 2).sum(axis=0), y.shape[1])

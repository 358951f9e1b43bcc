"""Non-negative ℓ₁ deconvolution with a known PSF, by Beck and Teboulle's FISTA."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ..progress import carry_on
from .fourier import Fourier

TOLERANCE = 1e-3


def fista(
    frames: np.ndarray,
    psf: np.ndarray,
    weight: float,
    iterations: int,
    tolerance: float = TOLERANCE,
    check: Callable[[], None] = carry_on,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise ½‖psf ∗ x − y‖² + weight · Σx over x ≥ 0 for each frame y. Returns x and the residual y − psf ∗ x.

    The convolution is linear: x reaches as far beyond the frame as the odd-sized PSF does, and only the frame's
    own pixels are compared and returned. A frame stops once a step changes it by under `tolerance` of its norm,
    so its answer doesn't depend on the frames beside it.
    """
    height, width = frames.shape[1:]
    rows, columns = psf.shape[0] // 2, psf.shape[1] // 2
    fourier = Fourier(tuple(fft.next_fast_len(n, real=True) for n in (height + 2 * rows, width + 2 * columns)))
    transfer = fourier.forward(psf.astype(frames.dtype)) * fourier.shift((-rows, -columns))
    transfer = transfer.astype(np.result_type(frames.dtype, np.complex64))
    rate = 1 / float(np.abs(transfer).max()) ** 2
    adjoint = rate * transfer.conj()

    def residual(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return y - fourier.inverse(fourier.forward(x) * transfer)[:, :height, :width]

    answer = np.zeros((len(frames), *fourier.shape), frames.dtype)
    active, x, ahead, pace = np.arange(len(frames)), answer.copy(), answer.copy(), 1.0
    for _ in range(iterations):
        check()
        ahead += fourier.inverse(fourier.forward(residual(ahead, frames[active])) * adjoint)
        new = np.maximum(ahead - rate * weight, 0)
        change, next_pace = new - x, (1 + math.sqrt(1 + 4 * pace**2)) / 2
        x, ahead, pace = new, new + (pace - 1) / next_pace * change, next_pace
        moving = np.einsum("tyx,tyx->t", change, change) > tolerance**2 * np.einsum("tyx,tyx->t", x, x)
        if not moving.all():
            answer[active] = x
            active, x, ahead = active[moving], x[moving], ahead[moving]
            if not len(active):
                break
    answer[active] = x
    return answer[:, :height, :width], residual(answer, frames)

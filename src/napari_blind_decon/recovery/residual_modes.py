"""The way in which the molecules' residuals differ most, which is the next thing for the PSF to learn."""

from __future__ import annotations

import numpy as np
from scipy import special

from .rounds import ClipFit, Round

ORDER = 6  # of the Gauss–Hermite functions that describe a residual; enough for a ring or a lobe
SCALE = 1.25  # their width, in σ of the spot
_KEPT = np.add.outer(range(ORDER + 1), range(ORDER + 1)) <= ORDER


def residual_scores(fitted: Round) -> np.ndarray:
    """How much of the residuals' first principal component each molecule shows, for its brightness."""
    width = SCALE * fitted.fitter.spot.sigma
    coefficients = np.vstack([_coefficients(clip, width) for clip in fitted.clips])
    # Merged neighbours leave large residuals of every form, and must not choose the component.
    sizes = np.linalg.norm(coefficients, axis=1, keepdims=True)
    coefficients /= np.maximum(sizes / np.quantile(sizes, 0.8), 1)
    scores = coefficients @ np.linalg.eigh(np.cov(coefficients.T))[1][:, -1]
    snr = fitted.details["snr"]
    return scores * snr / (snr**2 + np.median(snr) ** 2 / 4)


def _coefficients(clip: ClipFit, width: float) -> np.ndarray:
    """Of each molecule's residual in units of the noise, on functions centred on the molecule."""
    reach = int(np.ceil(4 * width))
    molecules, steps, orders = clip.fit.molecules, np.arange(-reach, reach + 1), np.arange(ORDER + 1)[:, None]
    frame, row, column = clip.fit.pixels()
    scaled = np.pad(clip.residual * np.sqrt(clip.weight), ((0, 0), (reach, reach), (reach, reach)))
    patches = np.lib.stride_tricks.sliding_window_view(scaled, (len(steps),) * 2, (1, 2))[frame, row, column]
    norms = np.sqrt(2.0**orders * special.factorial(orders) * np.pi**0.5 * width)
    down, across = (
        special.eval_hermite(orders, u) * np.exp(-(u**2) / 2) / norms
        for u in ((np.array([row, column]) - molecules.positions.T)[..., None, None] + steps) / width
    )
    return (down @ patches @ across.swapaxes(1, 2))[:, _KEPT]

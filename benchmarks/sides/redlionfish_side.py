"""Runs in the environment that has RedLionfish, and knows nothing of this package."""

import time

import numpy as np
from RedLionfishDeconv import doRLDeconvolutionFromNpArrays


def deconvolve(stack: str, psf: str, steps: int) -> tuple[bytes, float]:
    """As bytes, since the two sides' NumPy may differ."""
    data, spot, start = np.load(stack), np.load(psf), time.perf_counter()
    image = doRLDeconvolutionFromNpArrays(data, spot, niter=steps, method="cpu")
    return image.astype(np.float32).tobytes(), time.perf_counter() - start

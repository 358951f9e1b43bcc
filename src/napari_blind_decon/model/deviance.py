"""What one pixel adds to −2 log L. The same lines serve NumPy's arrays and the compiled fitter's vectors."""

from __future__ import annotations

import math
from typing import Any

from ..compiled import inner

IGNORED = math.inf  # the variance of a pixel that says nothing


@inner
def variance_between(error: Any, variance: Any, third_slope: Any) -> Any:
    """Return the variance two thirds of the way from that at a pixel's counts to the model's, `error` below them.

    The squared error over this is Poisson's deviance up to the third order, with read noise and with no logarithm.
    """
    return variance - (third_slope + third_slope) * error


@inner
def weight_of(error: Any, inverse: Any, third_slope: Any) -> Any:
    """Return a pixel's weight, from the `inverse` of `variance_between`.

    The deviance's slope by the error is twice the error times this.
    """
    return inverse + third_slope * error * inverse * inverse

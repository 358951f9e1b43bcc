"""Compiled measure of how the light at a molecule differs in width from the PSF, as seen in the residual."""

from __future__ import annotations

import math

import numpy as np

from ..compiled import inner, shared
from .imaging import profile
from .lanes import LANES, load, same, store
from .patch import deviance, products
from .spot import COUNTS, Spot, X, Y
from .workspace import BASIS, TARGET, WEIGHT, Workspace, gather, padded

# Past the molecule's own planes come its image again, and that image's second derivatives.
IMAGE, YY, XX, XY = 4, 5, 6, 7


@inner
def _beyond_brightness(gram: np.ndarray, plane: int, term: int) -> float:
    """Return the product of a plane with a term. What a change of brightness can mimic is no evidence."""
    mimicked = gram[plane, IMAGE] * gram[BASIS + IMAGE, term] / (gram[BASIS + IMAGE, IMAGE] + 1e-30)
    return gram[plane, term] - mimicked


@inner
def along(gram: np.ndarray, yy: float, xx: float, xy: float) -> tuple[float, float]:
    """Return the SNR of this blend of second derivatives in the residual, and the second moment that it stands for."""
    shares, excess, norm = (yy, xx, xy), 0.0, 0.0
    for a in range(3):
        excess += shares[a] * _beyond_brightness(gram, TARGET, YY + a)
        for b in range(3):
            norm += shares[a] * shares[b] * _beyond_brightness(gram, BASIS + YY + a, YY + b)
    norm = max(norm, 1e-30)
    return excess / math.sqrt(norm), 2 * excess / norm


@shared
def curvature(work: Workspace, spot: Spot, molecule: np.ndarray) -> tuple[float, float, float]:
    """Return the SNR of the excess width along the direction where it is greatest, that angle, and the excess.

    The excess is a second moment, in counts·px². `along` then gives any other direction's.
    """
    core, planes, gram = spot.core, work.planes, work.gram
    top, left = math.floor(molecule[Y] + 0.5) + core[0] - 1, math.floor(molecule[X] + 0.5) + core[2] - 1
    height, width = core[1] - core[0] + 3, core[3] - core[2] + 3
    box, stride = (top, left, height, width), padded(width)
    gather(work, box)
    deviance(work, TARGET, box)
    profile(work, spot, molecule, 0, box)
    area, two = height * stride, same(2)
    for v in range(1, height - 1):
        planes[WEIGHT * area + v * stride] = planes[WEIGHT * area + v * stride + width - 1] = 0
    for p in range(stride, area - stride, LANES):
        q, r = (BASIS + COUNTS) * area + p, (BASIS + Y) * area + p
        image, p = load(planes, q), p + BASIS * area
        store(planes, IMAGE * area + p, image)
        store(planes, YY * area + p, load(planes, q - stride) + load(planes, q + stride) - two * image)
        store(planes, XX * area + p, load(planes, q - 1) + load(planes, q + 1) - two * image)
        store(planes, XY * area + p, same(0.5) * (load(planes, r - 1) - load(planes, r + 1)))
    for plane in (TARGET, BASIS + IMAGE, BASIS + XX):
        products(planes, box, (1, height - 1, 0, width), plane, IMAGE, gram)
    elongation = _beyond_brightness(gram, TARGET, YY) - _beyond_brightness(gram, TARGET, XX)
    angle = 0.5 * math.atan2(2 * _beyond_brightness(gram, TARGET, XY), elongation)
    cos, sin = math.cos(angle), math.sin(angle)
    excess, moment = along(gram, cos * cos, sin * sin, 2 * cos * sin)
    return excess, angle, moment

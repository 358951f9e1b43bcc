"""Finding the beads in a picture that registers two views."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...fitting.fit import Fitter
from ...fitting.lone_spots import lone_sources

LONE_REACH = 4.0  # σ
LONE_SHARE = 1 / 1.15  # of the light within that reach, which must be the bead's own


def bead_centres(picture: np.ndarray, fitter: Fitter) -> np.ndarray:
    """Return the beads' (y, x), brightest first, without those that have a neighbour of any weight.

    A map needs exact places, so two spots that lie close are never taken for one bead, as they are in a still image.
    """
    fitter = replace(fitter, likelihood=replace(fitter.likelihood, mismatch=0.3))
    light = picture - ndimage.median_filter(picture, 15)
    variance = fitter.likelihood.sensor.variance_at(picture - light) + (0.03 * light.max()) ** 2
    found = fitter.fit(light[None], variance[None].astype(np.float32)).molecules
    found = found[np.argsort(-found.counts)]
    _, is_centre = lone_sources(found, LONE_REACH * fitter.spot.sigma, LONE_SHARE)
    return found.positions[is_centre]

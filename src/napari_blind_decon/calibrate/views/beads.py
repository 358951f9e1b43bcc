"""Finding the beads in a picture that registers two views."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage, spatial

from ...fitting.fit import Fitter


def bead_centres(picture: np.ndarray, fitter: Fitter) -> np.ndarray:
    """Return the beads' (y, x), brightest first, without those that have a neighbour of any weight."""
    fitter = replace(fitter, likelihood=replace(fitter.likelihood, mismatch=0.3))
    light = picture - ndimage.median_filter(picture, 15)
    variance = fitter.likelihood.sensor.variance_at(picture - light) + (0.03 * light.max()) ** 2
    found = fitter.fit(light[None], variance[None].astype(np.float32)).molecules
    found = found[np.argsort(-found.counts)]
    near = spatial.KDTree(found.positions).query_ball_point(found.positions, 4 * fitter.spot.sigma)
    return found.positions[
        [found.counts[own].sum() < 1.15 * light for own, light in zip(near, found.counts, strict=True)]
    ]

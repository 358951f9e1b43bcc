"""The parts of a blink's error that its fit can't know of.

A neighbour that lies too close to be told apart draws the blink towards it, by up to a few of the fit's own standard
errors. So the variance grows with the chance of such a neighbour, which other times at the same place show.

A lopsided spot's core moves sideways as it blurs. The movie shows each depth's image, but not where its molecule is, so
only the pupil's model says how far.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..spot import Spot
from ..still_image import SHORTEST_STRETCH
from .blink import Blinks
from .neighbours import BlinkIndex

LEAST_DARK = 0.2  # of a clip's frames count as dark for any blink, since some around the clip do
# These were set on simulations, so that the median error is the stated one.
HIDDEN = 0.5  # share of the variance that is added for each neighbour which is expected within about σ
FOUND = 0.7  # and for one that was found at the same place, since where each of the two ends is unsure as well
PSF_ERROR = 0.006  # σ, by which even a good PSF misplaces a molecule in all of its frames alike
SIDEWAYS = 1.2  # times the way from a spot's core to its centroid, by which one of twice the area is misplaced


def dark_share(blinks: Blinks, frames: int) -> np.ndarray:
    """Return the share of the frames that show the still image without each blink."""
    return np.maximum(1 - blinks.lengths / max(frames, SHORTEST_STRETCH), LEAST_DARK)


def with_true_variances(blinks: Blinks, widths: np.ndarray, spot: Spot, shape: tuple[int, ...]) -> Blinks:
    """Return the blinks with all that is known of their errors, from their σ and their frames' (N, Y, X) `shape`."""
    if not len(blinks):
        return blinks
    pixels = tuple(np.clip(blinks.positions.round().astype(int), 0, np.array(shape[1:]) - 1).T)
    births = np.zeros(shape[1:])
    np.add.at(births, pixels, 1)
    others = np.maximum(2 * np.pi * spot.sigma**2 * ndimage.gaussian_filter(births, spot.sigma)[pixels] - 1, 0)
    expected = others * (blinks.lengths + blinks.lengths.mean() - 1) / shape[0]
    near, overlaps = BlinkIndex(blinks, spot).near(blinks.positions, blinks.first, blinks.end, 2)
    overlap = np.max(overlaps * (near != np.arange(len(blinks))[:, None]), axis=1)
    variances = blinks.variances * ((1 + HIDDEN * expected + FOUND * overlap) / dark_share(blinks, shape[0]))[:, None]
    light, changes = np.maximum(spot.pattern, 0), np.clip((widths / np.median(widths, axis=0)) ** 2 - 1, -1, 1)
    lopsidedness = np.subtract(ndimage.center_of_mass(light), ndimage.center_of_mass(light**3))
    blurring = np.abs(changes).min(axis=1) * (changes.prod(axis=1) > 0)  # a lens narrows one axis as the other widens
    variances[:, :2] += (PSF_ERROR * spot.sigma) ** 2 + (SIDEWAYS * np.outer(blurring, lopsidedness)) ** 2
    return replace(blinks, variances=variances)

"""Finding the frame at which a blink's earlier and later sightings disagree most."""

from __future__ import annotations

import numpy as np

from .blink import LEVEL, PRECISION, Blinks, Prior, best_of


def best_cuts(
    blinks: Blinks, pulls: np.ndarray, information: np.ndarray, prior: Prior, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sightings before which a cut gains most, and the step that each of its two parts would take.

    Args:
        blinks: Each gets one cut at most.
        pulls: Half the fall in χ² by each parameter, for each sighting.
        information: Half its curvature.
        prior: Holds the shapes.
        least: The fall in χ² that a cut must promise.
    """
    owners, each = blinks.owners, np.array([pulls, information])
    each[0, :, LEVEL] = 0
    early = np.cumsum(each, axis=1) - each
    early -= early[:, blinks.starts[owners]]
    whole = np.array([blinks.summed(part)[owners] for part in each])
    pulls, information = np.stack([early, whole - early, whole], axis=1)
    steps = pulls / (information + prior.columns[PRECISION] + 1e-3)
    gains = np.einsum("p,pnk,pnk->n", [1, 1, -1], steps, pulls)
    gains[blinks.starts] = 0
    promising = np.flatnonzero(gains > least)
    best = promising[best_of(owners[promising], gains[promising])]
    return best, steps[:2, best]

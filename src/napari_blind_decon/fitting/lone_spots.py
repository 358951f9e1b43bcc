"""Telling which of the spots that were fitted to one image stand alone, as a fiducial bead does."""

from __future__ import annotations

import numpy as np
from scipy import spatial

from .fit import Molecules


def lone_sources(
    spots: Molecules, reach: float, least_share: float, own_reach: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the spots that belong to a lone source, and a mask of the one spot that stands for each.

    Args:
        spots: The fit of one image.
        reach: The distance in px within which other light counts against a source.
        least_share: The share of all light within `reach` that must be the source's own.
        own_reach: The distance in px within which spots are parts of one source, of which the brightest stands for it.
    """
    tree = spatial.KDTree(spots.positions)
    parts = tree.query_ball_point(spots.positions, own_reach)
    own = np.array([spots.counts[near].sum() for near in parts])
    around = np.array([spots.counts[near].sum() for near in tree.query_ball_point(spots.positions, reach)])
    is_lone = own > least_share * around
    is_brightest = spots.counts == [spots.counts[near].max() for near in parts]
    return is_lone, is_lone & is_brightest

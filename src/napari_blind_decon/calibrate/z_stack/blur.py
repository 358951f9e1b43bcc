"""A general blur, from how a stack's power falls with the frequency."""

from __future__ import annotations

import numpy as np

from .tiles import RINGS, Tiles
from .torus import Torus

USED = range(4, 16)  # rings
SHARE, MOST = 0.15, 0.06**2  # of the finest structures' variance, and in (λ / NA)²


def blur_of(tiles: Tiles, torus: Torus) -> float:
    """Return the blur's variance, in (λ / NA)².

    The power falls by the blur and by the size of the finest structures together, and no picture can tell them apart.
    Too much blur does far more harm than too little. So it gets a small share, and no more than optics usually have.
    """
    rings = tiles.held(USED)
    rings = rings[tiles.power[:, rings].mean(axis=0) > 1.2 * tiles.noise]
    if len(rings) < 3:
        return 0.0
    lateral = 2 * rings / RINGS
    passed = np.sum(torus.transfer(lateral) ** 2, axis=0) * Tiles.high_pass(lateral) ** 2
    as_of_fibres = (tiles.power[:, rings].mean(axis=0) - tiles.noise) / passed * lateral
    variance = SHARE * max(-np.polyfit(lateral**2, np.log(as_of_fibres), 1)[0] / (4 * np.pi**2), 0)
    return float(variance * MOST / (variance + MOST))

"""Telling whether molecules move while they are lit, by themselves or with the drift.

A fit of blinks that keep their places follows such a molecule with a relay: where one blink ends, another that is as
bright begins close by. Molecules blink independently, so otherwise that is as rare as it is between distant frames.
"""

from __future__ import annotations

import numpy as np

from ..spot import Spot
from .blink import Blinks
from .neighbours import BlinkIndex

CLOSE = 0.5  # the overlap of two blinks in a relay
ALIKE = 0.3  # the most that the logarithms of their levels differ by
CROWDING = 2.0  # times as many as chance gives were seen in real crowds that keep still, where neighbours stay merged
MOST_RELAYS = 0.02  # for each sighting, beyond that. About a third of them would leave a double in the table
LAG = 0.5  # of the frames
SAMPLE = 5000  # blinks
FEWEST_FRAMES = 24  # in fewer, no frame is so distant that a molecule has surely gone dark


def are_alike(blinks: Blinks, some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return whether each of some blinks is about as bright as another."""
    return np.abs(np.log(blinks.levels[some] / blinks.levels[others])) < ALIKE


def are_moving(blinks: Blinks, spot: Spot, frames: int) -> bool:
    """Return whether these blinks, of so many frames, hand over to each other more often than chance explains."""
    if len(blinks) > SAMPLE:  # a strip of the field will do
        blinks = blinks[np.argsort(blinks.positions[:, 0], kind="stable")[len(blinks) // 2 - SAMPLE // 2 :][:SAMPLE]]
    ending = np.flatnonzero(blinks.end < frames)
    births = BlinkIndex(Blinks.unfitted(blinks.parameters, blinks.first, blinks.first + 1), spot)

    def successors(lag: float) -> np.ndarray:
        first = (blinks.end[ending] - 1 + round(lag * frames)) % max(frames - 1, 1)
        near, overlaps = births.near(blinks.positions[ending], first, first + 2, 4)
        row, column = np.nonzero((overlaps > CLOSE) & (near != ending[:, None]))
        return near[row, column][are_alike(blinks, ending[row], near[row, column])]

    seen = successors(0)
    # Blinks that take over from another are no new molecules, and would raise the chance where molecules move.
    chance = np.isin(successors(LAG), seen, invert=True).sum() if frames >= FEWEST_FRAMES else 0
    return bool(len(seen) - (len(seen) + chance) ** 0.5 - CROWDING * chance > MOST_RELAYS * len(blinks.counts))

"""The lamp's flicker between a stack's planes. Defocus keeps all light, so a plane's mean can only change smoothly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import signal

WINDOW = 9  # planes


@dataclass(frozen=True, eq=False)
class Flicker:
    """A plane's counts become steady as `gains` × counts + `shifts`."""

    gains: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(cls, blocks: np.ndarray) -> Flicker:
        """Return the flicker that the means of each plane's blocks show."""
        blocks = blocks[:, np.isfinite(blocks).all(axis=0)].astype(float)
        if len(blocks) < WINDOW or blocks.shape[1] < 2:
            return cls(np.ones(len(blocks)), np.zeros(len(blocks)))
        means = blocks.mean(axis=1)
        contrasts = np.log(blocks.std(axis=1) + 1e-30)
        excess, stronger = (values - signal.savgol_filter(values, WINDOW, 2) for values in (means, contrasts))
        # The camera's offset doesn't flicker and is unknown, so the contrast tells what share of the light a count is.
        most = 1 / max(means.mean() - blocks.min(), 1e-30)
        gains = np.exp(-excess * np.clip(excess @ stronger / (excess @ excess + 1e-30), 0, most))
        return cls(gains, means - excess - gains * means)

    def steadied(self, counts: np.ndarray, plane: int) -> np.ndarray:
        return np.float32(self.gains[plane]) * counts + np.float32(self.shifts[plane])

"""What is left of the background in each frame. The camera's estimate is too high under a packed specimen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

SCALE = 7.0  # px; the σ over which the haze is averaged
NODE = 6  # px between the places where it is worked out
STRIDE = 2  # px between the pixels from which the first haze is found
ITERATIONS = 6


@dataclass(frozen=True)
class Smoother:
    """Weighted local averages of frames."""

    to_nodes: tuple[np.ndarray, np.ndarray]  # along the rows and the columns
    from_nodes: tuple[np.ndarray, np.ndarray]

    @staticmethod
    @lru_cache(8)
    def of(shape: tuple[int, ...], stride: int = 1) -> Smoother:
        """Return the smoother for frames of that shape, of which every `stride`-th row and column is given."""
        down, across = (_matrices(length, stride) for length in shape)
        return Smoother((down[0], across[0]), (down[1], across[1]))

    def nodes(self, frames: np.ndarray, weights: np.ndarray) -> np.ndarray:
        down, across = self.to_nodes
        total, weight = (down @ part @ across.T for part in (frames * weights, weights))
        return total / (weight + np.float32(1e-30))

    def frames(self, nodes: np.ndarray) -> np.ndarray:
        down, across = self.from_nodes
        return down @ nodes @ across.T


def _matrices(length: int, stride: int) -> tuple[np.ndarray, np.ndarray]:
    nodes = np.linspace(0, length - 1, length // NODE + 2)
    distance = np.arange(0, length, stride) - nodes[:, None]
    gaussian = np.exp(-0.5 * (distance / SCALE) ** 2) * (np.abs(distance) < 5 * SCALE)
    bell = np.exp(-0.5 * (distance / (0.6 * NODE)) ** 2) * (np.abs(distance) < 3 * NODE)
    return gaussian.astype(np.float32), (bell / bell.sum(axis=0)).T.astype(np.float32)


def first_haze(frames: np.ndarray, sigma: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return a smooth surface through the gaps between the molecules. `sigma` is the noise of every STRIDE-th pixel."""
    total = _sums_of_nine(frames * known)
    count = _sums_of_nine(known)
    smoothed = total / np.maximum(count, 1)
    smoother = Smoother.of(frames.shape[1:], STRIDE)
    level = np.zeros_like(smoothed)
    scale = (1.5 / sigma).astype(np.float32)
    for _ in range(ITERATIONS):
        excess = np.square(np.clip((smoothed - level) * scale, 0, 30))
        nodes = smoother.nodes(smoothed, count / (1 + excess * excess))
        level = smoother.frames(nodes)
    return Smoother.of(frames.shape[1:]).frames(nodes)


def _sums_of_nine(frames: np.ndarray) -> np.ndarray:
    """Return the sum over 3 × 3 pixels about every STRIDE-th pixel."""
    padded = np.pad(frames, ((0, 0), (1, 1), (1, 1)))
    rows = padded[:, :-2:STRIDE] + padded[:, 1:-1:STRIDE] + padded[:, 2::STRIDE]
    return rows[..., :-2:STRIDE] + rows[..., 1:-1:STRIDE] + rows[..., 2::STRIDE]

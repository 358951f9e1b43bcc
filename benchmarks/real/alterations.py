"""Changes to a real movie whose effect on its PSF is known. The specimen, the blinking, the haze and the optics stay.

Counts are taken as a dark level plus whole quanta, so a movie whose quanta are dropped or moved keeps a camera's noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal

from napari_blind_decon.model.sensor import Sensor

LIGHT_KEPT = 0.4
# The share of the light that moves by each (rows, columns). It is lopsided, so that a PSF with no phase is wrong.
MOVES = {(0, 0): 0.5, (0, -1): 0.15, (1, 0): 0.1, (1, -1): 0.12, (-1, 0): 0.05, (0, 1): 0.03, (1, -2): 0.05}
REACH = 2  # px, of those moves


@dataclass(frozen=True)
class Quanta:
    """A movie as whole quanta of light, and the counts that are left beside them."""

    number: np.ndarray
    rest: np.ndarray
    size: float  # counts for each quantum
    dark: float  # the counts at which the noise would vanish

    @classmethod
    def of(cls, movie: np.ndarray, sensor: Sensor) -> Quanta:
        typical = np.median(movie)
        dark = float(typical - np.median(sensor.variance_at(np.full(movie.shape[1:], typical))) / sensor.slope)
        number = np.maximum(np.rint((movie - dark) / sensor.slope), 0).astype(np.int64)
        return cls(number, movie - sensor.slope * number, sensor.slope, dark)

    def counts(self, number: np.ndarray) -> np.ndarray:
        return (self.rest + self.size * number).astype(np.float32)


def altered(movie: np.ndarray, psf: np.ndarray, sensor: Sensor) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each alteration's name, the altered movie, and the PSF that it has if `psf` is the movie's own."""
    movie, rng = movie.astype(np.float32), np.random.default_rng(0)
    quanta, half = Quanta.of(movie, sensor), len(movie) // 2
    yield "One count higher", movie + 1, psf
    yield f"{LIGHT_KEPT:.0%} of the light", quanta.counts(rng.binomial(quanta.number, LIGHT_KEPT)), psf
    yield "Twice the molecules", movie[:half] + movie[-half:] - quanta.dark, psf

    landed, blur = np.zeros_like(quanta.number), np.zeros((2 * REACH + 1,) * 2)
    shares = np.moveaxis(rng.multinomial(quanta.number, list(MOVES.values())), -1, 0)
    for (move, chance), share in zip(MOVES.items(), shares, strict=True):
        landed += np.roll(share, move, axis=(1, 2))
        blur[REACH + move[0], REACH + move[1]] = chance
    yield "A known blur", quanta.counts(landed)[:, REACH:-REACH, REACH:-REACH], signal.convolve(psf, blur)

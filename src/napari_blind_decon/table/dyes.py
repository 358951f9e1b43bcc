"""Telling dyes apart by the share of their light that reaches the second view."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..settings import Limits

MOST_DYES = 3
STEPS = 60
APART = 0.08  # the least difference of two dyes' shares
RAREST = 0.03  # the least portion of the molecules that a dye has
STRAY = 0.05  # the portion that overlap, and so may have any share


@dataclass(frozen=True)
class Mixture:
    """Each dye's shares scatter by their own errors, and by a `spread` more. Overlapping molecules may have any."""

    shares: np.ndarray
    portions: np.ndarray
    spread: float

    @classmethod
    def of(cls, rows: np.ndarray, count: int | None) -> Mixture:
        """Return a mixture of `count` dyes or, if that is None, of as many as stand clearly apart."""
        if len(rows) < 10 * MOST_DYES:
            return cls((np.arange(count or 1) + 0.5) / (count or 1), np.ones(count or 1) / (count or 1), 0.1)
        fits = [cls._fitted(rows, n) for n in ([count] if count else range(1, MOST_DYES + 1))]
        distinct = [
            m for m in fits[1:] if np.diff(m.shares).min() > max(APART, 3 * m.spread) and m.portions.min() > RAREST
        ]
        return max(
            [fits[0], *distinct],
            key=lambda m: np.log(m.chances(rows).sum(axis=1) + STRAY).sum() - 0.02 * len(rows) * len(m.shares),
        )

    @classmethod
    def _fitted(cls, rows: np.ndarray, count: int) -> Mixture:
        values = rows["share"].astype(float)
        noise = rows["uncertainty_share"].astype(float) ** 2
        low, high = np.quantile(values, [0.5, 0.5] if count == 1 else [0.03, 0.97])
        mixture = cls(np.linspace(low, high, count), np.ones(count) / count, 0.1)
        for _ in range(STEPS):
            chances = mixture.chances(rows)
            chances /= chances.sum(axis=1, keepdims=True) + STRAY
            weights = chances / (noise + mixture.spread**2)[:, None] + 1e-30
            shares = values @ weights / weights.sum(axis=0)
            excess = np.average(
                (values[:, None] - shares) ** 2 - noise[:, None], weights=weights**2 / (chances + 1e-30)
            )
            mixture = cls(shares, chances.sum(axis=0) / chances.sum(), max(excess, 1e-5) ** 0.5)
        return mixture

    def _errors(self, rows: np.ndarray) -> np.ndarray:
        return np.hypot(rows["uncertainty_share"], self.spread)[:, None]

    def chances(self, rows: np.ndarray) -> np.ndarray:
        errors = self._errors(rows)
        return self.portions * np.exp(-0.5 * ((rows["share"][:, None] - self.shares) / errors) ** 2) / (2.5066 * errors)

    def limits(self, given: Limits | None) -> tuple[float, float]:
        """Return the two shares that part the dyes.

        Under the first lies the first dye, and over the second the last. Between lies a third, or else none.
        """
        middles = (self.shares[1:] + self.shares[:-1]) / 2 if len(self.shares) > 1 else [1.0]
        low, high = given or (None, None)
        low = float(middles[0] if low is None else low)
        high = float(middles[-1] if high is None else high)
        return round(min(low, high), 4), round(max(low, high), 4)

    def channels(self, shares: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
        """Return each molecule's dye, or −1 for one that gets none."""
        return np.array([[0, 0, 0], [0, -1, 1], [0, 1, 2]], np.int32)[len(self.shares) - 1][
            np.searchsorted(limits, shares)
        ]

    def crosstalk(self, rows: np.ndarray, limits: tuple[float, float]) -> tuple[float, ...]:
        """Return for each channel the share of its rows that are expected to be of another dye."""
        if not len(rows) or len(self.shares) == 1:
            return (0.0,) * len(self.shares)
        below = special.ndtr((np.r_[-np.inf, limits, np.inf][:, None, None] - self.shares) / self._errors(rows))
        falling = np.diff(below.mean(axis=1), axis=0)[:: 4 - len(self.shares)] * self.portions
        return tuple((1 - np.diag(falling) / (falling.sum(axis=1) + 1e-30)).round(4).tolist())

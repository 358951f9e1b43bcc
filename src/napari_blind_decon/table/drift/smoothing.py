"""Smoothing a noisy path by as much as cross-validation favours."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .loops import stiffened

CAUTION = 1.3  # each degree of freedom counts so many times, since plain cross-validation follows noise at times
STENCILS = ([-1, 1], [1, -2, 1])  # the differences that a random walk keeps small, and those that a smooth curve does
WIDTHS = 24  # of smoothing that are tried with each stencil


def smoothings(values: np.ndarray, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values as random walks and as smooth curves of every stiffness, and each one's degrees of freedom.

    `breaks` marks each step to the next value that may be of any size.
    """
    count = len(values)
    curves = [values[None]]
    freedoms = [np.array([count])]
    for stencil in STENCILS[: max(count - 2, 0)]:
        order = len(stencil) - 1
        joined = np.convolve(breaks, np.ones(order), "valid") == 0
        bands = np.zeros((3, count))
        for i in range(order + 1):
            for j in range(i, order + 1):
                bands[j - i, i : i + len(joined)] += stencil[i] * stencil[j] * joined
        stiffnesses, freedom = _ladder(count, order)
        curves.append(stiffened(np.array(values, float), bands, stiffnesses))
        freedoms.append(freedom + order * np.count_nonzero(breaks))
    return np.concatenate(curves), np.concatenate(freedoms)


@lru_cache(maxsize=8)
def _ladder(count: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the stiffnesses that are tried, and the degrees of freedom that each leaves to an unbroken path."""
    stiffnesses = np.geomspace(0.03, count / 2, WIDTHS) ** (2 * order)
    waves = (2 * np.sin(np.pi * np.arange(count) / (2 * count))) ** (2 * order)
    return stiffnesses, np.sum(1 / (1 + np.outer(stiffnesses, waves)), axis=1) + (order - 1) / 2


def smoothed(values: np.ndarray, breaks: np.ndarray, noise: float | None = None) -> tuple[np.ndarray, float]:
    """Return the smoothing that best predicts equally noisy values, and its variance.

    Unless the variance of their `noise` is known, it must come from the values, in which shaking passes for noise.
    """
    count = len(values)
    curves, freedoms = smoothings(values, breaks)
    if noise is not None:  # Mallows's Cp
        best = np.argmin(np.sum((values - curves) ** 2, axis=1) + 2 * CAUTION * noise * freedoms)
        return curves[best], float(noise * freedoms[best] / count)
    allowed = count > CAUTION * freedoms
    if not allowed.any():
        return values, 0.0
    curves, freedoms = curves[allowed], freedoms[allowed]
    squares = np.sum((values - curves) ** 2, axis=1)
    best = np.argmin(squares / (count - CAUTION * freedoms) ** 2)
    return curves[best], float(squares[best] / (count - freedoms[best]) * freedoms[best] / count)


def shared_part(lines: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """Reduce three measurements of one line to what the data show: one from all of them, and one from each half.

    All are smoothed by as much as lets each half best predict the other. Then they are shrunk by the share of their
    variance that is noise, as the halves' difference shows it. Each is returned about its mean.
    """
    lines = lines - lines.mean(axis=1, keepdims=True)
    whole, first, second = (smoothings(line, breaks)[0] for line in lines)
    best = np.argmin(np.sum((first - lines[2]) ** 2 + (second - lines[1]) ** 2, axis=1))
    noise = np.var(first[best] - second[best]) / 4
    share = max(1 - noise / (np.var(whole[best]) + 1e-30), 0)
    return share * np.array([whole[best], first[best], second[best]])

"""Telling cosmic rays from molecules, after the fit."""

from __future__ import annotations

import numpy as np

from ..preprocess.sample import Clip

NARROWING = -0.45  # share of the spot's variance that the residual adds, under which a detection may be a ray
NARROWING_SNR = -4.0  # and the same in standard errors
RAY_PIXELS = 5  # the most that a cosmic ray hits
SKIRT = 0.04  # share of a spot's peak that the pixels next after so many of its brightest hold


def are_rays(clip: Clip, details: np.ndarray, pixels: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return a mask of the molecules that are cosmic rays, from their DETAILS and their pixels in the clip.

    A ray that hit several pixels passes the camera's repair, but it is narrower than light and ends at once.
    """
    widening = details["widening"] / details["sigma"] ** 2
    rays = (widening.mean(axis=1) < NARROWING) & (details["widening_snr"] < NARROWING_SNR)
    rays[rays] = _lack_skirt(clip, tuple(index[rays] for index in pixels))
    return rays


def _lack_skirt(clip: Clip, pixels: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return a mask of the spots at these (frame, row, column) that are dark beyond their few brightest pixels."""
    steps, frames, still = np.arange(-2, 3), clip.frames, clip.background.still
    frame, row, column = (index[:, None, None] for index in pixels)
    rows = np.clip(row + steps[:, None], 0, frames.shape[1] - 1)
    columns = np.clip(column + steps, 0, frames.shape[2] - 1)
    values = np.sort((frames[frame, rows, columns] - still[rows, columns]).reshape(-1, len(steps) ** 2))
    return values[:, -RAY_PIXELS - 3 : -RAY_PIXELS].mean(axis=1) < SKIRT * values[:, -1]

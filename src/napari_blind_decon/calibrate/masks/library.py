"""Rough masks to start from, and the search for the place and depth at which each is most like a spot."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from ...model.pupil import Pupil, on_both_axes
from ...model.zernike import zernike
from .fit import Images, MaskFit

SHIFT = 4  # px by which a spot may be off centre
DEPTHS = 25  # that are tried over the pupil's reach


def usual_phases(points: np.ndarray, spots: Images) -> Iterator[np.ndarray]:
    """Yield rows of vortices, spirals in rings, and saddles along the axes on which the spots are drawn out."""
    for spacing, angle in product((0.45, 0.6, 0.8), np.arange(4) * np.pi / 4):
        yield np.angle(points * np.exp(-1j * angle) - spacing * np.arange(-4, 5)[:, None, None]).sum(axis=0)
    for rings, angle in product((3, 5, 7), (0, np.pi / 2)):
        yield (2 * np.floor(rings * np.abs(points) ** 2) + 1) * (np.angle(points) - angle)
    turned = points * np.exp(-1j * _axis_of(spots))
    for strength, share in product((0.8, 1.3, 2.0, 3.0), (0, 0.5, 1.2)):
        yield strength * (share * zernike(6, turned) - zernike(12, turned))


def _axis_of(spots: Images) -> float:
    """Return the angle, in radians and up to a right angle, along which the spots are drawn out."""
    line = np.linspace(-1, 1, spots.values.shape[1])
    places = line + 1j * line[:, None]
    power = np.maximum(spots.levelled(spots.values), 0) ** 2 * (np.abs(places) < 1)
    power /= power.sum(axis=(1, 2), keepdims=True) + 1e-30
    moments = np.tensordot(power, places**2, 2) - np.tensordot(power, places, 2) ** 2
    return float(np.angle(np.sum(moments**2 / (np.abs(moments) + 1e-30))) / 4)


class MaskMatcher:
    def __init__(self, spots: Images) -> None:
        """Prepare to match masks with these spots, which are on the camera's pixels."""
        padded = np.pad(spots.levelled(spots.values), ((0, 0), (SHIFT, SHIFT), (SHIFT, SHIFT))).astype(np.float32)
        padded /= np.linalg.norm(padded, axis=(1, 2), keepdims=True) + 1e-30
        self._size = spots.size
        self._count = len(padded)
        self._moved = np.lib.stride_tricks.sliding_window_view(padded, (spots.size,) * 2, (1, 2)).reshape(
            -1, spots.size**2
        )

    def __call__(self, pupil: Pupil) -> MaskFit:
        fields, phases, transform, collection = pupil.propagation(self._size, rough=True)
        z_nm = np.linspace(-0.7, 0.7, DEPTHS) * pupil.reach_nm
        waves = (fields * pupil.plate * np.exp(1j * z_nm[:, None, None] * phases[-1])).astype(np.complex64)
        images = on_both_axes(collection, np.abs(on_both_axes(transform, waves)) ** 2).reshape(DEPTHS, -1)
        images -= images.mean(axis=1, keepdims=True)
        cosines = (self._moved @ images.T / np.linalg.norm(images, axis=1)).reshape(self._count, -1)
        down, right, depth = np.unravel_index(cosines.argmax(axis=1), (2 * SHIFT + 1, 2 * SHIFT + 1, DEPTHS))
        return MaskFit(pupil, np.column_stack([down - SHIFT, right - SHIFT, z_nm[depth]]), 1 - cosines.max(axis=1) ** 2)

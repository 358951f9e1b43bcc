"""Two views of one specimen, with known truth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .movie import Acquisition, blinks, depths, varied_image
from .optics import Optics
from .still import recorded


@dataclass(frozen=True)
class Views:
    first: Acquisition
    second: Optics
    shares: tuple[float, ...]  # of each dye's light that reaches the second view
    apart_nm: float = 0.0
    signs: tuple[int, int] = (1, 1)  # −1 mirrors that axis
    degrees: float = 1.0
    scale: float = 0.99
    bend: float = 0.0  # px, in the corners
    shift: tuple[float, float] = (-1.7, 2.6)

    def in_second(self, places: np.ndarray) -> np.ndarray:
        middle = (np.array(self.first.shape) - 1) / 2
        place = (places - middle) @ [1, 1j]
        place = (
            place * self.scale * np.exp(1j * np.radians(self.degrees)) + self.bend * (place / np.hypot(*middle)) ** 2
        )
        return np.column_stack([place.real, place.imag]) * self.signs + middle + self.shift


def film(views: Views, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the frames as (time, view, y, x), and rows of frame, y, x, photons, z and dye in the first view."""
    setup = views.first
    rng = np.random.default_rng(seed)
    parts = []
    for dye in range(len(views.shares)):
        rows = blinks(replace(setup, density=setup.density / len(views.shares)), np.ones(setup.frames), rng)
        parts.append(np.column_stack([rows, depths(rows[:, 1:3], setup.depth_nm, rng), np.full(len(rows), dye)]))
    truth = np.vstack(parts)
    beads = rng.uniform(0.12, 0.88, (setup.beads, 2)) * setup.shape
    light = np.empty((setup.frames, 2, *setup.shape), np.float32)
    for t, view in np.ndindex(setup.frames, 2):
        rows = truth[truth[:, 0] == t]
        share = np.abs(1 - view - np.array(views.shares)[rows[:, 5].astype(int)])
        places = np.vstack([rows[:, 1:3], beads])
        lit = np.r_[share, np.ones(len(beads))] > 0
        photons = np.r_[rows[:, 3] * share, np.full(len(beads), 5 * setup.photons)]
        z_nm = np.pad(rows[:, 4], (0, len(beads))) + views.apart_nm * (0.5 - view)
        spots = np.column_stack([views.in_second(places) if view else places, photons])
        light[t, view] = varied_image(spots[lit], z_nm[lit], replace(setup, optics=views.second) if view else setup)
    return recorded(light + setup.background, rng), truth


def side_by_side(frames: np.ndarray, axis: int, gap: int, margin: int = 0) -> np.ndarray:
    """Return both views on one camera, along that axis, with so many dark pixels between and after them."""
    rng = np.random.default_rng(0)
    shape = frames[:, 0].shape
    dark = [
        np.rint(rng.normal(100, 3, (*shape[:axis], n, *shape[axis + 1 :]))).astype(np.uint16) for n in (gap, margin)
    ]
    return np.concatenate([frames[:, 0], dark[0], frames[:, 1], dark[1]], axis)


SAMPLE_DYES = Views(
    Acquisition(Optics(coma=0.3), 300, (56, 56), photons=5000),
    Optics(wavelength_nm=710, astigmatism=0.2),
    (0.3, 0.65),
    signs=(1, -1),
)

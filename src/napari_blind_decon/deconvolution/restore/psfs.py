"""The PSF as one picture needs it: on its pixels and planes, at each place, and in each way that it may lie."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import ndimage

from ...model.images.align import normalised
from ...model.images.supplied import resampled
from ...model.psf import Psf
from ...model.pupil import DEPTH, IN_FIELD, Pupil, Z
from ...progress import carry_on
from .solver import DepthPsfs

# A widefield PSF has no end. Light beyond these reaches is so smooth that it counts as background.
RADIUS = 5.0  # λ / NA
HALF_DEPTH = 3.6  # in units of `Microscope.axial_nm`
FADING = 0.5  # of either reach, over which the PSF is faded out
SAMPLES = 56  # across the pupil, for those reaches
NODES_APART_NM = 1200  # between the depths that get a PSF of their own
MOST_NODES = 5
LENS = 0.4  # radians of astigmatism, from which a cylindrical lens was surely in the path


Rivals = list[dict[str, list[Any]]]


class PicturePsf(Protocol):
    @property
    def follows_field(self) -> bool: ...

    def at(self, y: float, x: float) -> DepthPsfs:
        """Return the PSFs at a pixel of the whole picture."""

    def rivals(self) -> Rivals:
        """Return the choices that only the picture can settle, in the order in which to try them.

        Each names some fields, and the values that they may have.
        """


@dataclass(frozen=True, eq=False)
class Given:
    """This PSF was given as one (z, y, x) image."""

    image: np.ndarray
    reversed: bool = False
    follows_field = False

    def at(self, y: float, x: float) -> DepthPsfs:
        return DepthPsfs.one(self.image[::-1] if self.reversed else self.image)

    def rivals(self) -> Rivals:
        return [{"reversed": [False, True]}]


@dataclass(frozen=True, eq=False)
class Local:
    """A 2D PSF whose field is in the picture's pixels, each of which is `step` of its own."""

    psf: Psf
    step: float
    follows_field: bool

    def at(self, y: float, x: float) -> DepthPsfs:
        image = (self.psf.at(y, x) if self.follows_field else self.psf).image()
        return DepthPsfs.one(normalised(image if abs(self.step - 1) < 0.005 else resampled(image, self.step))[None])

    def rivals(self) -> Rivals:
        return []


@dataclass(frozen=True, eq=False)
class Computed:
    """This PSF is computed from a pupil.

    The stack has so many `planes`, and the middle one is `height_nm` above the coverslip.
    """

    pupil: Pupil
    planes: int
    step_nm: float
    height_nm: float
    bounds: np.ndarray | None = None  # the first and last (y, x) of the pupil's field, where it is followed
    sign_is_known: bool = False
    reversed: bool = False  # the planes go towards the coverslip
    mirrored: bool = False
    without_lens: bool = False
    is_settled: bool = False  # it was learnt from this very stack

    @property
    def follows_field(self) -> bool:
        return self.bounds is not None

    def rivals(self) -> Rivals:
        if self.is_settled:
            return []
        lens = [False, True][: 1 + (math.hypot(*self.pupil.values[:2]) > LENS or self.pupil.mask is not None)]
        if self.planes == 1:
            return [{"without_lens": lens}]
        if self.pupil.microscope.is_matched:  # a mirrored pupil is then the same as reversed planes
            return [{"reversed": [False, True], "without_lens": lens}]
        half = (self.planes - 1) / 2 * self.step_nm / self.pupil.refocus
        heights = [height for height in (half, half + 2500) if abs(height - self.height_nm) > NODES_APART_NM / 2]
        sides = [False, True][: 2 - self.sign_is_known]
        return [
            {"reversed": [False, True], "without_lens": lens},
            {"mirrored": sides, "height_nm": [self.height_nm, *heights]},
        ]

    def at(self, y: float, x: float) -> DepthPsfs:
        if self.bounds is None:
            return self._central
        return self._psfs(np.clip(2 * ([y, x] - self.bounds[0]) / (self.bounds[1] - self.bounds[0]) - 1, -1, 1))

    @cached_property
    def _central(self) -> DepthPsfs:
        return self._psfs(np.zeros(2))

    def _psfs(self, place: np.ndarray) -> DepthPsfs:
        reach = max(round(HALF_DEPTH * self.pupil.microscope.axial_nm / self.step_nm), 1) if self.planes > 1 else 0
        images = [faded(self.stack(node, reach, RADIUS, place)) for node in range(len(self._pupils))]
        return DepthPsfs(np.array(images), self._nodes[0])

    def stack(
        self, node: int, reach: int, radius: float, place: np.ndarray, check: Callable[[], None] = carry_on
    ) -> np.ndarray:
        """Return a bead's planes from −`reach` to `reach`, out to `radius` times λ / NA."""
        pupil = self._pupils[node]
        focus, *centre = self._centres[node]
        travel = focus + self.step_nm * (1 - 2 * self.reversed) * np.arange(-reach, reach + 1)
        state = np.zeros(IN_FIELD.stop)
        state[:Z] = np.negative(centre)
        state[IN_FIELD] = place
        # The further from the focus, the wider the cone, and the more samples keep it from wrapping into the image.
        extent = max(np.ptp(travel) / (2 * HALF_DEPTH * pupil.microscope.axial_nm), radius / RADIUS)
        pupil = replace(pupil, samples=2 * min(round(SAMPLES * extent / 2), 200))
        images = []
        for some in np.array_split(travel, 1 + len(travel) // 12):
            check()
            images.append(pupil.through_focus(some, 2 * round(radius * pupil.microscope.airy_px) + 1, state))
        return np.maximum(np.vstack(images), 0)

    @cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the planes that get a PSF of their own, and their heights."""
        offsets = np.arange(self.planes) - (self.planes - 1) / 2
        heights = np.maximum(self.height_nm + offsets * self.step_nm * (1 - 2 * self.reversed) / self.pupil.refocus, 0)
        count = 1 if self.pupil.microscope.is_matched else min(1 + round(np.ptp(heights) / NODES_APART_NM), MOST_NODES)
        inside = np.flatnonzero(heights > 0)
        if count == 1:
            return np.zeros(1), np.array([self.height_nm])
        planes = np.unique(np.linspace(inside[0], inside[-1], count).round().astype(int))
        return planes, heights[planes]

    @cached_property
    def _pupils(self) -> list[Pupil]:
        pupil = self.pupil.mirrored() if self.mirrored else self.pupil
        values = np.tile(pupil.values, (len(self._nodes[1]), 1))
        values[:, DEPTH] = self._nodes[1] / 1000
        values[:, :2] *= not self.without_lens
        return [replace(pupil, values=own, mask=None if self.without_lens else pupil.mask) for own in values]

    @cached_property
    def _centres(self) -> list[np.ndarray]:
        """Return where each node's light gathers, as travel, y and x.

        The dye is then found where the picture shows it.
        """
        microscope = self.pupil.microscope
        found = []
        step = microscope.axial_nm / 5
        radius = round(2 * microscope.airy_px)
        for pupil in self._pupils:
            images = pupil.through_focus(step * np.arange(-8, 9), 2 * radius + 1, np.zeros(IN_FIELD.stop))
            found.append((centre_of(images) - [8, radius, radius]) * [step, 1, 1])
        return found


def centre_of(images: np.ndarray) -> np.ndarray:
    """Return the peak of an ordinary PSF, and the middle between the peaks of one that has several."""
    return np.array(ndimage.center_of_mass(np.maximum(images / images.max(), 0) ** 6))


def faded(images: np.ndarray) -> np.ndarray:
    """Return the PSF with a sum of 1, faded towards its rim and last planes, where a sudden end would print rings."""
    z, y, x = np.meshgrid(*((np.arange(n) - n // 2) / (n // 2 + 1) for n in images.shape), indexing="ij", sparse=True)
    images = images * np.clip((1 - np.hypot(y, x)) / FADING, 0, 1) * np.clip((1 - np.abs(z)) / FADING, 0, 1)
    return (images / images.sum()).astype(np.float32)


def on_voxels(images: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return a 3D PSF about its centre, on voxels that are (z, y, x) `step` of its own.

    It is no larger than a pupil's.
    """
    centre = centre_of(images)
    above = images > images.max() / 2
    widths = np.array([np.count_nonzero(above.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))])
    room = np.minimum(centre, np.array(images.shape) - 1 - centre) + 0.5
    room[0] = max(centre[0], len(images) - 1 - centre[0])  # what one side lacks is left dark
    halves = np.minimum(room, np.array([HALF_DEPTH, 2 * RADIUS, 2 * RADIUS]) * widths) // step
    halves[1:] = halves[1:].min()
    images = ndimage.gaussian_filter(images, np.sqrt(np.maximum(step**2 - 1, 0) / 12) * [0, 1, 1], mode="nearest")
    lines = [at + each * np.arange(-half, half + 1) for at, each, half in zip(centre, step, halves, strict=True)]
    places = np.meshgrid(*lines, indexing="ij")
    return np.maximum(ndimage.map_coordinates(images, places, mode="grid-constant"), 0)

"""How much a PSF varies, and its local images on a grid over the field."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from ..errors import InputError
from ..parallel import thread_map
from .images.align import centred, normalised
from .images.measures import half_maximum, psf_error, resized
from .psf import PLACE, Psf, monomials

MOST_CELLS, SMALLEST_CELL = 7, 48  # along each axis of a map, and px
SHAPES_MEASURED = 40
FOCUS_STEPS = 101  # through a PSF's depths
MAP_ERROR = 0.004  # a polynomial that gives a map's images this closely is taken for it


def local_image(psf: Psf, y: float, x: float) -> np.ndarray:
    """Return the PSF at one place. It keeps the whole field's origin, unless its peak would leave the centre pixel."""
    image = psf.at(y, x).image()
    if psf.varies_over_field and image.argmax() != image.size // 2:
        return normalised(centred(image))
    return image


@dataclass(frozen=True)
class PsfMap:
    """Local PSFs at the centres of equal cells."""

    images: np.ndarray  # (row of cells, column of cells, y, x)
    rows: np.ndarray  # the centres' pixels
    columns: np.ndarray

    @classmethod
    def of(cls, psf: Psf) -> PsfMap:
        """Return a map with enough cells to hold all that the PSF knows of the field."""
        spans, orders = psf.bounds.T, psf.powers[:, PLACE].max(axis=0)
        counts = np.maximum(np.minimum(np.ptp(spans, axis=1) // SMALLEST_CELL, MOST_CELLS), orders + 1).astype(int)
        rows, columns = (np.linspace(a, b, 2 * n + 1)[1::2].round(1) for (a, b), n in zip(spans, counts, strict=True))
        return cls(np.array([[psf.at(y, x).image() for x in columns] for y in rows]), rows, columns)

    def moved(self, down: float, right: float) -> PsfMap:
        return replace(self, rows=self.rows + down, columns=self.columns + right)

    @property
    def bounds(self) -> np.ndarray:
        """The (y, x) at which the first cell begins and the last one ends."""
        halves = np.array([np.diff(line).mean() / 2 if len(line) > 1 else 1 for line in (self.rows, self.columns)])
        return np.array([self.rows[[0, -1]], self.columns[[0, -1]]]).T + np.outer([-1, 1], halves)

    @cached_property
    def measures(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's FWHM in px, as the geometric mean of both axes, and its ellipticity."""
        y, x, ellipticity = np.array([[half_maximum(np.abs(image)) for image in row] for row in self.images]).T
        return np.sqrt(y * x).T, ellipticity.T

    def mosaic(self) -> tuple[np.ndarray, float]:
        """Return one image of the field with each cell's spot scaled to its peak, and the size of its pixels in px."""
        side = min(2 * round(2.2 * self.measures[0].max()) + 1, self.images.shape[-1])
        low, high = self.bounds
        step = float(min((high - low) / self.images.shape[:2]) / (side + 1))
        image = np.zeros(np.ceil((high - low) / step).astype(int) + 1, np.float32)
        for i, j in np.ndindex(self.images.shape[:2]):
            top, left = np.maximum(np.rint(([self.rows[i], self.columns[j]] - low) / step - side / 2), 0).astype(int)
            spot = np.abs(resized(self.images[i, j], (side, side)))
            image[top : top + side, left : left + side] = spot / spot.max()
        return image, step

    def psf(self) -> Psf:
        """Return the polynomial of the lowest order that passes through the images."""
        form = Psf(self.images[0, :1]).over(self.bounds)
        places = form.place_of(np.stack(np.meshgrid(self.rows, self.columns, indexing="ij"), -1).reshape(-1, 2))
        images = np.array([normalised(image).ravel() for row in self.images for image in row], float)
        for order in range(max(self.images.shape[:2])):
            powers = np.array([power for power in np.ndindex(self.images.shape[:2]) if sum(power) <= order])
            terms = np.linalg.lstsq(amounts := monomials(places, powers), images)[0]
            if np.linalg.norm(amounts @ terms - images) < MAP_ERROR * np.linalg.norm(images):
                break
        else:
            if np.linalg.norm(amounts @ terms - images) > 20 * MAP_ERROR * np.linalg.norm(images):
                raise InputError("The PSF map doesn't change smoothly over the field. Use psf.tif, or a fresh map.")
        return replace(form, terms=terms.reshape(-1, *self.images.shape[2:]), powers=powers, population=places)


def local_distance(psf: Psf, other: Psf) -> float:
    """Return the RMS over the field of the distance between two local PSFs."""
    if not psf.varies_over_field:
        return psf_error(psf.image(), other.image())
    local = PsfMap.of(psf)
    places = product(local.rows, local.columns)
    images = local.images.reshape(-1, psf.size, psf.size)
    return _rms([psf_error(image, other.at(*place).image()) for image, place in zip(images, places, strict=True)])


def field_variation(psf: Psf) -> float:
    """Return the RMS over the field of the distance from the typical PSF to the local one."""
    return local_distance(psf, Psf.rigid(psf.image())) if psf.varies_over_field else 0.0


def shape_variation(psf: Psf, local: Psf) -> float:
    """Return the RMS distance from the `local` PSF, which has no shapes, to each molecule's own."""
    if not psf.shape_count:
        return 0.0
    step = max(1, len(psf.population) // SHAPES_MEASURED)
    some = psf.population[step // 2 :: step]
    pairs = zip(psf.images(some), local.images(some[:, PLACE]), strict=True)
    return _rms(list(thread_map(lambda pair: psf_error(*pair), pairs)))


def _rms(values: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def in_focus(psf: Psf) -> np.ndarray | None:
    """Return the image of a molecule in focus at the field's centre, which is the one that is most concentrated.

    It is None unless a pupil or beads gave the PSF its depths, and the focus lies among them. A mask has none.
    """
    depth = psf.axes[-1]
    if not depth.is_depth or psf.has_lobes:
        return None
    coordinates = np.pad(np.linspace(-1, 1, FOCUS_STEPS)[:, None], ((0, 0), (PLACE.stop, 0)))
    sharpest = int(np.linalg.norm(psf.images(coordinates), axis=(1, 2)).argmax())
    if sharpest in (0, FOCUS_STEPS - 1):
        return None
    return Psf.rigid(psf.samples(coordinates[[sharpest]]), psf.oversampling).centred().image()


def blur_of(psf: Psf) -> float:
    """Return how far the average molecule changes when the blurred ones count less, as some pass for haze."""
    images = psf.images(psf.population)
    norms = np.linalg.norm(images, axis=(1, 2))
    sharp = np.tensordot(np.minimum(norms / np.quantile(norms, 0.9), 1) ** 2, images, 1)
    return psf_error(images.mean(axis=0), sharp) if psf.shape_count else 0.0

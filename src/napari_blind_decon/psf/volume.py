"""A PSF whose shape is its molecule's depth."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .model import SHAPE, Psf

STEP_NM = 20.0  # between the planes that are saved
FILLED = 0.72  # of the shape's range, by the molecules; the fitter takes faint ones beyond that for haze
THINNEST_NM = 300.0


@dataclass(frozen=True)
class Planes:
    """A 3D PSF on the camera's pixels. The planes share one scale, in which the brightest sums to 1."""

    images: np.ndarray  # (z, y, x)
    z_nm: np.ndarray

    @property
    def step_nm(self) -> float:
        return float(self.z_nm[1] - self.z_nm[0])

    def aligned(self, shift_nm: float, flip: bool) -> Planes:
        return (
            Planes(self.images[::-1], shift_nm - self.z_nm[::-1]) if flip else Planes(self.images, self.z_nm + shift_nm)
        )


@dataclass(frozen=True)
class VolumePsf:
    psf: Psf
    depths: tuple[float, float]  # z, in nm, where the shape is −1 and 1

    @property
    def half_range_nm(self) -> float:
        return (self.depths[1] - self.depths[0]) / 2

    def z_of(self, shapes: np.ndarray) -> np.ndarray:
        return np.mean(self.depths) + self.half_range_nm * shapes

    def shapes_of(self, z_nm: np.ndarray) -> np.ndarray:
        return np.clip((z_nm - np.mean(self.depths)) / self.half_range_nm, -1, 1)

    def populated(self, places: np.ndarray, z_nm: np.ndarray, count: int = 400) -> VolumePsf:
        """With typical molecules drawn from these, at even steps of their rank in z."""
        chosen = np.argsort(z_nm, kind="stable")[((np.arange(count) + 0.5) / count * len(z_nm)).astype(int)]
        population = np.column_stack([places, self.shapes_of(z_nm)])[chosen]
        return replace(self, psf=replace(self.psf, population=population))

    def at_centre(self, z_nm: np.ndarray) -> np.ndarray:
        return self.psf.images(np.pad(self.shapes_of(z_nm)[:, None], ((0, 0), (SHAPE.start, 0))))

    def planes(self) -> Planes:
        """For the field's centre."""
        z_nm = STEP_NM * np.arange(math.ceil(self.depths[0] / STEP_NM), math.floor(self.depths[1] / STEP_NM) + 1)
        images = np.maximum(self.at_centre(z_nm), 0)
        return Planes((images / images.sum(axis=(1, 2)).max()).astype(np.float32), z_nm)


def depths_about(z_nm: np.ndarray, limits: tuple[float, float]) -> tuple[float, float]:
    """A range that these molecules fill as they should, as far as the `limits` allow."""
    low, high = np.quantile(z_nm, [0.03, 0.97])
    middle, half = (low + high) / 2, max(high - low, THINNEST_NM) / 2 / FILLED
    return max(float(middle - half), limits[0]), min(float(middle + half), limits[1])

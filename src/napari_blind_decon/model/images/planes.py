"""A 3D PSF as a stack of images."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class PsfStack:
    """A 3D PSF on the camera's pixels. The planes share one scale, in which the brightest sums to 1."""

    images: np.ndarray  # (z, y, x)
    z_nm: np.ndarray

    @property
    def step_nm(self) -> float:
        return float(self.z_nm[1] - self.z_nm[0])

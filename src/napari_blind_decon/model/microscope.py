"""A microscope's optics as its user states them, and its aperture sampled on a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from . import zernike

REACH = 9.0  # radians of defocus at the pupil's rim, up to which z is looked for


@dataclass(frozen=True)
class Microscope:
    na: float
    wavelength_nm: float
    immersion_index: float
    sample_index: float
    pixel_nm: float

    @property
    def reach_nm(self) -> float:
        lag = self.sample_index - math.sqrt(max(self.sample_index**2 - self.na**2, 0))
        return REACH * self.wavelength_nm / (2 * math.pi * lag)

    @property
    def axial_nm(self) -> float:
        """Return the stage's travel from the focus to where a flawless spot's centre is dark."""
        lag = self.immersion_index - math.sqrt(self.immersion_index**2 - min(self.na, self.sample_index) ** 2)
        return self.wavelength_nm / lag

    @property
    def airy_px(self) -> float:
        """Return λ / NA, in px."""
        return self.wavelength_nm / self.na / self.pixel_nm

    @property
    def lengths_nm(self) -> np.ndarray:
        """Return the lengths by which the PSF scales along z, y and x."""
        return np.array([self.axial_nm, *[self.wavelength_nm / self.na] * 2])

    @property
    def is_matched(self) -> bool:
        return abs(self.immersion_index - self.sample_index) < 0.01


@dataclass(frozen=True)
class Aperture:
    """A microscope's pupil, sampled."""

    line: np.ndarray
    fields: np.ndarray  # two polarisations of each of three dipoles, of which two are alike and are one here
    per_nm: np.ndarray  # phase for each nm of z; imaginary beyond the critical angle
    per_depth: np.ndarray  # and for each nm from the coverslip to the focus
    phases: np.ndarray  # the Zernike terms, and apodisation as an imaginary one
    refocus: float  # the stage's travel that moves the focus by 1

    @property
    def per_travel(self) -> np.ndarray:
        """Return the phase for each nm by which the stage takes the focus away from the coverslip."""
        return (self.per_depth - self.per_nm).real / self.refocus

    @staticmethod
    @lru_cache(8)
    def of(microscope: Microscope, samples: int) -> Aperture:
        line = (np.arange(samples) + 0.5) * 2 / samples - 1
        point = line + 1j * line[:, None]
        rim = np.clip((1 - np.abs(point)) * samples / 2 + 0.5, 0, 1)
        point = point / np.maximum(np.abs(point), 1)
        sine = microscope.na * np.abs(point)
        turn = point / np.abs(point)
        inner, outer = microscope.sample_index, microscope.immersion_index
        axial_inner = np.sqrt(inner**2 - sine**2 + 0j)
        axial_outer = np.sqrt(outer**2 - sine**2 + 0j).real
        # Fresnel's transmission, with the aplanatic lens's change of a ray's cross-section.
        across = rim * np.sqrt(axial_outer) / (axial_inner + axial_outer)
        along = rim * np.sqrt(axial_outer) / (outer / inner * axial_inner + inner / outer * axial_outer)
        # A camera sees no polarisation, so what is radial and azimuthal in the pupil is turned into x and y.
        radial = along * np.array([axial_inner * turn.real, axial_inner * turn.imag, -sine]) / inner
        azimuthal = across * np.array([-turn.imag, turn.real, 0 * sine])
        fields = np.vstack([radial * turn.real - azimuthal * turn.imag, radial * turn.imag + azimuthal * turn.real])
        # The x dipole's light along y is the y dipole's along x.
        fields = np.array([fields[0], 2**0.5 * fields[1], *fields[[2, 4, 5]]])
        travelling = (rim > 0) & (sine < inner)
        refocus = np.polyfit(axial_outer[travelling], axial_inner.real[travelling], 1)[0]
        wave = 2 * np.pi / microscope.wavelength_nm
        phases = np.array([*(zernike.zernike(noll, point) for noll in zernike.INDICES), 1j * np.abs(point) ** 2])
        per_depth = wave * (axial_inner - refocus * axial_outer)
        return Aperture(line, fields, wave * axial_inner, per_depth, phases, refocus)

"""The torus of frequencies that a widefield microscope passes.

Frequencies are in cycles for each of the optics' own lengths, so the torus ends at 2 across and at 1 along z.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...model.pupil import DEPTH, PARAMETERS, Pupil

AXIAL = np.linspace(-2, 2, 161)  # the frequencies along z at which it is given
STEP = AXIAL[1] - AXIAL[0]
SAMPLES = 48  # across the pupil near the coverslip
SOFTNESS = 0.04  # by which a finite field and the width of a ring smooth the rim


@dataclass(frozen=True, eq=False)
class Torus:
    table: np.ndarray  # the modulus of the transfer function, by axial and lateral frequency
    axial_nm: float

    @classmethod
    def of(cls, pupil: Pupil) -> Torus:
        """Return the pupil's torus, from the pairs of rays that interfere at each frequency along x and along y."""
        if pupil.microscope.is_matched:  # the depth then changes nothing but the number of samples
            pupil = replace(pupil, values=pupil.values * (np.arange(PARAMETERS) != DEPTH))
        pupil = replace(pupil, samples=SAMPLES)
        own = pupil.propagation(1, rough=False).fields * pupil.plate.astype(np.complex64)
        axial = pupil.aperture.per_travel * pupil.microscope.axial_nm / (2 * np.pi) / STEP
        count, half = len(axial), len(AXIAL) // 2
        table = np.zeros((len(AXIAL), count, 2), complex)
        for apart in range(count):
            bins = np.rint(axial[:, apart:] - axial[:, : count - apart]).astype(int).clip(-half, half).ravel() + half
            for way, fields in enumerate((own, own.swapaxes(1, 2))):
                pairs = np.sum(fields[..., apart:] * fields[..., : count - apart].conj(), axis=0).ravel()
                real, imaginary = (np.bincount(bins, part, len(AXIAL)) for part in (pairs.real, pairs.imag))
                table[:, apart, way] = real + 1j * imaginary
        modulus = np.abs(ndimage.gaussian_filter1d(table, SOFTNESS / STEP, axis=0)).sum(axis=2)
        modulus = ndimage.gaussian_filter1d(modulus + modulus[::-1], SOFTNESS * count / 2, axis=1, mode="mirror")
        return cls(modulus[half:] / modulus.max(), pupil.microscope.axial_nm)

    def transfer(self, lateral: np.ndarray, along: float = 1.0, across: float = 1.0) -> np.ndarray:
        """Return the transfer at each of `AXIAL` and of these frequencies, for a PSF that is so many times larger."""
        at = np.abs(AXIAL[:, None]) * along / STEP, lateral * across * self.table.shape[1] / 2
        return ndimage.map_coordinates(self.table, np.broadcast_arrays(*at), order=1) + 1e-9

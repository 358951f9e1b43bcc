"""The spherical aberration that grows with depth where the specimen's index is not the immersion's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...model import zernike
from ...model.microscope import Microscope
from ...model.pupil import Pupil
from ...model.zernike import SPHERICAL

SECONDARY = 22 - zernike.FIRST  # the place of the secondary spherical term
INDICES = 1.33, 1.38, 1.42, 1.45, 1.47, 1.49, 1.518  # of specimens, from water to hard mounting media


@dataclass(frozen=True)
class Mismatch:
    pattern: np.ndarray  # in the pupil, of 1 radian RMS, and with the sign of Zernike's spherical term
    as_zernikes: np.ndarray  # the terms that come nearest to it
    per_um: float  # how much of that each µm above the coverslip makes
    growth: float  # and each µm of the stage's travel

    @classmethod
    def of(cls, pupil: Pupil) -> Mismatch:
        aperture, microscope = pupil.aperture, pupil.microscope
        spherical = aperture.phases[SPHERICAL].real
        if microscope.is_matched:
            return cls(spherical, np.eye(len(zernike.INDICES))[SPHERICAL], 0.0, 0.0)
        travels = np.abs(pupil.points) < min(microscope.sample_index / microscope.na, 1)
        phase = 1000 * aperture.per_depth.real
        phase -= phase[travels].mean()
        per_um = float(np.copysign(phase[travels].std(), np.vdot(phase[travels], spherical[travels])))
        rounds = np.array([*aperture.phases[[SPHERICAL, SECONDARY]].real, aperture.per_travel, np.ones(phase.shape)])
        terms = np.zeros(len(zernike.INDICES))
        terms[[SPHERICAL, SECONDARY]] = np.linalg.lstsq(rounds[:, travels].T, phase[travels] / per_um)[0][:2]
        return cls(phase / per_um, terms, per_um, per_um / aperture.refocus)


def likely_microscopes(matched: Microscope, growth: float) -> list[Microscope]:
    """Return the microscope with each specimen that may make Zernike's spherical term grow so, with each µm.

    They are the usual index that comes nearest, and water. Water stands for all indices under the NA, whose
    aberration lies so near the pupil's rim that a first look sees only a part of it.
    """
    usual = [replace(matched, sample_index=n) for n in INDICES if n > matched.na or n == INDICES[0]]
    mismatches = (Mismatch.of(Pupil(each, samples=24)) for each in usual)
    growths = np.array([each.growth * each.as_zernikes[SPHERICAL] for each in mismatches])
    chosen = {int(np.abs(growths - growth).argmin()), 0}
    return [usual[i] for i in sorted(chosen) if growths[i] * growth > 0]

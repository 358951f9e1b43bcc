"""A 3D PSF from elsewhere: one that was saved here, or a bead's z-stack."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .images.beads import FEWEST_PLANES, Fault, averaged_beads
from .images.supplied import resampled
from .psf import OVERSAMPLING, Psf, PsfAxis

DEGREE = 10
STAGE_TRAVEL = (
    "z is counted along the stack, from its sharpest plane. A bead's stack has the stage's travel, which is opposite "
    "to a molecule's height, and longer where the specimen's index is below the immersion's."
)


@dataclass(frozen=True)
class SuppliedStack:
    images: np.ndarray
    pixel_size_nm: float | None = None
    step_nm: float | None = None
    z_nm: np.ndarray | None = None  # of each plane, where it was saved here

    def psf(self, pixel_size_nm: float | None, step_nm: float | None) -> tuple[Psf, list[str], tuple[Fault, ...]]:
        """On the movie's pixels, with notes on it, and its beads' faults. A given `step_nm` overrides the file's."""
        images, z_nm, notes, faults = np.asarray(self.images, np.float32), self.z_nm, [], tuple[Fault, ...]()
        if len(images) < FEWEST_PLANES or not np.isfinite(images).all() or not np.ptp(images):
            raise InputError(f"A 3D PSF needs at least {FEWEST_PLANES} planes of a spot, with no NaN. Choose another.")
        if z_nm is None or step_nm:
            if not (step := step_nm or self.step_nm):
                raise InputError(
                    "The PSF is a stack that doesn't state its z step. For a bead's z-stack, give that "
                    "(--z-step NM, or z_step=). For a 2D PSF, save the plane in focus."
                )
            beads = averaged_beads(images, step)
            images, z_nm, faults = beads.images, beads.z_nm, beads.faults
            notes = [
                f"Of {beads.found} bead(s) found, {beads.agreed} were whole and alike, and were averaged.",
                STAGE_TRAVEL,
            ]
        if self.pixel_size_nm and pixel_size_nm and abs(self.pixel_size_nm / pixel_size_nm - 1) > 0.005:
            images = np.array([resampled(image, pixel_size_nm / self.pixel_size_nm) for image in images])
            notes.append(f"It was resampled from {self.pixel_size_nm:.4g} nm to {pixel_size_nm:.4g} nm pixels.")
        elif self.pixel_size_nm is None:
            notes.append("Its pixel size is unknown, and is taken to be the movie's.")
        depth = PsfAxis("z", float(z_nm[0]), float(z_nm[-1]))
        amounts = np.vander(depth.coordinate_of(z_nm), min(DEGREE + 1, len(images)), increasing=True)
        psf = Psf.through(np.tensordot(np.linalg.pinv(amounts), images, 1), 1, depth).oversampled(OVERSAMPLING)
        return psf if self.z_nm is not None else psf.centred(), notes, faults

"""A 3D PSF from elsewhere: one that was saved here, or a bead's z-stack."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..psf.measures import half_maximum, rim_level
from ..psf.supplied import LARGEST_RADIUS, resampled
from .psf import OVERSAMPLING, Axis, Psf

FEWEST_PLANES, DEGREE = 5, 10
FAINTEST = 0.06  # of the peak in focus; planes beyond the last one that reaches this are left out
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

    def psf(self, pixel_size_nm: float | None, step_nm: float | None) -> tuple[Psf, list[str]]:
        """On the movie's pixels, with a note for each correction. A given `step_nm` overrides the file's."""
        images, z_nm, notes = np.asarray(self.images, float), self.z_nm, []
        if len(images) < FEWEST_PLANES or not np.isfinite(images).all() or not np.ptp(images):
            raise InputError(f"A 3D PSF needs at least {FEWEST_PLANES} planes of a spot, with no NaN. Choose another.")
        if z_nm is None or step_nm:
            if not (step := step_nm or self.step_nm):
                raise InputError(
                    "The PSF is a stack that doesn't state its z step. For a bead's z-stack, give that "
                    "(--z-step NM, or z_step=). For a 2D PSF, save the plane in focus."
                )
            images, z_nm, notes = *_about_bead(images, step), [STAGE_TRAVEL]
        if self.pixel_size_nm and pixel_size_nm and abs(self.pixel_size_nm / pixel_size_nm - 1) > 0.005:
            images = np.array([resampled(image, pixel_size_nm / self.pixel_size_nm) for image in images])
            notes.append(f"It was resampled from {self.pixel_size_nm:.4g} nm to {pixel_size_nm:.4g} nm pixels.")
        elif self.pixel_size_nm is None:
            notes.append("Its pixel size is unknown, and is taken to be the movie's.")
        depth = Axis("z", float(z_nm[0]), float(z_nm[-1]))
        amounts = np.vander(depth.coordinate_of(z_nm), min(DEGREE + 1, len(images)), increasing=True)
        psf = Psf.through(np.tensordot(np.linalg.pinv(amounts), images, 1), 1, depth).oversampled(OVERSAMPLING)
        return psf if self.z_nm is not None else psf.centred(), notes


def _about_bead(images: np.ndarray, step_nm: float) -> tuple[np.ndarray, np.ndarray]:
    """The brightest bead without its background, in an odd square, and each plane's z."""
    smooth = ndimage.gaussian_filter(images - np.median(images), (min(40 / step_nm, len(images) / 8), 1, 1))
    focus, row, column = np.unravel_index(smooth.argmax(), smooth.shape)
    room = min(row, column, images.shape[1] - 1 - row, images.shape[2] - 1 - column)
    radius = min(room, round(5 * max(half_maximum(smooth[focus])[:2])), LARGEST_RADIUS // 2)
    window = np.s_[:, row - radius : row + radius + 1, column - radius : column + radius + 1]
    peaks = smooth[window].max(axis=(1, 2))
    lit = np.flatnonzero(peaks > FAINTEST * peaks[focus])
    if radius < 3 or np.ptp(lit) + 1 < FEWEST_PLANES:
        raise InputError("The stack's brightest spot lies at its edge, or is in too few planes. Crop it to one bead.")
    images = images[window][lit[0] : lit[-1] + 1]
    return images - rim_level(images[focus - lit[0]]), step_nm * (np.arange(lit[0], lit[-1] + 1) - focus)

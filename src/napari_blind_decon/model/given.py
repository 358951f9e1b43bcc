"""A PSF as a user gave it. It becomes a `Psf` only on the pixels of the movie or the picture that it is used on."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..findings import Finding, doubt, notice
from .calibration import Calibration
from .images.beads import FEWEST_PLANES, averaged_beads
from .images.supplied import checked_image, conformed, is_other_size, resampled
from .psf import OVERSAMPLING, Psf, PsfAxis
from .variation import PsfMap

DEGREE = 10  # of the polynomial in z that stands for a stack
USUAL_STEP_NM = 100.0


@dataclass(frozen=True, eq=False)
class GivenPsf:
    """What `load_psf` returns. Results have several forms of their PSF, and each user takes the fullest that it can."""

    image: np.ndarray | None = None  # in 2D, with its offset, sign and place as they were
    local: PsfMap | None = None
    stack: np.ndarray | None = None  # (z, y, x): beads, or a 3D PSF that was saved here
    calibration: Calibration | None = None
    pixel_size_nm: float | None = None
    z_step_nm: float | None = None
    z_nm: np.ndarray | None = None  # of the stack's planes, where it was saved here
    name: str | None = None  # by which a saved report finds it again
    files: tuple[Path, ...] = ()
    # What is known of the run that it came from. No result that rests on it is surer than that.
    is_of_movie: bool = False
    error: float | None = None
    z_error: float | None = None
    doubts: tuple[Finding, ...] = ()
    wavelength_nm: float | None = None
    is_index_guessed: bool = False

    @classmethod
    def of_array(cls, array: ArrayLike, pixel_size_nm: float | None = None) -> GivenPsf:
        """Return one image, or a stack of beads."""
        if sum(n > 1 for n in np.shape(array)) == 3:
            return cls(stack=np.squeeze(array), pixel_size_nm=pixel_size_nm)
        return cls(checked_image(array), pixel_size_nm=pixel_size_nm)

    def in_focus(self) -> np.ndarray:
        """Return the 2D image. A stack of beads gives their average's sharpest plane."""
        if self.image is not None:
            return self.image
        images = self.checked_stack()
        if self.z_nm is None:
            images = averaged_beads(images, self.z_step_nm or USUAL_STEP_NM).images
        return checked_image(images[images.max(axis=(1, 2)).argmax()])

    def conformed(self, pixel_size_nm: float | None) -> tuple[np.ndarray, list[Finding]]:
        """Return the 2D image by our conventions on pixels of that size, with a notice of each correction."""
        return conformed(self.in_focus(), self.pixel_size_nm, pixel_size_nm)

    def checked_stack(self) -> np.ndarray:
        images = np.asarray(self.stack, np.float32)
        if len(images) < FEWEST_PLANES or not np.isfinite(images).all() or not np.ptp(images):
            raise InputError(f"A 3D PSF needs at least {FEWEST_PLANES} planes of a spot, with no NaN. Choose another.")
        return images

    def on_movie(
        self, pixel_size_nm: float | None, z_step_nm: float | None, corner: np.ndarray
    ) -> tuple[Psf, list[Finding]]:
        """Return the fullest of the images as a `Psf`, for the part of a movie that begins at `corner`."""
        if self.stack is not None:
            return self._through_stack(pixel_size_nm, z_step_nm)
        if self.local is None:
            image, corrections = self.conformed(pixel_size_nm)
            return Psf.rigid(image), corrections
        if is_other_size(self.pixel_size_nm, pixel_size_nm):
            raise InputError(
                f"The PSF map is for {self.pixel_size_nm:.4g} nm pixels, not {pixel_size_nm:.4g} nm. "
                "A map holds only for the same part of the same camera. Use psf.tif, which can be resampled."
            )
        rows, columns = (f"{first} to {last}" for first, last in self.local.bounds.round().astype(int).T)
        psf = self.local.moved(*-corner).psf().centred()
        return psf, [notice("psf", "same field: map", rows=rows, columns=columns)]

    def _through_stack(self, pixel_size_nm: float | None, z_step_nm: float | None) -> tuple[Psf, list[Finding]]:
        """Return the polynomial in z through the stack. A given `z_step_nm` overrides the file's."""
        images, z_nm, findings = self.checked_stack(), self.z_nm, []
        if z_nm is None or z_step_nm:
            if not (step := z_step_nm or self.z_step_nm):
                raise InputError(
                    "The PSF is a stack that doesn't state its z step. For a bead's z-stack, give that "
                    "(--z-step NM, or z_step=). For a 2D PSF, save the plane in focus."
                )
            beads = averaged_beads(images, step)
            images, z_nm = beads.images, beads.z_nm
            findings += [notice("psf", "beads averaged", found=beads.found, agreed=beads.agreed)]
            findings += [notice("psf", "stage travel"), *(doubt("z", f"beads {fault}") for fault in beads.faults)]
        if self.pixel_size_nm is None:
            findings.append(notice("psf", "corrected: own size"))
        elif pixel_size_nm and is_other_size(self.pixel_size_nm, pixel_size_nm):
            images = np.array([resampled(image, pixel_size_nm / self.pixel_size_nm) for image in images])
            findings.append(notice("psf", "corrected: resampled", own=self.pixel_size_nm, wanted=pixel_size_nm))
        depth = PsfAxis("z", float(z_nm[0]), float(z_nm[-1]))
        amounts = np.vander(depth.coordinate_of(z_nm), min(DEGREE + 1, len(images)), increasing=True)
        psf = Psf.through(np.tensordot(np.linalg.pinv(amounts), images, 1), 1, depth).oversampled(OVERSAMPLING)
        return psf if self.z_nm is not None else psf.centred(), findings

"""Making a PSF from elsewhere fit the conventions, and saying what had to be changed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, special

from ...errors import InputError
from .align import centred, normalised
from .measures import FWHM_PER_SIGMA, peak_offset, rim_level

LARGEST_RADIUS = 63


@dataclass(frozen=True)
class SuppliedPsf:
    """A PSF as the user has it. `pixel_size_nm` is None where it is unknown."""

    image: np.ndarray
    pixel_size_nm: float | None = None

    @classmethod
    def of(cls, image: ArrayLike, pixel_size_nm: float | None = None) -> SuppliedPsf:
        """Checked to be one 2D image of a spot."""
        shape = np.shape(image)
        if sum(n > 1 for n in shape) != 2 or min(n for n in shape if n != 1) < 3:
            raise InputError(
                f"A PSF is one 2D image of at least 3 × 3 pixels, but this has the shape {shape}. "
                "From a bead stack, take the plane in focus."
            )
        plane = np.squeeze(np.asarray(image, float))
        if not np.isfinite(plane).all():
            raise InputError("The PSF has NaN or infinite pixels. Fill them in, or crop them away.")
        if not np.ptp(plane):
            raise InputError("The PSF image has one value throughout. Choose an image of a single spot.")
        return cls(plane, pixel_size_nm)

    def at_pixel_size(self, pixel_size_nm: float | None) -> tuple[np.ndarray, list[str]]:
        """Without its offset and on the movie's pixels, but with its sign and place as they were."""
        image, notes = self.image, []
        offset = rim_level(image)
        # A tightly cropped PSF has light on its border too, but no wide, flat surround.
        flat = np.mean(np.abs(image - offset) < 0.03 * np.ptp(image)) > 0.5
        if abs(offset) > 2e-3 * np.ptp(image) and (flat or abs(offset) > 0.2 * np.ptp(image)):
            image = image - offset
            notes.append(f"An offset of {offset:.4g} was subtracted.")
        if self.pixel_size_nm and pixel_size_nm and abs(self.pixel_size_nm / pixel_size_nm - 1) > 0.005:
            image = resampled(image, pixel_size_nm / self.pixel_size_nm)
            notes.append(f"It was resampled from {self.pixel_size_nm:.4g} nm to {pixel_size_nm:.4g} nm pixels.")
        elif (self.pixel_size_nm is None) != (pixel_size_nm is None):
            whose = "Its" if pixel_size_nm else "The movie's"
            notes.append(f"{whose} pixel size is unknown, so both are taken to have the same.")
        return image, notes

    def prepared(self, pixel_size_nm: float | None) -> tuple[np.ndarray, list[str]]:
        """Square, odd, centred, non-negative and of sum 1 on the movie's pixels, with a note for each correction."""
        notes, source = [], self
        corners = np.abs(self.image - np.median(self.image))[[0, -1, 0], [0, 0, -1]]
        if corners[0] == np.abs(self.image - np.median(self.image)).max() and corners.min() > 0.05 * corners[0]:
            source = SuppliedPsf(np.fft.fftshift(self.image), self.pixel_size_nm)
            notes.append("Its peak was in the corner, as for an FFT, and was moved to the centre.")
        image, more = source.at_pixel_size(pixel_size_nm)
        notes += more
        if -image.min() > image.max():
            image = -image
            notes.append("It was negative, and its sign was flipped.")
        psf = _around_peak(image)
        offset = peak_offset(image)
        if np.abs(offset).max() > 0.05:
            psf = centred(psf)
            notes.append(
                f"Its peak was {offset[0]:+.2f} px (y) and {offset[1]:+.2f} px (x) off centre, and was centred."
            )
        if psf.shape != image.shape:
            notes.append(f"It was made {len(psf)} × {len(psf)} px from {image.shape[0]} × {image.shape[1]}.")
        if psf.min() < -0.005 * psf.max():
            notes.append("Negative values were set to 0.")
        if abs(image.sum() - 1) > 0.01:
            notes.append(f"Its sum was scaled from {image.sum():.4g} to 1.")
        return normalised(psf), notes


def resampled(image: np.ndarray, step: float) -> np.ndarray:
    """On pixels `step` times as wide, about the same centre."""
    if not 1 / 20 < step < 50:
        raise InputError(
            f"The movie's pixels are {step:.3g} times the PSF's. One of the two pixel sizes must be wrong."
        )
    if step > 1:  # a wider pixel also averages over more of the spot
        image = ndimage.gaussian_filter(image, math.sqrt((step**2 - 1) / 12), mode="nearest")
    halves = [min(max(2, int(n // 2 / step)), 1024) for n in image.shape]
    axes = [n // 2 + step * np.arange(-half, half + 1) for n, half in zip(image.shape, halves, strict=True)]
    return ndimage.map_coordinates(image, np.meshgrid(*axes, indexing="ij"), order=5, mode="nearest") * step**2


def _around_peak(image: np.ndarray) -> np.ndarray:
    """An odd square about the brightest pixel. A frame-sized image is cut down to the spot and its rings."""
    row, column = np.unravel_index(image.argmax(), image.shape)
    radius = max(5, *(max(at, n - 1 - at) for at, n in zip((row, column), image.shape, strict=True)))
    spot_radius = math.sqrt(np.count_nonzero(ndimage.uniform_filter(image, 2) > 0.1 * image.max()) / math.pi)
    if radius > 7 * spot_radius + 6:
        radius = round(4 * spot_radius + 6)
    radius = min(radius, LARGEST_RADIUS)
    return np.pad(image, radius)[row : row + 2 * radius + 1, column : column + 2 * radius + 1]


def gaussian_psf(fwhm_px: float) -> np.ndarray:
    """A round Gaussian spot as pixels collect it, whose FWHM on the camera is `fwhm_px`."""
    if not 1 <= fwhm_px <= 30:
        raise InputError(f"A Gaussian's FWHM must be 1 to 30 px, but this is {fwhm_px:.3g} px. Check its unit.")
    sigma = math.sqrt((fwhm_px / FWHM_PER_SIGMA) ** 2 - 1 / 12)
    radius = math.ceil(4 * sigma) + 2
    line = np.diff(special.erf((np.arange(-radius, radius + 2) - 0.5) / (sigma * math.sqrt(2))))
    return normalised(np.outer(line, line))

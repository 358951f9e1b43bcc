"""Making a PSF from elsewhere fit the conventions, and saying what had to be changed."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, special

from ...errors import InputError
from ...findings import Finding, notice
from .align import centred, normalised
from .measures import FWHM_PER_SIGMA, peak_offset, rim_level

LARGEST_RADIUS = 63
SAME_SIZE = 0.005  # the share by which two statements of one pixel size may differ


def checked_image(image: ArrayLike) -> np.ndarray:
    """Return one 2D image of a spot as floats, and refuse anything else."""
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
    return plane


def is_other_size(own_nm: float | None, wanted_nm: float | None) -> bool:
    """Return whether two pixel sizes are both known, and differ."""
    return bool(own_nm and wanted_nm and abs(own_nm / wanted_nm - 1) > SAME_SIZE)


def on_pixels(image: np.ndarray, own_nm: float | None, wanted_nm: float | None) -> tuple[np.ndarray, list[Finding]]:
    """Return the image without its offset and on the wanted pixels, but with its sign and place as they were."""
    corrections, offset = [], rim_level(image)
    # A tightly cropped PSF has light on its border too, but no wide, flat surround.
    is_flat = np.mean(np.abs(image - offset) < 0.03 * np.ptp(image)) > 0.5
    if abs(offset) > 2e-3 * np.ptp(image) and (is_flat or abs(offset) > 0.2 * np.ptp(image)):
        image = image - offset
        corrections.append(_corrected("offset", offset=offset))
    if own_nm and wanted_nm and is_other_size(own_nm, wanted_nm):
        image = resampled(image, wanted_nm / own_nm)
        corrections.append(_corrected("resampled", own=own_nm, wanted=wanted_nm))
    elif (own_nm is None) != (wanted_nm is None):
        corrections.append(_corrected("own size" if wanted_nm else "movie's size"))
    return image, corrections


def conformed(image: np.ndarray, own_nm: float | None, wanted_nm: float | None) -> tuple[np.ndarray, list[Finding]]:
    """Return the image square, odd, centred, non-negative and of sum 1 on the wanted pixels, and each correction."""
    corrections, light = [], np.abs(image - np.median(image))
    corners = light[[0, -1, 0], [0, 0, -1]]
    if corners[0] == light.max() and corners.min() > 0.05 * corners[0]:
        image = np.fft.fftshift(image)
        corrections.append(_corrected("corner"))
    image, more = on_pixels(image, own_nm, wanted_nm)
    corrections += more
    if -image.min() > image.max():
        image = -image
        corrections.append(_corrected("sign"))
    psf, offset = _around_peak(image), peak_offset(image)
    if np.abs(offset).max() > 0.05:
        psf = centred(psf)
        corrections.append(_corrected("centre", y=offset[0], x=offset[1]))
    if psf.shape != image.shape:
        corrections.append(_corrected("shape", side=len(psf), rows=image.shape[0], columns=image.shape[1]))
    if psf.min() < -0.005 * psf.max():
        corrections.append(_corrected("negative"))
    if abs(image.sum() - 1) > 0.01:
        corrections.append(_corrected("sum", total=image.sum()))
    return normalised(psf), corrections


def _corrected(what: str, **figures: float) -> Finding:
    return notice("psf", f"corrected: {what}", **figures)


def resampled(image: np.ndarray, step: float) -> np.ndarray:
    """Return the image on pixels `step` times as wide, about the same centre."""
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
    """Return an odd square about the brightest pixel. A frame-sized image is cut down to the spot and its rings."""
    row, column = np.unravel_index(image.argmax(), image.shape)
    radius = max(5, *(max(at, n - 1 - at) for at, n in zip((row, column), image.shape, strict=True)))
    spot_radius = math.sqrt(np.count_nonzero(ndimage.uniform_filter(image, 2) > 0.1 * image.max()) / math.pi)
    if radius > 7 * spot_radius + 6:
        radius = round(4 * spot_radius + 6)
    radius = min(radius, LARGEST_RADIUS)
    return np.pad(image, radius)[row : row + 2 * radius + 1, column : column + 2 * radius + 1]


def gaussian_psf(fwhm_px: float) -> np.ndarray:
    """Return a round Gaussian spot as pixels collect it, whose FWHM on the camera is `fwhm_px`."""
    if not 1 <= fwhm_px <= 30:
        raise InputError(f"A Gaussian's FWHM must be 1 to 30 px, but this is {fwhm_px:.3g} px. Check its unit.")
    sigma = math.sqrt((fwhm_px / FWHM_PER_SIGMA) ** 2 - 1 / 12)
    radius = math.ceil(4 * sigma) + 2
    line = np.diff(special.erf((np.arange(-radius, radius + 2) - 0.5) / (sigma * math.sqrt(2))))
    return normalised(np.outer(line, line))

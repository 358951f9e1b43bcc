"""A simulated microscope's images of single molecules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..model.microscope import Microscope
from ..model.psf import OVERSAMPLING
from ..model.pupil import BLUR, DEPTH, PARAMETERS, Pupil, Z, states_of

FINE = 10  # samples of the optical PSF across a camera pixel
MEDIUM_INDEX = 1.518


@dataclass(frozen=True)
class Optics:
    """A microscope, by default of scalar diffraction. Aberrations are Zernike amplitudes, in radians RMS."""

    pixel_nm: float = 100.0
    wavelength_nm: float = 670.0
    aperture: float = 1.4
    defocus: float = 0.0
    astigmatism: float = 0.0
    coma: float = 0.0
    spherical: float = 0.0
    ghost: tuple[float, float, float] | None = None  # a second image: y and x offset in px, and brightness
    field_coma: float = 0.0  # these three grow from nothing at the field's centre to this in its corners
    field_astigmatism: float = 0.0
    field_curvature: float = 0.0
    tetrapod: float = 0.0  # secondary astigmatism
    helix_zones: int = 0  # rings of a spiral mask, which makes two lobes that turn with depth
    ripples: float = 0.0  # as of a dented mirror, and too fine for any few Zernike terms
    sample_index: float | None = None  # if given, molecules are the product's own dipoles, with only the first terms
    focus_um: float = 1.0  # their focus's height above the coverslip

    @property
    def radius(self) -> int:
        """Return the radius of a molecule's image, in px."""
        return max(15, round(7 * self.wavelength_nm / (2 * self.aperture * self.pixel_nm)))

    @property
    def is_uneven(self) -> bool:
        """Return whether each molecule must be drawn on its own."""
        return bool(self.field_coma or self.field_astigmatism or self.field_curvature or self.sample_index)


def optical_psf(optics: Optics) -> np.ndarray:
    """Return the share of a molecule's light that a pixel collects, at steps of 1/FINE px from its brightest point."""
    radius = optics.radius
    pupil_axis = np.linspace(-1, 1, 161)
    v, u = np.meshgrid(pupil_axis, pupil_axis, indexing="ij")
    rho2 = u**2 + v**2
    wavefront = _wavefront(optics, v, u)
    reach = (radius + 14) * FINE  # room to centre on a peak that is off the axis
    offsets_nm = np.arange(-reach, reach + 1) * optics.pixel_nm / FINE
    waves = np.exp(2j * np.pi * np.outer(offsets_nm, pupil_axis) * optics.aperture / optics.wavelength_nm)
    light = np.abs(waves @ ((rho2 <= 1) * np.exp(1j * wavefront)) @ waves.T) ** 2
    if optics.ghost:
        light = light + optics.ghost[2] * ndimage.shift(light, np.multiply(optics.ghost[:2], FINE), order=1)
    pixel = np.r_[0.5, np.ones(FINE - 1), 0.5]
    light = ndimage.convolve1d(ndimage.convolve1d(light, pixel, axis=0), pixel, axis=1)
    row, column = np.unravel_index(light.argmax(), light.shape)
    lines = np.array([light[row - 1 : row + 2, column], light[row, column - 1 : column + 2]])
    light = np.maximum(ndimage.shift(light, lines @ [-0.5, 0, 0.5] / (lines @ [1, -2, 1])), 0)  # by the peak's parabola
    half = radius * FINE
    light = light[row - half : row + half + 1, column - half : column + half + 1]
    return light / light[::FINE, ::FINE].sum()


def spot_images(optics: Optics, places: np.ndarray, z_nm: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the images of molecules of one photon, at (y, x) `offsets` from the centre pixel.

    `places` run from −1 to 1 over the field.
    """
    if optics.sample_index:
        states = states_of(z_nm)
        states[:, :Z] = offsets
        return pupil_of(optics).images(states, 2 * optics.radius + 1)[:, ::OVERSAMPLING, ::OVERSAMPLING]
    line = ((np.arange(56) + 0.5) / 28 - 1).astype(np.float32)
    v, u = np.meshgrid(line, line, indexing="ij")
    pupil = u + 1j * v
    rho2 = u**2 + v**2
    place = (places[:, 1] + 1j * places[:, 0]) / 2**0.5
    outwards = np.column_stack([place.real, place.imag, (place**2).real, (place**2).imag, np.abs(place) ** 2])
    coma = optics.field_coma * 8**0.5 * (3 * rho2 - 2) * pupil
    astigmatism = optics.field_astigmatism * 6**0.5 * pupil**2
    curvature = optics.field_curvature * 3**0.5 * (2 * rho2 - 1)
    per_nm = 2 * np.pi / optics.wavelength_nm * np.sqrt(MEDIUM_INDEX**2 - optics.aperture**2 * np.minimum(rho2, 1))
    patterns = np.array([coma.real, coma.imag, astigmatism.real, astigmatism.imag, curvature, per_nm])
    phase = (_wavefront(optics, v, u) + np.tensordot(np.column_stack([outwards, z_nm]), patterns, 1)).astype(np.float32)
    pupils = np.clip((1 - np.sqrt(rho2)) * 28 + 0.5, 0, 1) * (np.cos(phase) + 1j * np.sin(phase))
    halves = np.arange(-2 * optics.radius - 1, 2 * optics.radius + 2) / 2
    cycles = optics.aperture * optics.pixel_nm / optics.wavelength_nm

    def light(at: np.ndarray) -> np.ndarray:
        angles = (2 * np.pi * cycles * (halves - at.T[..., None])).astype(np.float32)[..., None] * line
        down, across = np.cos(angles) + 1j * np.sin(angles)
        return np.abs(down @ pupils @ across.swapaxes(1, 2)) ** 2

    images = light(offsets)
    if optics.ghost:
        images += optics.ghost[2] * light(offsets + optics.ghost[:2])
    for _ in range(2):  # Simpson's rule over each pixel
        images = (images[:, :-2:2] + 4 * images[:, 1::2] + images[:, 2::2]).swapaxes(1, 2)
    return images / images.sum(axis=(1, 2), keepdims=True)


def pupil_of(optics: Optics) -> Pupil:
    """Return the product's own model of these optics, which has only their first terms."""
    values = np.zeros(PARAMETERS)
    index = optics.sample_index or MEDIUM_INDEX
    values[[1, 2, 6, DEPTH]] = optics.astigmatism, optics.coma, optics.spherical, optics.focus_um
    values[BLUR] = (30 / optics.pixel_nm) ** 2
    return Pupil(Microscope(optics.aperture, optics.wavelength_nm, MEDIUM_INDEX, index, optics.pixel_nm), values)


def _wavefront(optics: Optics, v: np.ndarray, u: np.ndarray) -> np.ndarray:
    rho2 = u**2 + v**2
    angle = np.arctan2(v, u)
    ripples = np.sin(11 * u + 3 * v) + np.sin(4 * u - 8 * v + 1) + np.sin(2 * u + 14 * v + 2)
    return (
        optics.ripples * ripples / 1.5**0.5
        + optics.defocus * 3**0.5 * (2 * rho2 - 1)
        + optics.astigmatism * 6**0.5 * rho2 * np.cos(2 * angle - 0.5)
        + optics.coma * 8**0.5 * (3 * rho2 - 2) * rho2**0.5 * np.cos(angle + 1.0)
        + optics.spherical * 5**0.5 * (6 * rho2**2 - 6 * rho2 + 1)
        + optics.tetrapod * 10**0.5 * (4 * rho2 - 3) * rho2 * np.cos(2 * angle)
        + (2 * np.floor(rho2 * optics.helix_zones) + 1) * angle * bool(optics.helix_zones)
    )

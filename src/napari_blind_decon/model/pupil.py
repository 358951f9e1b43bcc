"""The vectorial image of a freely turning dipole, seen through a coverslip and an aberrated pupil.

z is the distance in the specimen from the plane in focus, away from the coverslip. Lengths without a unit are in px.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..parallel import cached, thread_map
from . import zernike
from .microscope import Aperture, Microscope
from .psf import OVERSAMPLING, Psf, PsfAxis, monomials

SAMPLES = 40  # across the pupil, near the coverslip
MASKED_REACH = 3.0
# A pupil's parameters: the Zernike terms in radians RMS, then these.
ZERNIKES = slice(0, len(zernike.INDICES))
APODISATION, DEPTH, BLUR, CUTOFF = range(ZERNIKES.stop, ZERNIKES.stop + 4)  # –, µm, a variance in px², and a logarithm
PARAMETERS = CUTOFF + 1
# The first few Zernike terms may change over the field, with these powers of y and x.
VARYING = 7
FIELD_POWERS = np.array([(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)])
# A molecule's state: px from its image's centre, its depth in nm, and its place in the field from −1 to 1.
DOWN, RIGHT, Z, IN_FIELD = 0, 1, 2, slice(3, 5)
_EVEN = np.array([zernike.is_even(noll) for noll in zernike.INDICES])


class Propagation(NamedTuple):
    """A molecule's image is C · Σ |T · (field × mask × exp(i · state @ phases)) · Tᵀ|² · Cᵀ, summed over the fields."""

    fields: np.ndarray
    phases: np.ndarray  # for DOWN, RIGHT and Z
    transform: np.ndarray
    collection: np.ndarray


@dataclass(frozen=True)
class Pupil:
    microscope: Microscope
    values: np.ndarray = field(default_factory=lambda: np.zeros(PARAMETERS))
    over_field: np.ndarray = field(default_factory=lambda: np.zeros((0, VARYING)))  # a row for each FIELD_POWERS
    samples: int = SAMPLES
    mask: np.ndarray | None = None  # what no Zernike terms make: the real and imaginary part of a factor on the field
    is_scalar: bool = False  # one field stands for all polarisations, which is rough and several times as quick

    @property
    def reach_nm(self) -> float:
        """Return the distance from the focus up to which z is looked for. A mask is there to lengthen that."""
        return self.microscope.reach_nm * (1 if self.mask is None else MASKED_REACH)

    @cached
    def plate(self) -> np.ndarray:
        """Return the mask on the pupil's samples."""
        count = len(self.aperture.line)
        if self.mask is None:
            return np.ones((count, count), complex)
        zoom = count / self.mask.shape[1]
        return ndimage.zoom(self.mask[0] + 1j * self.mask[1], zoom, order=3, mode="nearest", grid_mode=True)

    def factor(self) -> np.ndarray:
        """Return the complex factor that the mask and the Zernike terms together put on the field."""
        return self.plate * np.exp(1j * np.tensordot(self.values[:DEPTH], self.aperture.phases, 1))

    def with_plate(self, plate: np.ndarray) -> Pupil:
        return replace(self, mask=np.array([plate.real, plate.imag]))

    def focused_at(self, depth_um: float) -> Pupil:
        """Return the pupil with its focus at this height. Its mask takes up the phase that the change would add."""
        values = self.values.copy()
        values[DEPTH] = depth_um
        moved = replace(self, values=values)
        phase = 1000 * (depth_um - self.values[DEPTH]) * moved.aperture.per_depth.real
        return moved.with_plate(moved.plate * np.exp(-1j * phase))

    @property
    def points(self) -> np.ndarray:
        """Return the places of the pupil's samples, as x + iy with the rim at 1."""
        return self.aperture.line + 1j * self.aperture.line[:, None]

    def propagation(self, size: int, *, rough: bool) -> Propagation:
        """Return the operators from the pupil, without its mask, to images `size` px wide.

        `rough` ones are scalar, and work on the camera's pixels alone.
        """
        fields = replace(self, mask=None)._waves(states_of(np.zeros(1)))[0]  # noqa: SLF001
        phases = np.array([*self._tilts, self.aperture.per_nm.real], np.float32)
        offsets = _offsets(size, _MARGIN)
        if not rough:
            return Propagation(fields, phases, self._transform(offsets), self._collection(size))
        scalar = np.sqrt(_power(fields[None])) * np.exp(1j * np.angle(fields[0]))
        pixels = np.arange(size) - size // 2.0
        blur = ndimage.gaussian_filter1d(np.eye(size, dtype=np.float32), (self.values[BLUR] + 0.15) ** 0.5)
        return Propagation(scalar.astype(np.complex64), phases, self._transform(pixels), blur)

    @cached
    def aperture(self) -> Aperture:
        """Return the sampled pupil.

        It has more samples deep in the specimen, where the phase grows steep towards the critical angle.
        """
        return Aperture.of(self.microscope, self.samples + 16 * int(min(self.values[DEPTH], 5)))

    @property
    def _cycles(self) -> float:
        """Return the cycles a pixel of the wave from the pupil's rim."""
        return math.exp(self.values[CUTOFF]) / self.microscope.airy_px

    @property
    def _tilts(self) -> np.ndarray:
        """Return the phases that move the image a pixel down, and a pixel right."""
        return 2 * np.pi * self._cycles * np.array(np.meshgrid(*[self.aperture.line] * 2, indexing="ij"))

    def mirrored(self) -> Pupil:
        """Return the pupil that gives the same images at −z, if the indices are matched."""
        values = self.values.copy()
        signs = 1 - 2 * _EVEN
        values[ZERNIKES] *= signs
        mask = None if self.mask is None else self.mask[:, ::-1, ::-1] * [[[1]], [[-1]]]
        return replace(self, values=values, over_field=self.over_field * signs[:VARYING], mask=mask)

    def images(self, states: np.ndarray, size: int) -> np.ndarray:
        """Return the share of the light in a pixel, at OVERSAMPLING steps across `size` px, for each state."""
        return self._on_camera(_power(self._spread(self._waves(states), size)), size)

    @property
    def refocus(self) -> float:
        """Return how far the stage travels while the focus moves by 1. It is 1 where the indices match."""
        return self.aperture.refocus

    def through_focus(self, travel_nm: np.ndarray, size: int, state: np.ndarray) -> np.ndarray:
        """Return one molecule's images on the camera's pixels, as the stage takes the focus away from the coverslip."""
        waves = self._waves(state[None])
        moved = (waves * np.exp(1j * travel * self.aperture.per_travel).astype(np.complex64) for travel in travel_nm)
        images = [self._on_camera(_power(self._spread(each, size)), size) for each in moved]
        return np.vstack(images)[:, ::OVERSAMPLING, ::OVERSAMPLING]

    def best_focus_nm(self) -> float:
        """Return the stage's travel at which a molecule's light gathers on the axis."""
        travel = np.linspace(-4, 4, 41) * self.microscope.axial_nm
        turns = np.exp(1j * np.outer(self.aperture.per_travel, travel).astype(np.float32))
        waves = self._waves(states_of(np.zeros(1)))[0]
        light = np.sum(np.abs(waves.reshape(len(waves), -1) @ turns) ** 2, axis=0)
        return float(np.average(travel, weights=(light / light.max()) ** 4))

    def focus_slopes(self, travel_nm: np.ndarray, size: int, patterns: np.ndarray) -> np.ndarray:
        """Return a centred molecule's light through the focus, and then its slope by each pattern of phase.

        The light is taken at the pixels' centres, with no blur. The answer's axes are (1 + pattern, plane, y, x).
        """
        turns = np.exp(1j * travel_nm[:, None, None, None] * self.aperture.per_travel).astype(np.complex64)
        waves, transform = self._waves(states_of(np.zeros(1))) * turns, self._transform(np.arange(size) - size // 2)
        fields = on_both_axes(transform, waves)

        def slope(pattern: np.ndarray) -> np.ndarray:
            return _inner(fields, on_both_axes(transform, waves * (2j * pattern).astype(np.complex64)))

        return np.array([_power(fields), *thread_map(slope, patterns)])

    def for_camera(self, pixel_nm: float, wavelength_nm: float) -> Pupil:
        """Return the same optics, with other pixels and another colour. A mask stays as it is."""
        own = self.microscope
        values = self.values.copy()
        values[ZERNIKES] *= own.wavelength_nm / wavelength_nm
        values[BLUR] *= (own.pixel_nm / pixel_nm) ** 2
        microscope = replace(own, pixel_nm=pixel_nm, wavelength_nm=wavelength_nm)
        over_field = self.over_field
        return Pupil(microscope, values, over_field * own.wavelength_nm / wavelength_nm, self.samples, self.mask)

    def slopes(self, states: np.ndarray, size: int, chosen: np.ndarray) -> np.ndarray:
        """Return the slopes of `images` by DOWN, RIGHT, Z and the `chosen` parameters, as (state, slope, y, x)."""
        aperture = self.aperture
        waves = self._waves(states)
        transform = self._transform(_offsets(size, _MARGIN))
        collection = self._collection(size)
        fields = on_both_axes(transform, waves)
        phases = [*aperture.phases, 1000 * aperture.per_depth]
        light = _power(fields)

        def slope(by: np.ndarray | int) -> np.ndarray:
            if isinstance(by, np.ndarray):
                changes = on_both_axes(transform, waves * (2j * by).astype(np.complex64))
                return on_both_axes(collection, _inner(fields, changes))
            other = replace(self, values=self.values + 0.003 * (np.arange(PARAMETERS) == by))
            moved = other._on_camera(light, size) if by == BLUR else other.images(states, size)  # noqa: SLF001
            return (moved - on_both_axes(collection, light)) / 0.003

        causes = *self._tilts, aperture.per_nm, *(phases[index] if index < BLUR else index for index in chosen)
        return np.stack(list(thread_map(slope, causes)), axis=1)

    def psf(self, depth: PsfAxis, size: int, degree: int) -> Psf:
        """Return the pupil's PSF, `size` px wide, as a polynomial of that `degree` in the `depth`."""
        shapes = nodes(degree + 1)
        order = 3 * bool(len(self.over_field))
        places = np.array(list(product(nodes(order + 1), repeat=2)))
        by_place = np.array([power for power in np.ndindex(4, 4) if sum(power) <= order])
        halves = np.array_split(depth.value_of(shapes), 2)
        parts = thread_map(lambda part: self.images(states_of(part[1], part[0]), size), product(places, halves))
        images = np.concatenate(list(parts))
        terms = np.tensordot(
            np.linalg.pinv(monomials(places, by_place)), images.reshape(len(places), -1, *images.shape[1:]), 1
        )
        terms = np.tensordot(np.linalg.inv(np.vander(shapes, increasing=True)), terms, (1, 1))
        return Psf.through(terms.reshape(-1, *terms.shape[2:]), OVERSAMPLING, depth, by_place)

    def strehl(self, without: tuple[int, ...] = ()) -> float:
        """Return the brightest point at any z, over that with no aberration, not even the depth's.

        Terms may be left out.
        """
        z_nm = np.linspace(-0.5, 0.5, 41) * self.microscope.reach_nm
        values = self.values.copy()
        values[[noll - zernike.FIRST for noll in without]] = 0
        waves = replace(self, values=values)._waves(states_of(z_nm))  # noqa: SLF001
        fields = self.aperture.fields
        own, best = (_power(self._spread(part, 1)) for part in (waves, np.abs(waves) * np.exp(1j * np.angle(fields))))
        brightest = own.max(axis=(1, 2)).argmax()
        return float(min(own[brightest].max() / best[brightest].max(), 1))

    def whole_spherical(self) -> float:
        """Return the spherical aberration that a correction collar would have to undo, in radians RMS.

        That is the Zernike term and the depth's share together, each ray counted by its light. A movie fixes this sum
        far better than either part.
        """
        aperture = self.aperture
        amplitude = np.sqrt(_power(self._waves(states_of(np.zeros(1)))))[0].ravel()
        phase = np.tensordot(self.values[ZERNIKES], aperture.phases.real[ZERNIKES], 1)
        phase += 1000 * self.values[DEPTH] * aperture.per_depth.real
        spherical = aperture.phases.real[zernike.SPHERICAL]
        patterns = np.reshape([spherical, aperture.per_travel, np.ones_like(phase)], (3, -1))  # refocusing is free
        return float(np.linalg.lstsq((patterns * amplitude).T, phase.ravel() * amplitude)[0][0])

    def _waves(self, states: np.ndarray) -> np.ndarray:
        """Return the fields in the pupil, as (state, field, v, u). Each state's have a power of 1."""
        aperture = self.aperture
        depth = 1000 * self.values[DEPTH]
        z_nm = states[:, Z, None, None]
        amounts = np.tile(self.values[:DEPTH], (len(states), 1))
        amounts[:, :VARYING] += monomials(states[:, IN_FIELD], FIELD_POWERS[: len(self.over_field)]) @ self.over_field
        phase = np.tensordot(amounts, aperture.phases.real, 1) + np.tensordot(states[:, :Z], self._tilts, 1)
        phase = (phase + depth * aperture.per_depth.real + z_nm * aperture.per_nm.real).astype(np.float32)
        fading = np.maximum(z_nm + depth, 0) * aperture.per_nm.imag  # beyond the critical angle
        amplitude = np.exp(-(fading + self.values[APODISATION] * aperture.phases[-1].imag).astype(np.float32))
        fields = np.sqrt(_power(aperture.fields[None])) if self.is_scalar else aperture.fields
        fields = (fields * self.plate).astype(np.complex64)
        amplitude /= np.sqrt(np.sum(amplitude**2 * _power(fields[None]), axis=(1, 2), keepdims=True))
        return fields * (amplitude * np.cos(phase) + 1j * (amplitude * np.sin(phase)))[:, None]

    def _transform(self, offsets: np.ndarray) -> np.ndarray:
        line = self.aperture.line
        matrix = np.exp(-2j * np.pi * self._cycles * np.outer(offsets, line))
        return (matrix * np.sqrt(2 * self._cycles / len(line))).astype(np.complex64)

    def _spread(self, waves: np.ndarray, size: int) -> np.ndarray:
        return on_both_axes(self._transform(_offsets(size, _MARGIN)), waves)

    def _collection(self, size: int) -> np.ndarray:
        """Return the matrix that sums light over a pixel, with the blur of vibration and of the dye's spectrum."""
        frequencies = fft.rfftfreq(256, 1 / OVERSAMPLING)
        line = fft.irfft(np.sinc(frequencies) * np.exp(-2 * np.pi**2 * self.values[BLUR] * frequencies**2))
        lags = OVERSAMPLING * (_offsets(size, 0)[:, None] - _offsets(size, _MARGIN))
        return line[lags.astype(int) % len(line)].astype(np.float32)

    def _on_camera(self, light: np.ndarray, size: int) -> np.ndarray:
        return on_both_axes(self._collection(size), light)


def on_both_axes(matrix: np.ndarray, images: np.ndarray) -> np.ndarray:
    return matrix @ (images.reshape(-1, images.shape[-1]) @ matrix.T).reshape(*images.shape[:-1], len(matrix))


_MARGIN = 3  # px, from which light is blurred into an image


def states_of(z_nm: np.ndarray, places: np.ndarray | float = 0.0) -> np.ndarray:
    """Return the states of centred molecules at these depths and places in the field."""
    states = np.zeros((len(z_nm), IN_FIELD.stop))
    states[:, Z] = z_nm
    states[:, IN_FIELD] = places
    return states


def nodes(count: int) -> np.ndarray:
    """Return Chebyshev's nodes, at which a polynomial through samples stays close to the function."""
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _offsets(size: int, margin: int) -> np.ndarray:
    reach = OVERSAMPLING * (size // 2 + margin)
    return np.arange(-reach, reach + 1) / OVERSAMPLING


def _power(fields: np.ndarray) -> np.ndarray:
    return _inner(fields, fields)


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the real part of their products, summed over the fields."""
    parts = (np.ascontiguousarray(each, np.complex64).view(np.float32) for each in (first, second))
    sums = np.einsum("sfyx,sfyx->syx", *parts)
    return sums[..., ::2] + sums[..., 1::2]

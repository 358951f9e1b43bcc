"""Fitting a pupil to spots by Gauss–Newton steps. Each spot's own parameters are eliminated by Schur's complement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...parallel import blocks, thread_map
from ...psf.dipole import (
    APODISATION,
    BLUR,
    CUTOFF,
    DEPTH,
    FIELD_POWERS,
    OVERSAMPLING,
    PARAMETERS,
    VARYING,
    Microscope,
    Pupil,
    nodes,
)
from ...psf.model import monomials
from ...psf.volume import VolumePsf
from .spots import COUNTS, MARGIN, Spots, Z

DEGREE = 10  # of the images in z
KEPT = 0.75  # of the spots; those that fit worst are mostly two molecules
ROUGH_SPOTS, ROUGH_STEPS, ROUGH_SAMPLES = 160, 7, 24
ROUGH = np.array([*range(VARYING), BLUR, CUTOFF])
FIRST_ASTIGMATISM, FIRST_BLUR, FIRST_DEPTH = 0.6, 0.07, 0.5  # radians, λ / NA and µm
LEAST_FIELD = 0.05  # radians RMS, under which the pupil is taken to be the same everywhere
SETTLED = 0.004  # radians RMS
Check = Callable[[], None]


@dataclass(frozen=True)
class PupilFit:
    pupil: Pupil
    spots: Spots
    cost: float  # χ² per pixel of the spots that were kept
    errors: np.ndarray  # the standard one of each parameter, and then of those over the field
    change: float  # the last step's, in radians RMS

    @property
    def has_field(self) -> bool:
        """Whether the pupil clearly changes over the field."""
        amounts = monomials(self.spots.places, FIELD_POWERS[: len(self.pupil.over_field)])
        spread = np.linalg.norm((amounts @ self.pupil.over_field).std(axis=0))
        return bool(spread > max(LEAST_FIELD, 1.5 * np.linalg.norm(self.errors[PARAMETERS:]) * 0.45))


def volume_of(pupil: Pupil, size: int) -> VolumePsf:
    """Over all the depths that are looked at, for spots of that `size`."""
    depths = -pupil.microscope.reach_nm, pupil.microscope.reach_nm
    return VolumePsf(pupil.psf(depths, size + 2 * MARGIN, DEGREE), depths)


def first_pupil(microscope: Microscope, spots: Spots, check: Check) -> Pupil:
    """The best of rough fits from each direction of astigmatism, and from nearly none."""
    some, starts = spots[:: -(-len(spots) // ROUGH_SPOTS)], []
    for angle, strength, spherical in (*((k * np.pi / 4, FIRST_ASTIGMATISM, 0) for k in range(4)), (0, 0.1, 0.2)):
        values = np.zeros(PARAMETERS)
        values[[0, 1, 6]] = strength * np.sin(angle), strength * np.cos(angle), spherical
        values[BLUR], values[DEPTH] = (FIRST_BLUR * microscope.airy_px) ** 2, FIRST_DEPTH
        starts.append(Pupil(microscope, values, samples=ROUGH_SAMPLES))
    fits = thread_map(lambda start: fit_pupil(start, some, ROUGH_STEPS, check, ROUGH), starts)
    return replace(min(fits, key=lambda fit: fit.cost).pupil, samples=Pupil.samples)


def fit_pupil(pupil: Pupil, spots: Spots, steps: int, check: Check, free: np.ndarray | None = None) -> PupilFit:
    """Of the parameters, all are `free` by default, and so are those over the field that the pupil has."""
    free = np.arange(PARAMETERS) if free is None else free
    for step in range(steps):
        check()
        volume = volume_of(pupil, spots.size)
        if step in (0, 2):  # the first pupil may have left some on the wrong side of the focus
            spots = spots.placed(volume).settled(volume, 1)
        fit = _step(pupil, volume, spots, free)
        pupil, spots = fit.pupil, fit.spots
        if step >= 2 and fit.change < max(SETTLED, 0.3 * np.linalg.norm(fit.errors[:VARYING])):
            break
    return fit


def _step(pupil: Pupil, volume: VolumePsf, spots: Spots, free: np.ndarray) -> PupilFit:
    tables, shapes = _slope_tables(pupil, volume, spots.size, free), volume.shapes_of(spots.own[:, Z])
    rank = np.minimum(np.median(spots.own[:, COUNTS]) / spots.own[:, COUNTS], 1)  # the brightest are often two

    def sums(run: slice) -> tuple[np.ndarray, ...]:
        part = spots[run]
        linear = part.linearised(volume, unbiased=True)
        slopes = _slopes(tables, shapes[run], part)
        left, misfit = linear.unexplained(slopes), linear.unexplained(linear.misfit[:, None])[:, 0]
        by_own = linear.covariance @ (linear.slopes @ slopes.swapaxes(1, 2))
        excess = np.sum(misfit**2, axis=1) / np.count_nonzero(part.root_weights, axis=(1, 2))
        return left @ left.swapaxes(1, 2), (left @ misfit[..., None])[..., 0], excess, linear.steps(), by_own

    parts = thread_map(sums, blocks(len(spots), 1, ROUGH_SPOTS))
    grams, gradients, chi_square, own_steps, by_own = map(np.concatenate, zip(*parts, strict=True))
    kept = chi_square <= np.quantile(chi_square, KEPT)
    weights = kept * rank**2

    # Each unknown is a free parameter times a function of the place.
    by_place = monomials(spots.places, FIELD_POWERS[: len(pupil.over_field)])
    which = np.r_[np.arange(len(free)), np.tile(np.arange(VARYING), by_place.shape[1])].astype(int)
    amounts = np.hstack([np.ones((len(spots), len(free))), np.repeat(by_place, VARYING, axis=1)])
    gram = np.einsum("ni,nij,nj->ij", weights[:, None] * amounts, grams[:, which][:, :, which], amounts)
    places = np.r_[free, PARAMETERS + np.arange(pupil.over_field.size)]
    values, (usual, spread) = np.r_[pupil.values, pupil.over_field.ravel()], _prior(pupil)
    covariance = np.linalg.inv(gram + np.diag(spread[places] ** -2 + 1e-5 * np.diag(gram)))
    change = covariance @ (weights @ (gradients[:, which] * amounts) - ((values - usual) / spread**2)[places])
    change /= max(np.abs(change / np.minimum(0.5 * spread[places], 0.3)).max(), 1)

    values[places] += change
    values[[DEPTH, BLUR]] = np.maximum(values[[DEPTH, BLUR]], 0)
    values[CUTOFF] = np.clip(values[CUTOFF], -1, 0.7)
    cost, errors = float(chi_square[kept].mean()), np.zeros(len(values))
    pulls = weights[:, None] * gradients[:, which] * amounts
    errors[places] = np.sqrt(np.diag(covariance @ (pulls.T @ pulls + np.diag(spread[places] ** -2)) @ covariance))
    moved = spots.moved(own_steps - np.einsum("nki,ni->nk", by_own[:, :, which], amounts * change), volume)
    better = replace(pupil, values=values[:PARAMETERS], over_field=values[PARAMETERS:].reshape(-1, VARYING))
    return PupilFit(better, moved, cost, errors, float(np.linalg.norm(change[:VARYING])))


def _prior(pupil: Pupil) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's usual value, and its spread."""
    usual, spread = np.zeros(PARAMETERS + pupil.over_field.size), np.full(PARAMETERS + pupil.over_field.size, 0.15)
    spread[:VARYING], spread[[APODISATION, BLUR, CUTOFF]] = 1.0, (0.3, 0.05 * pupil.microscope.airy_px**2, 0.2)
    usual[DEPTH], spread[DEPTH] = FIRST_DEPTH, 1e-6 if pupil.microscope.is_matched else 2.0
    return usual, spread


def _slope_tables(pupil: Pupil, volume: VolumePsf, size: int, free: np.ndarray) -> np.ndarray:
    """Polynomials in the shape, as (power, parameter, y, x). A slope needs less care than an image."""
    shapes = nodes(DEGREE - 1)
    slopes = pupil.slopes(volume.z_of(shapes), size + 2 * MARGIN, free)
    return np.tensordot(np.linalg.inv(np.vander(shapes, increasing=True)).astype(np.float32), slopes, 1)


def _slopes(tables: np.ndarray, shapes: np.ndarray, spots: Spots) -> np.ndarray:
    """As (spot, parameter, pixel). Each spot is put on the tables' nearest sample."""
    amounts = np.vander(shapes, len(tables), increasing=True).astype(np.float32)
    scale = spots.own[:, COUNTS, None, None].astype(np.float32) * spots.root_weights.reshape(len(spots), 1, -1)
    out = np.empty((len(spots), tables.shape[1], spots.size**2), np.float32)
    starts = OVERSAMPLING * MARGIN - np.rint(OVERSAMPLING * spots.own[:, :Z]).astype(int)
    for top, left in np.unique(starts, axis=0):
        chosen = np.all(starts == (top, left), axis=1)
        pixels = tables[..., top::OVERSAMPLING, left::OVERSAMPLING][..., : spots.size, : spots.size]
        out[chosen] = (amounts[chosen] @ pixels.reshape(len(tables), -1)).reshape(-1, *out.shape[1:])
    return out * scale

"""The update of a pupil: Gauss–Newton steps on classes of molecules, whose own states are eliminated by Schur."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..model import pupil as optics
from ..model.microscope import Microscope
from ..model.psf import OVERSAMPLING, PLACE, Psf, PsfAxis, monomials
from ..model.pupil import APODISATION, BLUR, CUTOFF, DEPTH, FIELD_POWERS, PARAMETERS, VARYING, Pupil, Z
from ..parallel import thread_map
from .classes import Classes
from .fitted_sample import FittedSample

EVERY = np.arange(PARAMETERS)  # the indices of all of a pupil's parameters
ROUGH = np.array([*range(VARYING), BLUR, CUTOFF])  # and of those that a rough fit frees
ROUGH_STEPS = 7
ROUGH_SAMPLES = 24  # across the pupil
FIRST_ASTIGMATISM = 0.6  # radians RMS
FIRST_BLUR = 0.07  # λ / NA
FIRST_DEPTH = 0.5  # µm
LEAST_FIELD = 0.05  # radians RMS, under which the pupil is taken to be the same everywhere
SETTLED = 0.004  # radians RMS
SHORT_STEP = 0.06  # radians RMS, within which the images' slopes hardly change
CLASSES_AT_ONCE = 14  # whose slopes stay in a core's cache
PSF_REACH = 3.0  # λ / NA
MASKED_PSF_REACH = 4.6  # λ / NA
LOBE_LEVEL = 0.3  # of an image's peak, above which its light is a lobe's
LOBES_FILL = 0.7  # the most of a PSF's radius that its lobes may take up
WIDEST_PSF = 63  # px
HIGHEST_DEGREE = 20
FILLED = 0.85  # share of the PSF's depths that the molecules fill
THINNEST_NM = 300.0  # the least range of z that they are taken to span
# So much of the misfit, and at least so much of the images, may look like a parameter. With these, the spherical term
# is within one error of the truth in simulations down to 3 µm into water.
MIMICRY = 0.08
LEAST_MIMICRY = 0.003
_LONGEST_STEP = np.array([0.6, 0.6, 150.0])  # of a class: px down, px right, and nm of z

# The standard deviations of the priors on one step of a class. Its brightness and its level have none.
SHIFT_PRIOR_PX = 1.0
Z_PRIOR_NM = 300.0
_NO_PRIOR = 1e-30  # a precision that only keeps the equations solvable
_CLASS_PRECISIONS = np.diag([_NO_PRIOR, _NO_PRIOR, SHIFT_PRIOR_PX**-2, SHIFT_PRIOR_PX**-2, Z_PRIOR_NM**-2])

# And those of the priors on the pupil's parameters.
LOW_ORDER_PRIOR = 1.0  # radians RMS, of the Zernike terms that may vary over the field
HIGH_ORDER_PRIOR = 0.15  # radians RMS, of the other terms and of each change over the field
APODISATION_PRIOR = 0.3  # of the logarithm of the amplitude at the rim
BLUR_PRIOR = 0.05  # (λ / NA)²
CUTOFF_PRIOR = 0.2  # of the logarithm of the band limit
DEPTH_PRIOR_UM = 2.0
MATCHED_DEPTH_PRIOR_UM = 1e-6  # where the indices match, the depth has no effect and is held still


Check = Callable[[], None]


@dataclass(frozen=True)
class PupilFit:
    """A pupil fit holds a pupil, the classes of molecules that it was fitted to, and its errors."""

    pupil: Pupil
    classes: Classes
    states: np.ndarray  # of the classes
    images: np.ndarray  # that the pupil gives them
    errors: np.ndarray  # the standard one of each parameter, and then of those over the field
    change: float  # the relative one of the images, by the pupil alone
    noise_error: float  # the part of that which noise would cause
    scale_error: float  # the standard one of the scale of z
    axis: str = "z"

    @property
    def chi_square(self) -> float:
        return float(np.sum(((self.classes.images - self.images) * self.classes.root_weights) ** 2))

    @property
    def misfit(self) -> float:
        """Return the relative distance between the pupil's images and the molecules', without noise."""
        whole, noise = map(self.classes.share_of, (self.classes.images - self.images, self.classes.noise))
        return math.sqrt(max(whole**2 - noise**2, 0))

    @property
    def beyond_noise(self) -> float:
        """Return the factor on the standard errors that allows for the pupil's misfit, which can mimic any term."""
        return math.sqrt(1 + (LEAST_MIMICRY**2 + (MIMICRY * self.misfit) ** 2) * self.classes.signal)

    @property
    def has_field(self) -> bool:
        """Return whether the pupil clearly changes over the field."""
        amounts = monomials(self.states[:, optics.IN_FIELD], FIELD_POWERS[: len(self.pupil.over_field)])
        spread = np.linalg.norm((amounts @ self.pupil.over_field).std(axis=0))
        return bool(spread > max(LEAST_FIELD, 0.7 * np.linalg.norm(self.errors[PARAMETERS:])))

    def psf(self, fitted: FittedSample) -> Psf:
        """Return the PSF for the sample that the classes came from, which reaches a little beyond its depths."""
        z_nm = self.states[self.classes.members, Z]
        if fitted.psf.shape_count == 1:  # each molecule then has a depth of its own within its class
            shapes = self.classes.coordinates[:, -1]
            z_nm = z_nm + self.classes.slope(shapes, self.states[:, Z]) * (
                fitted.coordinates[:, -1] - shapes[self.classes.members]
            )
        # Faint blurs at the ends may be haze, and must not widen the range so that it takes up more.
        clarity = np.minimum(fitted.details["snr"] / np.median(fitted.details["snr"]), 1) ** (
            4 if self.pupil.mask is None else 1
        )
        psf = psf_over(self.pupil, self.axis, z_nm, clarity).over(fitted.psf.bounds)
        coordinates = np.column_stack([fitted.coordinates[:, PLACE], psf.axes[-1].coordinate_of(z_nm)])
        return psf.populated(coordinates, fitted.typical).oversampled(OVERSAMPLING)


def psf_over(pupil: Pupil, axis: str, z_nm: np.ndarray, weights: np.ndarray, *, limited: bool = True) -> Psf:
    """Return the pupil's PSF for molecules at those depths, and a little beyond.

    It may be `limited` to the pupil's reach.
    """
    low, high = np.quantile(z_nm, [0.03, 0.97], weights=weights, method="inverted_cdf")
    middle = (low + high) / 2
    half = max(high - low, THINNEST_NM) / 2 / FILLED
    reach = pupil.reach_nm if limited else math.inf
    depth = PsfAxis(axis, max(float(middle - half), -reach), min(float(middle + half), reach))
    airy_px = pupil.microscope.airy_px / np.exp(pupil.values[CUTOFF])
    radius = PSF_REACH * airy_px
    if pupil.mask is not None:
        radius = max(MASKED_PSF_REACH * airy_px, _lobes_reach(pupil, np.linspace(low, high, 9)) / LOBES_FILL)
    degree = 4 + math.ceil(3.5 * (depth.high - depth.low) / pupil.microscope.reach_nm)
    return pupil.psf(depth, min(2 * round(radius) + 1, WIDEST_PSF), min(degree, HIGHEST_DEGREE))


def _lobes_reach(pupil: Pupil, z_nm: np.ndarray) -> float:
    """Return how far from a molecule its lobes lie, in px, at whichever of these depths parts them most."""
    images = pupil.images(optics.states_of(z_nm), WIDEST_PSF)
    is_lobe = np.any(images > LOBE_LEVEL * images.max(axis=(1, 2), keepdims=True), axis=0)
    return float(np.linalg.norm(np.argwhere(is_lobe) - len(is_lobe) // 2, axis=1).max()) / OVERSAMPLING


def first_values(microscope: Microscope) -> np.ndarray:
    """Return the parameters that a fit starts from: no aberrations, and the usual blur and depth."""
    values = np.zeros(PARAMETERS)
    values[BLUR] = (FIRST_BLUR * microscope.airy_px) ** 2
    values[DEPTH] = FIRST_DEPTH
    return values


def first_pupil(microscopes: tuple[Microscope, Microscope], classes: Classes, check: Check) -> PupilFit:
    """Return the better of two rough fits.

    One starts from the astigmatism that the classes suggest with the first optics, and one from nearly none with the
    second.
    """
    starts = []
    for angle, strength, spherical in ((_astigmatic_angle(classes), FIRST_ASTIGMATISM, 0), (0, 0.1, 0.2)):
        microscope = microscopes[bool(spherical)]
        values = first_values(microscope)
        values[[0, 1, 6]] = strength * np.sin(angle), strength * np.cos(angle), spherical
        starts.append(Pupil(microscope, values, samples=ROUGH_SAMPLES, is_scalar=True))
    fits = thread_map(lambda start: fit_pupil(start, classes, None, ROUGH_STEPS, check, ROUGH), starts)
    best = min(fits, key=lambda fit: fit.chi_square)
    return replace(best, pupil=replace(best.pupil, samples=Pupil.samples, is_scalar=False))


def _astigmatic_angle(classes: Classes) -> float:
    """Return twice the direction along which the classes are drawn out or squeezed, as the depth changes."""
    down, across = np.gradient(classes.expected, axis=(1, 2))
    upright, oblique, whole = np.sum([down**2 - across**2, -2 * down * across, down**2 + across**2], axis=(2, 3))
    stretches, counts = (upright + 1j * oblique) / (whole + 1e-30), np.bincount(classes.members)
    return float(np.angle(counts @ (stretches - np.average(stretches, weights=counts)) ** 2) / 2)


def fit_pupil(
    pupil: Pupil, classes: Classes, states: np.ndarray | None, steps: int, check: Check, free: np.ndarray = EVERY
) -> PupilFit:
    """Return the pupil after at most so many Gauss–Newton `steps` on its `free` parameters.

    Unless the classes' `states` are known, their depths are searched for.
    """
    size = len(classes.images[0]) // OVERSAMPLING + 1
    is_searched = states is None
    gained, slopes = 0.0, None
    for step in range(steps):
        check()
        if states is None or (is_searched and step == 2):  # the first pupil may leave some on the wrong side
            states = optics.states_of(_likeliest_depths(pupil, classes, size), classes.coordinates[:, PLACE])
        earlier = pupil
        if slopes is None or not slopes.hold_for(pupil, states):
            slopes = _Slopes.at(pupil, classes, states, size, free)
        pupil, states, errors, gain = _step(pupil, classes, states, slopes.images, size, free)
        gained += gain
        moved = np.linalg.norm((pupil.values - earlier.values)[[*range(VARYING), DEPTH]])
        if step >= 2 * is_searched and moved < max(SETTLED, 0.3 * np.linalg.norm(errors[:VARYING])):
            break
    assert states is not None
    images = _scaled(pupil.images(states, size), classes.images, classes.root_weights)[0]
    change, noise = np.sqrt(np.array([gained, np.count_nonzero(errors[:-1])]) / classes.signal).tolist()
    return PupilFit(pupil, classes, states, images, errors[:-1], change, noise, float(errors[-1]))


def _likeliest_depths(pupil: Pupil, classes: Classes, size: int) -> np.ndarray:
    z_nm = np.linspace(-0.85, 0.85, 25) * pupil.reach_nm
    images = pupil.images(optics.states_of(z_nm), size)
    weights = classes.root_weights**2
    shared, norms = (
        np.tensordot(a, b, ((1, 2), (1, 2))) for a, b in ((weights * classes.images, images), (weights, images**2))
    )
    return z_nm[np.argmax(shared / np.sqrt(norms + 1e-30), axis=1)]


def _scaled(images: np.ndarray, seen: np.ndarray, root_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the images with the brightness and the level that suit each `seen` one best, and that brightness."""
    design = np.stack([images, np.ones_like(images)], axis=-1)
    weighted = (design * root_weights[..., None]).reshape(len(images), -1, 2)
    target = (seen * root_weights).reshape(len(images), -1, 1)
    amounts = np.linalg.pinv(weighted.swapaxes(1, 2) @ weighted) @ weighted.swapaxes(1, 2) @ target
    return (design @ amounts[:, None])[..., 0], amounts[:, 0, 0]


@dataclass(frozen=True)
class _Slopes:
    """A slope needs less care than an image. The classes of a layer share one, which serves for several short steps."""

    pupil: Pupil
    states: np.ndarray
    images: np.ndarray  # (layer, slope, y, x)

    @classmethod
    def at(cls, pupil: Pupil, classes: Classes, states: np.ndarray, size: int, free: np.ndarray) -> _Slopes:
        shares = (classes.layer == np.arange(classes.layer.max() + 1)[:, None]) * classes.root_weights.sum(axis=(1, 2))
        layers = (shares + 1e-30) @ states / (shares + 1e-30).sum(axis=1, keepdims=True)
        return cls(pupil, states, pupil.slopes(layers, size, free))

    def hold_for(self, pupil: Pupil, states: np.ndarray) -> bool:
        moved = np.linalg.norm(pupil.values - self.pupil.values)
        return bool(
            moved < SHORT_STEP and np.abs((states - self.states)[:, : Z + 1] / _LONGEST_STEP).max() < 2 * SHORT_STEP
        )


def _step(
    pupil: Pupil, classes: Classes, states: np.ndarray, slopes: np.ndarray, size: int, free: np.ndarray
) -> tuple[Pupil, np.ndarray, np.ndarray, float]:
    """Return the pupil and the states after one step, the standard errors, and the promised fall in χ².

    The last of the errors is that of z's scale.
    """
    parts = np.array_split(np.arange(len(states)), math.ceil(len(states) / CLASSES_AT_ONCE))

    def products_of(part: np.ndarray) -> np.ndarray:
        seen, root_weights = classes.images[part], classes.root_weights[part]
        images, light = _scaled(pupil.images(states[part], size), seen, root_weights)
        own_slopes = slopes[classes.layer[part]] * light[:, None, None, None]
        columns = np.concatenate([np.stack([images, np.ones_like(images)], 1), own_slopes, (seen - images)[:, None]], 1)
        columns *= root_weights[:, None]
        columns = columns.reshape(*columns.shape[:2], -1)
        return columns @ columns.swapaxes(1, 2)

    products = np.concatenate(list(thread_map(products_of, parts)))
    # A class's own five unknowns come first: its brightness, level, shift down and right, and z.
    own = products[:, :5, :5] * (1 + 1e-5 * np.eye(5)) + _CLASS_PRECISIONS
    by_own = np.linalg.solve(own, products[:, :5, 5:])
    left = products[:, 5:, 5:] - products[:, 5:, :5] @ by_own
    # Each unknown is a free parameter times a function of the place.
    by_place = monomials(states[:, optics.IN_FIELD], FIELD_POWERS[: len(pupil.over_field)])
    which = np.r_[np.arange(len(free)), np.tile(np.arange(VARYING), by_place.shape[1])].astype(int)
    amounts = np.hstack([np.ones((len(states), len(free))), np.repeat(by_place, VARYING, axis=1)])
    gram = np.einsum("ni,nij,nj->ij", amounts, left[:, which][:, :, which], amounts)
    places = np.r_[free, PARAMETERS + np.arange(pupil.over_field.size)]
    values = np.r_[pupil.values, pupil.over_field.ravel()]
    usual, spread = _prior(pupil)
    excess = max(left[:, -1, -1].sum() / classes.images.size, 1)  # what the pupil can't explain counts as noise
    covariance = np.linalg.inv(gram * (1 + 1e-5 * np.eye(len(gram))) / excess + np.diag(spread[places] ** -2))
    pull = np.sum(left[:, which, -1] * amounts, axis=0) / excess - ((values - usual) / spread**2)[places]
    change = covariance @ pull
    change /= max(np.abs(change / np.minimum(0.5 * spread[places], 0.3)).max(), 1)
    values[places] += change
    values[[DEPTH, BLUR]] = np.maximum(values[[DEPTH, BLUR]], 0)
    values[CUTOFF] = np.clip(values[CUTOFF], -1, 0.7)
    stretch = classes.slope(states[:, Z], by_own[:, 2 + Z, which] * amounts)
    errors = np.zeros(len(values) + 1)
    states = states.copy()
    errors[places] = np.sqrt(np.diag(covariance))
    errors[-1] = np.sqrt(stretch @ covariance @ stretch)
    moves = (by_own[..., -1] - np.einsum("nki,ni->nk", by_own[:, :, which], amounts * change))[:, 2:]
    states[:, :3] += moves / np.maximum(np.abs(moves / _LONGEST_STEP).max(axis=1, keepdims=True), 1)
    states[:, Z] = np.clip(states[:, Z], -pupil.reach_nm, pupil.reach_nm)
    better = replace(pupil, values=values[:PARAMETERS], over_field=values[PARAMETERS:].reshape(-1, VARYING))
    return better, states, errors, float(change @ gram @ change)


def _prior(pupil: Pupil) -> tuple[np.ndarray, np.ndarray]:
    """Return each parameter's usual value, and its standard deviation about that."""
    usual = np.zeros(PARAMETERS + pupil.over_field.size)
    usual[DEPTH] = FIRST_DEPTH
    spread = np.full(len(usual), HIGH_ORDER_PRIOR)
    spread[:VARYING] = LOW_ORDER_PRIOR
    spread[APODISATION] = APODISATION_PRIOR
    spread[BLUR] = BLUR_PRIOR * pupil.microscope.airy_px**2
    spread[CUTOFF] = CUTOFF_PRIOR
    spread[DEPTH] = MATCHED_DEPTH_PRIOR_UM if pupil.microscope.is_matched else DEPTH_PRIOR_UM
    return usual, spread

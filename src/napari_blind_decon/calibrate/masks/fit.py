"""The update of a mask: L-BFGS on a free field in the pupil, together with each image's place and depth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from ...model.psf import OVERSAMPLING
from ...model.pupil import Pupil, Z, on_both_axes
from ..classes import Classes

FINE = 0.035  # of the pupil's radius: the grain of changes to the field
SMOOTH = 0.12  # and that of changes to its phase
ROUND = 0.01  # the cost of an amplitude that is off by a half everywhere, as a squared relative error of the images
_UNITS = np.array([1.5, 1.5, 400.0])  # px, px and nm that change an image about alike


@dataclass(frozen=True)
class Images:
    """These weighted images show single molecules on the camera's pixels, or classes on the PSF's finer grid."""

    values: np.ndarray
    weights: np.ndarray
    size: int  # px

    @classmethod
    def of_classes(cls, classes: Classes) -> Images:
        return cls(classes.images, classes.root_weights**2, len(classes.images[0]) // OVERSAMPLING + 1)

    def __getitem__(self, chosen: np.ndarray | slice) -> Images:
        return Images(self.values[chosen], self.weights[chosen], self.size)

    def levelled(self, images: np.ndarray) -> np.ndarray:
        """Return the images less their weighted means, since a level under a spot may be haze."""
        return images - (self.weights * images).sum(axis=(1, 2), keepdims=True) / self.weights.sum(
            axis=(1, 2), keepdims=True
        )

    def products(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.einsum("nyx,nyx->n", self.weights * a, b)


@dataclass(frozen=True)
class MaskFit:
    pupil: Pupil
    states: np.ndarray  # DOWN, RIGHT and Z of each image
    misfits: np.ndarray  # the share of each image's χ² that is left


def fit_mask(
    pupil: Pupil, images: Images, states: np.ndarray, steps: int, check: Callable[[], None], *, hold_z: bool = False
) -> MaskFit:
    """Return the mask and the states after at most so many `steps`.

    Changes to the field itself let a vortex move, and changes to its phase let a steep mask grow stronger.
    """
    is_rough = images.values.shape[1] == images.size
    fields, phases, transform, collection = pupil.propagation(images.size, rough=is_rough)
    start = pupil.plate
    inside = np.abs(pupil.points) < 1
    data = images.levelled(images.values)
    count = len(start)
    signal = images.products(data, data)
    misfits = np.ones(len(states))
    fine, smooth = (count * ndimage.gaussian_filter1d(np.eye(count), grain * count / 2) for grain in (FINE, SMOOTH))
    fine, smooth = fine / count**0.5, smooth / count**0.5
    units = _UNITS * [1, 1, not hold_z] / np.sqrt(signal / signal.sum() + 0.1 / len(signal))[:, None]

    def unpacked(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        real, imaginary, phase = x[: 3 * count**2].reshape(3, count, count)
        turn = np.exp(1j * on_both_axes(smooth, phase))
        return (
            (start + on_both_axes(fine, real + 1j * imaginary)) * turn,
            turn,
            states + units * x[3 * count**2 :].reshape(-1, 3),
        )

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        check()
        plate, turn, own = unpacked(x)
        angles = np.tensordot(own.astype(np.float32), phases, 1)
        moved = np.cos(angles) + 1j * np.sin(angles)
        waves = on_both_axes(transform, fields * (moved * plate.astype(np.complex64))[:, None])
        model = images.levelled(on_both_axes(collection, (waves.real**2 + waves.imag**2).sum(axis=1)))
        light = np.maximum(images.products(model, data) / images.products(model, model), 0)[:, None, None]
        errors = light * model - data
        misfits[:] = images.products(errors, errors) / signal
        back = on_both_axes(collection.T, (4 * light * images.weights * errors / signal.sum()).astype(np.float32))
        each = (on_both_axes(transform.conj().T, waves * back[:, None]) * fields.conj()).sum(axis=1) * moved.conj()
        by_state = (each * plate.conj().astype(np.complex64)).imag.reshape(len(own), -1) @ phases.reshape(3, -1).T
        excess = inside * (np.abs(plate) ** 2 - 1)
        by_plate = each.sum(axis=0) + 4 * ROUND * excess * plate / inside.sum()
        by_field = on_both_axes(fine.T, by_plate * turn.conj())
        slopes = by_field.real, by_field.imag, on_both_axes(smooth.T, (by_plate * plate.conj()).imag), units * by_state
        value = misfits @ signal / signal.sum() + ROUND * np.sum(excess**2) / inside.sum()
        return float(value), np.concatenate([part.ravel() for part in slopes])

    options = {"maxiter": steps, "maxfun": 2 * steps, "gtol": 0, "ftol": 1e-7}
    best = optimize.minimize(cost, np.zeros(3 * count**2 + states.size), jac=True, method="L-BFGS-B", options=options)
    plate, _, own = unpacked(best.x)
    return MaskFit(pupil.with_plate(plate), own, misfits)


def recentred(fit: MaskFit) -> MaskFit:
    """Return the fit with its molecules moved to the middle of their images and of z.

    A tilt or a defocus of the mask only moves all molecules, so nothing else changes.
    """
    middle = np.median(fit.states, axis=0)
    middle[Z] = np.quantile(fit.states[:, Z], [0.1, 0.9]).mean()
    turn = np.exp(1j * np.tensordot(middle, fit.pupil.propagation(1, rough=True).phases, 1))
    return replace(fit, pupil=fit.pupil.with_plate(fit.pupil.plate * turn), states=fit.states - middle)

"""Whether the PSF changes over the field, and how high a polynomial that takes."""

from __future__ import annotations

import numpy as np

from ..model.images.measures import power_lost
from ..model.psf import PLACE, SHAPE, Psf, monomials
from .fitted_sample import FittedSample
from .regression import Regression

HIGHEST_ORDER = 6
PIXELS_PER_ORDER = 40  # optics change slowly; what changes faster is the specimen's depth
LEAST_VARIATION = 0.018  # of the PSF's norm; less variation over the field is left unmodelled
LEAST_ADDITION = 0.006  # of that norm, which a further order must add
MOLECULES_PER_TERM = 30
SHAPES_ORDER = 2  # of the polynomial of the place that the shapes are compared with
POWER_MOLECULES = 50  # of a PSF's population, whose power is averaged
LEAST_TREND = 0.25  # share of the shapes' variance that it must explain, for them to follow the place


def local_average(psf: Psf) -> Psf:
    """Return the one image that stands for all of the PSF's shapes at each place.

    It has the phase of their mean, and their mean power. That is what the differences of frames show.
    """
    mean = local_mean(psf)
    if not psf.shape_count or psf.has_lobes:
        return mean
    some = psf.population[len(psf.population) // (2 * POWER_MOLECULES) :: len(psf.population) // POWER_MOLECULES + 1]
    own, local = (
        np.tensordot(monomials(some[:, : len(each.axes)], each.powers), each.terms, 1) for each in (psf, mean)
    )
    return mean.plus(power_lost(own, local)[None], 0 * mean.powers[:1]).oversampled(psf.oversampling)


def local_mean(psf: Psf) -> Psf:
    """Return the mean image of the molecules at each place, with no shapes.

    A shape that stands for defocus also takes up a curved or tilted field. That shows as shapes which follow the place.
    """
    if not psf.shape_count:
        return psf
    average = psf.without_shapes()
    orders = np.minimum(_highest_orders(psf), SHAPES_ORDER)
    own = [power for power in np.ndindex(tuple(orders + 1)) if sum(power) <= orders.max()]
    places = psf.population[:, PLACE]
    # In amounts of the images, which are far fewer than their pixels.
    images = np.concatenate([psf.terms, average.terms])
    departures = np.hstack([monomials(psf.population, psf.powers), -monomials(places, average.powers)])
    amounts = monomials(places, np.array(own))
    gram = np.tensordot(images, images, ((1, 2), (1, 2)))
    trend = np.linalg.lstsq(amounts, departures, rcond=1e-2)[0]
    explained, whole = (np.sum(part @ gram * part) for part in (amounts @ trend, departures))
    if orders.max() < 2 or explained < LEAST_TREND * whole:
        return average
    return average.plus(np.tensordot(trend, images, 1), np.array(own))


def _highest_orders(psf: Psf) -> np.ndarray:
    return np.minimum((np.ptp(psf.bounds, axis=0) + 1) // PIXELS_PER_ORDER, HIGHEST_ORDER).astype(int)


def can_vary(psf: Psf) -> bool:
    """Return whether the PSF's field is wide enough for it to change over that."""
    return bool(_highest_orders(psf).max() >= 2)


def with_field(fitted: FittedSample, even: np.ndarray, base: Psf | None = None) -> np.ndarray:
    """Return the `even` powers, followed by as many orders of place as the molecules suggest."""
    if not can_vary(fitted.psf):
        return even
    orders = _highest_orders(fitted.psf)
    terms = [even]
    ranks = [np.zeros(len(even))]
    for order in range(1, orders.max() + 1):
        places = [(y, order - y) for y in range(order + 1) if y <= orders[0] and order - y <= orders[1]]
        # The finer the change over the field, the less of its dependence on shape can be measured.
        shapes = even[even.sum(axis=1) <= max(4 - order - (order > 2), 0), SHAPE]
        added = np.array([(*place, *shape) for place in places for shape in shapes])
        if (sum(map(len, terms)) + len(added)) * MOLECULES_PER_TERM > fitted.count:
            break
        terms.append(added)
        ranks.append(np.full(len(added), order))
    if len(terms) == 1:
        return even
    powers = np.vstack(terms)
    rank = np.concatenate(ranks).astype(int)
    regression = Regression.of(fitted, powers, base)
    gains = np.bincount(rank, regression.strengths())[1:]
    noise = regression.noise_error
    order = int(np.argmax(np.cumsum(gains - max(LEAST_ADDITION, noise) ** 2))) + 1
    return powers[rank <= order] if gains[:order].sum() > max(LEAST_VARIATION, 2 * noise) ** 2 else even

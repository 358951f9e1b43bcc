"""Giving all of a PSF's images one origin and one brightness.

A term that moved or brightened the spot would fit a movie just as well, and would warp the reconstruction.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import fft

from ..parallel import blocks, thread_map
from ..psf.model import PLACE, SHAPE, Psf, monomials
from ..psf.pupil import PupilFit, fit_pupil
from .spectrum import soft_disc

DEPTHS = np.linspace(-0.8, 0.8, 7)  # of the first shape coordinate, at which the pupil is fitted
REACH = 6.0  # σ of the spot, over which it is fitted
LIGHT_REACH = 0.35  # of the PSF's width; the light further out is measured too poorly to set a brightness
MOST_UNEXPLAINED = 0.4  # beyond this, the shapes are not those of defocus


def cores_aligned(psf: Psf) -> Psf:
    """With every image laid best on the typical one."""
    if len(psf.terms) == 1:
        return psf
    mean = psf.samples()
    changes = np.array([mean, *np.gradient(mean, 1 / psf.oversampling)]).reshape(3, -1)
    parts = np.linalg.lstsq(changes.T, psf.terms.reshape(len(psf.terms), -1).T)[0]
    scale, *moves = parts @ monomials(psf.population, psf.powers).T
    return _moved(psf, -np.transpose(moves) / np.maximum(scale, 0.3)[:, None])


def _pupil_fits(psf: Psf, sigma: float, check: Callable[[], None]) -> tuple[list[np.ndarray], list[PupilFit]]:
    """The coordinates of a stack of depths at each of a few places, and the pupil that fits each stack."""
    small = psf.resized(min(psf.size, 2 * round(REACH * sigma) + 1))
    coordinates = np.zeros((len(DEPTHS), psf.powers.shape[1]))
    coordinates[:, SHAPE.start] = DEPTHS
    ends = np.quantile(psf.population[:, PLACE], [0.2, 0.8], axis=0).T
    places = list(product(*ends)) if psf.varies_over_field else [(0.0, 0.0)]
    stacks = [coordinates + np.pad(place, (0, psf.shape_count)) for place in places]
    return stacks, list(thread_map(lambda stack: fit_pupil(small.images(stack), check), stacks))


def is_defocus(psf: Psf, sigma: float, check: Callable[[], None]) -> bool:
    """Whether the PSF's shapes are clearly those of one pupil at several depths."""
    return bool(np.median([fit.unexplained for fit in _pupil_fits(psf, sigma, check)[1]]) < MOST_UNEXPLAINED / 2)


def depths_aligned(psf: Psf, sigma: float, check: Callable[[], None]) -> Psf:
    """With coma, a molecule's bright core moves sideways as it goes out of focus. A pupil tells by how much."""
    if not psf.shape_count:
        return psf
    stacks, fits = _pupil_fits(psf, sigma, check)
    if np.median([fit.unexplained for fit in fits]) > MOST_UNEXPLAINED:
        return psf
    offsets = np.vstack([fit.offsets for fit in fits])
    offsets -= offsets.mean(axis=0)
    by_place = ((0, 0), (1, 0), (0, 1)) if psf.varies_over_field else ((0, 0),)
    powers = np.array([(*place, power) for place in by_place for power in range(4)])
    smooth = np.linalg.lstsq(monomials(np.vstack(stacks)[:, :3], powers), offsets, rcond=1e-2)[0]
    return _moved(psf, monomials(psf.population[:, :3], powers) @ smooth)


def _moved(psf: Psf, offsets: np.ndarray) -> Psf:
    """With the origin of each of the population's images moved by (y, x) px, and all of them equally bright."""
    amounts = monomials(psf.population, psf.powers)
    images = np.tensordot(amounts.astype(np.float32), psf.terms.astype(np.float32), 1)
    side, room = images.shape[1], (fft.next_fast_len(images.shape[1] + 4, real=True),) * 2
    down, right = (
        np.exp(2j * np.pi * psf.oversampling * np.outer(moves, frequencies(room[0]))).astype(np.complex64)
        for moves, frequencies in zip(offsets.T, (fft.fftfreq, fft.rfftfreq), strict=True)
    )

    def move(run: slice) -> np.ndarray:
        spectra = fft.rfft2(images[run], room) * down[run, :, None] * right[run, None]
        return fft.irfft2(spectra, room)[:, :side, :side]

    moved = np.concatenate(list(thread_map(move, blocks(len(images), side**2))))
    near = soft_disc(np.hypot(*np.indices((side, side)) - side // 2), LIGHT_REACH * side)
    totals = np.sum(moved * near.astype(np.float32), axis=(1, 2), keepdims=True)
    moved /= np.clip(totals / totals.mean(), 0.5, 2)
    # Where no molecule was, the correction stays small.
    gram = amounts.T @ amounts + 1e-5 * len(amounts) * np.eye(len(psf.terms))
    return replace(psf, terms=psf.terms + np.tensordot(np.linalg.solve(gram, amounts.T), moved - images, 1))
